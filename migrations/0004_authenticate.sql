-- Format 2: each event has a MAC, which only a holder of the master key can make. `docs/events.md`
-- specifies it. Nodes of format 1 can go on running on this schema until the upgrade is finished.

ALTER TABLE events ADD COLUMN mac bytea;

ALTER TABLE provider_health ADD COLUMN mac bytea;

-- The MACs of the events that format 1 stored. They are kept apart, because events are permanent.
CREATE TABLE format_1_macs (
    tenant   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    mac      bytea NOT NULL,
    PRIMARY KEY (tenant, position)
);

-- A row says that no node of an earlier format may append any more.
CREATE TABLE finished_upgrades (format integer PRIMARY KEY);

CREATE FUNCTION refuse_to_reopen_upgrades() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'a finished upgrade is permanent: % is refused', TG_OP
        USING ERRCODE = 'insufficient_privilege';
END
$$;

CREATE TRIGGER finished_upgrades_are_permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON finished_upgrades
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_to_reopen_upgrades();

-- A new database has nothing to upgrade.
INSERT INTO finished_upgrades SELECT 2 WHERE NOT EXISTS (SELECT FROM data_keys);

-- Only Postgres knows an event's position, so the node sends a key for that one event's MAC.
-- The key is not stored.
CREATE TYPE append_authenticated_event AS (
    change integer, tenant text, id uuid, stream uuid, sequence bigint, leaf bytea, mac_key bytea
);

-- Returns the changes that were rejected because something they relied on had changed.
-- With `resent`, changes that an earlier call already committed are left alone and count as done.
CREATE FUNCTION append_authenticated(
    tenants       text[],
    guards        append_guard[],
    swaps         append_swap[],
    new_claims    append_claim[],
    new_keys      append_key[],
    new_snapshots append_snapshot[],
    new_events    append_authenticated_event[],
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
        -- A row that someone put at the log's end must not stop the event that reports it.
        LOOP
            UPDATE logs l SET size = size + 1 WHERE tenant = name_of_log
                AND (SELECT true FROM events e WHERE e.tenant = l.tenant AND e.position = l.size);
            EXIT WHEN NOT FOUND;
        END LOOP;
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
        INSERT INTO events (tenant, position, id, stream, sequence, leaf, mac)
        SELECT a.tenant, advanced.first + a.rank, a.id, a.stream, a.sequence, a.leaf,
            substring(sha256(a.mac_key || int8send(advanced.first + a.rank)) FOR 16)
        FROM accepted a JOIN advanced ON advanced.tenant = a.tenant;
    END IF;

    RETURN rejected;
END
$$;

-- What nodes of format 1 call. Once the upgrade is finished, no node would believe their events, so
-- they get an error instead. Finishing takes the same lock.
CREATE OR REPLACE FUNCTION append_changes(
    tenants       text[],
    guards        append_guard[],
    swaps         append_swap[],
    new_claims    append_claim[],
    new_keys      append_key[],
    new_snapshots append_snapshot[],
    new_events    append_event[],
    resent        boolean
) RETURNS integer[] LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtext('gatebook format 1 appends'));
    IF EXISTS (SELECT FROM finished_upgrades WHERE format = 2) THEN
        RAISE EXCEPTION 'the database has been upgraded: replace this node with a newer Gatebook';
    END IF;
    RETURN append_authenticated(
        tenants, guards, swaps, new_claims, new_keys, new_snapshots,
        ARRAY(
            SELECT (change, tenant, id, stream, sequence, leaf, NULL)::append_authenticated_event
            FROM unnest(new_events) WITH ORDINALITY ORDER BY ordinality
        ),
        resent
    );
END
$$;
