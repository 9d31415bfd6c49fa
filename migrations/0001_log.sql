-- The log, its keys, and the tables that keep appending to it exact.
-- The key of each table of tenants' data starts with the tenant.

-- One row per tenant. Appending locks it, which puts positions in commit order with no gaps.
CREATE TABLE logs (
    tenant text COLLATE "C" PRIMARY KEY,
    size   bigint NOT NULL
) WITH (fillfactor = 50);

-- `leaf` is the event. The other columns only find it; all but `position` are repeated inside it.
-- An event that changes no state, such as a refusal, has no stream.
CREATE TABLE events (
    position bigint NOT NULL,
    sequence bigint,
    id       uuid NOT NULL,
    stream   uuid,
    tenant   text COLLATE "C" NOT NULL,
    leaf     bytea NOT NULL,
    PRIMARY KEY (tenant, position),
    UNIQUE (tenant, id)
);

CREATE UNIQUE INDEX events_by_stream ON events (tenant, stream, sequence) WHERE stream IS NOT NULL;

CREATE FUNCTION refuse_to_change_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'events are permanent: % is refused', TG_OP
        USING ERRCODE = 'insufficient_privilege';
END
$$;

CREATE TRIGGER events_are_permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON events
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_to_change_events();

-- The ids of the master keys that data keys may be wrapped by: one, or two during a rotation.
CREATE TABLE master_keys (
    id         bytea PRIMARY KEY,
    is_current boolean NOT NULL
);

CREATE UNIQUE INDEX one_current_master_key ON master_keys (is_current) WHERE is_current;

-- The id that a new data key must be wrapped by. It stays so until the transaction ends, since a
-- rotation takes the same lock.
CREATE FUNCTION current_master_key() RETURNS bytea LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtext('gatebook master key'));
    RETURN (SELECT id FROM master_keys WHERE is_current);
END
$$;

-- The keys that seal events: `tenant`, `user:<id>`, `day:<date>`. `wrapped` starts with the 8-byte
-- id of its master key. A deleted key leaves the id of the event that says so, and cannot be made again.
CREATE TABLE data_keys (
    tenant     text COLLATE "C" NOT NULL,
    name       text COLLATE "C" NOT NULL,
    wrapped    bytea,
    deleted_by uuid,
    PRIMARY KEY (tenant, name),
    CHECK ((wrapped IS NULL) <> (deleted_by IS NULL))
);

-- Events that name an erased person and are sealed under a day's key, which others share.
-- Their personal fields are shown to no one. `withheld_by` is the event that lists them.
CREATE TABLE withheld (
    tenant      text COLLATE "C" NOT NULL,
    position    bigint NOT NULL,
    withheld_by uuid NOT NULL,
    PRIMARY KEY (tenant, position)
);

-- Each log's Merkle tree, 256 hashes to a row. The signer makes missing rows again from the log.
CREATE TABLE tiles (
    tenant text COLLATE "C" NOT NULL,
    level  smallint NOT NULL,
    index  bigint NOT NULL,
    hashes bytea NOT NULL,
    PRIMARY KEY (tenant, level, index)
);

ALTER TABLE tiles ALTER hashes SET STORAGE EXTERNAL;

-- The last checkpoint that was signed. It commits with its tiles.
CREATE TABLE checkpoints (
    tenant text COLLATE "C" PRIMARY KEY,
    size   bigint NOT NULL,
    note   text NOT NULL
) WITH (fillfactor = 50);

-- Which stream an identifier leads to. `tag` is a keyed hash of it. A name that was tried but not
-- registered has a stream too, for its lockout counter, until a registration takes the claim over.
CREATE TABLE claims (
    tenant     text COLLATE "C" NOT NULL,
    tag        uuid NOT NULL,
    stream     uuid NOT NULL,
    registered boolean NOT NULL,
    PRIMARY KEY (tenant, tag)
);

-- A sealed cache of a stream's state after `sequence` events. It can be emptied at any time.
CREATE TABLE snapshots (
    tenant   text COLLATE "C" NOT NULL,
    stream   uuid NOT NULL,
    sequence bigint NOT NULL,
    format   integer NOT NULL,
    body     bytea NOT NULL,
    PRIMARY KEY (tenant, stream)
) WITH (fillfactor = 70, toast_tuple_target = 8160);

-- Ciphertext does not compress, and a second table would cost every load a second lookup.
ALTER TABLE snapshots ALTER body SET STORAGE EXTERNAL;

-- Short-lived sealed state that changes together with events, such as unfinished flows, open lockout
-- reservations and unsent mail. A row is replaced only by someone who saw its revision.
CREATE TABLE pending (
    tenant   text COLLATE "C" NOT NULL,
    id       uuid NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    revision uuid NOT NULL,
    due      timestamptz NOT NULL,
    body     bytea NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE INDEX pending_by_due ON pending (kind, due);

-- Solved captcha challenges, kept until they would be refused as expired anyway.
CREATE TABLE spent_tokens (
    tenant     text COLLATE "C" NOT NULL,
    id         uuid NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE INDEX spent_tokens_by_expiry ON spent_tokens (expires_at);

-- How each captcha provider has been answering, as JSON, so that all nodes fall back together.
-- `id` is a keyed hash of its settings. `probe_at` is set while its recovery is being waited for.
CREATE UNLOGGED TABLE provider_health (
    tenant     text COLLATE "C" NOT NULL,
    id         uuid NOT NULL,
    changed_at timestamptz NOT NULL,
    probe_at   timestamptz,
    body       text NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE INDEX provider_health_by_probe ON provider_health (probe_at) WHERE probe_at IS NOT NULL;
CREATE INDEX provider_health_by_age ON provider_health (changed_at);

-- What the broker has not confirmed yet: in the lane `events` a position, in `alerts` a count of
-- alerts, and in `checkpoints` a size. Emptying it publishes everything again.
CREATE TABLE feed_cursors (
    tenant text COLLATE "C" NOT NULL,
    lane   text COLLATE "C" NOT NULL,
    next   bigint NOT NULL,
    PRIMARY KEY (tenant, lane)
) WITH (fillfactor = 50);

-- The first position that the alert rules have not seen. It only saves work: the alerts in the log
-- say where to go on from.
CREATE TABLE rule_cursors (
    tenant text COLLATE "C" PRIMARY KEY,
    next   bigint NOT NULL
) WITH (fillfactor = 50);

-- The stream that holds a tenant's alerts.
CREATE FUNCTION alert_stream() RETURNS uuid LANGUAGE sql IMMUTABLE
RETURN '00000000-0000-0000-0000-000000000001'::uuid;
