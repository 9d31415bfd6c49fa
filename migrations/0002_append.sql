-- Group commit: one call appends the changes of many commands, in one round trip.
-- `change` numbers the command that a row belongs to. The caller makes sure that no two changes
-- in one call touch the same stream, pending row or claim.

CREATE TYPE append_guard AS (change integer, tenant text, stream uuid, version bigint);

-- `seen` is null for a row that must not exist yet, and `revision` for a row to delete.
CREATE TYPE append_swap AS (
    change integer, tenant text, id uuid, seen uuid, revision uuid,
    kind text, due timestamptz, body bytea
);

-- `stream` is null for a claim that is given up.
CREATE TYPE append_claim AS (change integer, tenant text, tag uuid, stream uuid, registered boolean);

-- A key is either made, with `wrapped`, or deleted by an event.
CREATE TYPE append_key AS (change integer, tenant text, name text, wrapped bytea, deleted_by uuid);

CREATE TYPE append_snapshot AS (
    change integer, tenant text, stream uuid, sequence bigint, format integer, body bytea
);

CREATE TYPE append_event AS (
    change integer, tenant text, id uuid, stream uuid, sequence bigint, leaf bytea
);

-- Returns the changes that were rejected because something they relied on had changed.
-- With `resent`, changes that an earlier call already committed are left alone and count as done.
CREATE FUNCTION append_changes(
    tenants       text[],
    guards        append_guard[],
    swaps         append_swap[],
    new_claims    append_claim[],
    new_keys      append_key[],
    new_snapshots append_snapshot[],
    new_events    append_event[],
    resent        boolean
) RETURNS integer[] LANGUAGE plpgsql AS $$
DECLARE
    name_of_log text;
    done        integer[] := '{}';
    rejected    integer[];
    skipped     integer[];
BEGIN
    -- Each later statement takes its snapshot after these locks, and so sees every earlier append.
    -- The tenants come sorted, so two nodes cannot deadlock.
    FOREACH name_of_log IN ARRAY tenants LOOP
        PERFORM FROM logs WHERE tenant = name_of_log FOR NO KEY UPDATE;
        IF NOT FOUND THEN
            INSERT INTO logs
            SELECT name_of_log, coalesce(max(position) + 1, 0) FROM events WHERE tenant = name_of_log
            ON CONFLICT (tenant) DO UPDATE SET size = logs.size;
        END IF;
    END LOOP;

    IF resent THEN
        done := ARRAY(
            SELECT n.change FROM unnest(new_events) n
            WHERE (SELECT true FROM events e WHERE e.tenant = n.tenant AND e.id = n.id)
            UNION
            SELECT s.change FROM unnest(swaps) s
            WHERE s.revision = (SELECT revision FROM pending p WHERE p.tenant = s.tenant AND p.id = s.id)
        );
    END IF;

    rejected := ARRAY(
        (
            SELECT g.change FROM unnest(guards) g
            WHERE g.version <> coalesce((
                SELECT e.sequence FROM events e
                WHERE e.tenant = g.tenant AND e.stream = g.stream
                ORDER BY e.sequence DESC LIMIT 1
            ), 0)
            UNION
            SELECT s.change FROM unnest(swaps) s
            WHERE s.seen IS DISTINCT FROM
                (SELECT revision FROM pending p WHERE p.tenant = s.tenant AND p.id = s.id)
            UNION
            SELECT n.change FROM unnest(new_claims) n
            WHERE n.stream IS NOT NULL AND (
                SELECT c.registered OR NOT n.registered FROM claims c
                WHERE c.tenant = n.tenant AND c.tag = n.tag
            )
            UNION
            SELECT k.change FROM unnest(new_keys) k
            WHERE CASE WHEN k.wrapped IS NULL
                THEN (SELECT wrapped FROM data_keys d WHERE d.tenant = k.tenant AND d.name = k.name) IS NULL
                ELSE substring(k.wrapped FOR 8) IS DISTINCT FROM current_master_key()
            END
        )
        EXCEPT SELECT unnest(done)
    );
    skipped := rejected || done;

    IF cardinality(swaps) > 0 THEN
        WITH removed AS (
            DELETE FROM pending p USING unnest(swaps) s
            WHERE p.tenant = s.tenant AND p.id = s.id
                AND s.revision IS NULL AND s.change <> ALL (skipped)
        )
        INSERT INTO pending (tenant, id, kind, revision, due, body)
        SELECT tenant, id, kind, revision, due, body FROM unnest(swaps)
        WHERE revision IS NOT NULL AND change <> ALL (skipped)
        ON CONFLICT (tenant, id) DO UPDATE
        SET kind = excluded.kind, revision = excluded.revision, due = excluded.due, body = excluded.body;
    END IF;

    IF cardinality(new_claims) > 0 THEN
        WITH released AS (
            DELETE FROM claims c USING unnest(new_claims) n
            WHERE c.tenant = n.tenant AND c.tag = n.tag AND c.registered = n.registered
                AND n.stream IS NULL AND n.change <> ALL (skipped)
        )
        INSERT INTO claims (tenant, tag, stream, registered)
        SELECT tenant, tag, stream, registered FROM unnest(new_claims)
        WHERE stream IS NOT NULL AND change <> ALL (skipped)
        ON CONFLICT (tenant, tag) DO UPDATE
        SET stream = excluded.stream, registered = excluded.registered;
    END IF;

    IF cardinality(new_keys) > 0 THEN
        WITH deleted AS (
            UPDATE data_keys d SET wrapped = NULL, deleted_by = k.deleted_by FROM unnest(new_keys) k
            WHERE d.tenant = k.tenant AND d.name = k.name AND k.wrapped IS NULL AND k.change <> ALL (skipped)
        )
        INSERT INTO data_keys (tenant, name, wrapped)
        SELECT tenant, name, wrapped FROM unnest(new_keys)
        WHERE wrapped IS NOT NULL AND change <> ALL (skipped);
    END IF;

    IF cardinality(new_snapshots) > 0 THEN
        INSERT INTO snapshots (tenant, stream, sequence, format, body)
        SELECT tenant, stream, sequence, format, body FROM unnest(new_snapshots)
        WHERE change <> ALL (skipped)
        ON CONFLICT (tenant, stream) DO UPDATE
        SET sequence = excluded.sequence, format = excluded.format, body = excluded.body;
    END IF;

    IF cardinality(new_events) > 0 THEN
        WITH accepted AS (
            SELECT n.*, row_number() OVER (PARTITION BY n.tenant ORDER BY n.ordinality) - 1 AS rank
            FROM unnest(new_events) WITH ORDINALITY n
            WHERE n.change <> ALL (skipped)
        ), advanced AS (
            UPDATE logs l SET size = l.size + added.count
            FROM (SELECT tenant, count(*) FROM accepted GROUP BY tenant) added
            WHERE l.tenant = added.tenant
            RETURNING l.tenant, l.size - added.count AS first
        )
        INSERT INTO events (tenant, position, id, stream, sequence, leaf)
        SELECT a.tenant, advanced.first + a.rank, a.id, a.stream, a.sequence, a.leaf
        FROM accepted a JOIN advanced ON advanced.tenant = a.tenant;
    END IF;

    RETURN rejected;
END
$$;
