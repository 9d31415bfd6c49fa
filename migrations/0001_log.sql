-- The log, its keys, and the tables that keep appending to it exact.
-- Every key starts with the tenant.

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

-- The keys that seal events, each wrapped by the master key: `tenant`, `user:<id>`, `day:<date>`.
CREATE TABLE data_keys (
    tenant  text COLLATE "C" NOT NULL,
    name    text COLLATE "C" NOT NULL,
    wrapped bytea NOT NULL,
    PRIMARY KEY (tenant, name)
);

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

-- Short-lived sealed state that changes together with events: unfinished flows, each account's
-- open lockout reservations, and each address's recent failures.
-- A row is replaced only by someone who saw its revision.
CREATE TABLE pending (
    tenant   text COLLATE "C" NOT NULL,
    id       uuid NOT NULL,
    kind     text NOT NULL,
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

-- The first position that the broker has not confirmed. Emptying it publishes everything again.
CREATE TABLE feed_cursors (
    tenant text COLLATE "C" PRIMARY KEY,
    next   bigint NOT NULL
) WITH (fillfactor = 50);
