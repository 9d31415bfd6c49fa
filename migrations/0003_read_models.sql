-- Read models. Projectors fill them from the log, and `gatebook projections rebuild` replaces them.
-- They hold nothing personal in the clear. Their indexes keep Postgres's default names, which a
-- rebuild gives to its copies too.

-- The first position that the read models do not reflect yet. It commits with their rows.
CREATE TABLE projection_cursors (
    tenant text COLLATE "C" PRIMARY KEY,
    next   bigint NOT NULL
);

-- A user's names stay sealed in the event at `names_position`. A guest has no row until promoted.
CREATE TABLE users (
    tenant         text COLLATE "C" NOT NULL,
    id             uuid NOT NULL,
    position       bigint NOT NULL,
    names_position bigint NOT NULL,
    created_at     timestamptz NOT NULL,
    disabled       boolean NOT NULL,
    email_verified boolean NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE INDEX ON users (tenant, position);

-- A counter as its last event left it. A counter at zero has no row.
CREATE TABLE lockouts (
    tenant          text COLLATE "C" NOT NULL,
    user_id         uuid NOT NULL,
    counter         text COLLATE "C" NOT NULL,
    failed_attempts integer NOT NULL,
    locks           integer NOT NULL,
    locked_until    timestamptz,
    forget_at       timestamptz,
    PRIMARY KEY (tenant, user_id, counter)
);

CREATE INDEX ON lockouts (tenant, locked_until) WHERE locked_until IS NOT NULL;

CREATE TABLE second_factors (
    tenant            text COLLATE "C" NOT NULL,
    user_id           uuid NOT NULL,
    totp              boolean NOT NULL,
    backup_codes_left integer NOT NULL,
    passkeys          integer NOT NULL,
    PRIMARY KEY (tenant, user_id)
);

-- Finds events for auditors. `identifier` is a keyed hash. `address` is encrypted in a way that
-- keeps common prefixes, so that a CIDR range is still a range. `figures` has a bit for each
-- statistic that the event adds `weight` to. Both tags go when the event's key does, which for one
-- that `expires` is its day's.
CREATE TABLE event_index (
    position   bigint NOT NULL,
    time       timestamptz NOT NULL,
    figures    integer NOT NULL,
    weight     integer NOT NULL,
    user_id    uuid,
    identifier uuid,
    expires    boolean NOT NULL,
    tenant     text COLLATE "C" NOT NULL,
    type       text COLLATE "C" NOT NULL,
    outcome    text COLLATE "C",
    address    bytea,
    PRIMARY KEY (tenant, position)
);

CREATE INDEX ON event_index (tenant, type, position);
CREATE INDEX ON event_index (tenant, outcome, position) WHERE outcome IS NOT NULL;
CREATE INDEX ON event_index (tenant, user_id, position) WHERE user_id IS NOT NULL;
CREATE INDEX ON event_index (tenant, identifier, position) WHERE identifier IS NOT NULL;
-- A range of addresses is read whole and then sorted, so its outcomes must not cost a visit to each row.
CREATE INDEX ON event_index (tenant, address, position) INCLUDE (outcome) WHERE address IS NOT NULL;

-- The index of time. Times are only nearly in the order of positions, so each run of 256 positions
-- has its earliest and its latest, and so has each run of 65,536.
CREATE TABLE spans (
    tenant   text COLLATE "C" NOT NULL,
    width    integer NOT NULL,
    first    bigint NOT NULL,
    earliest timestamptz NOT NULL,
    latest   timestamptz NOT NULL,
    PRIMARY KEY (tenant, width, first)
) WITH (fillfactor = 90);

-- The first and last position between which every event from `since` to before `until` lies.
-- Both are null if there is none.
CREATE FUNCTION positions_between(log text, since timestamptz, until timestamptz)
RETURNS TABLE (low bigint, high bigint) LANGUAGE sql STABLE AS $$
    WITH wide AS (
        SELECT min(first) AS start, max(first) + 65536 AS stop FROM spans
        WHERE tenant = log AND width = 65536 AND latest >= since AND earliest < until AND since < until
    ), narrow AS NOT MATERIALIZED (
        SELECT first FROM spans
        WHERE tenant = log AND width = 256 AND first >= (SELECT start FROM wide) AND first < (SELECT stop FROM wide)
            AND coalesce(latest >= since AND earliest < until, true)
    )
    SELECT (SELECT first FROM narrow ORDER BY first LIMIT 1), (SELECT first + 255 FROM narrow ORDER BY first DESC LIMIT 1)
$$;

-- `event_index` added up by the minute.
CREATE TABLE stats (
    tenant  text COLLATE "C" NOT NULL,
    minute  timestamptz NOT NULL,
    figures integer NOT NULL,
    count   bigint NOT NULL,
    PRIMARY KEY (tenant, minute, figures)
) WITH (fillfactor = 80);

-- An alert is the event at `position`. Its acknowledgement is the one at `acknowledgement`.
CREATE TABLE alerts (
    tenant          text COLLATE "C" NOT NULL,
    position        bigint NOT NULL,
    id              uuid NOT NULL,
    rule            text COLLATE "C" NOT NULL,
    severity        text COLLATE "C" NOT NULL,
    acknowledgement bigint,
    PRIMARY KEY (tenant, position)
);

CREATE INDEX ON alerts (tenant, id);
CREATE INDEX ON alerts (tenant, position) WHERE acknowledgement IS NULL;
