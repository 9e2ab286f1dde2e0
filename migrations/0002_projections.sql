-- Projections. `indexledger rebuild` empties them and fills them again from the log.

-- Every level ever published. A run supersedes those from its first day on, and publishes them again, changed or not.
CREATE TABLE levels (
    position      bigint      PRIMARY KEY,
    index_id      text        COLLATE "C" NOT NULL,
    series        text        COLLATE "C" NOT NULL,
    time          timestamptz NOT NULL,
    date          date        NOT NULL,
    -- Text, since NUMERIC can come back at another scale.
    value         text        NOT NULL,
    status        text        NOT NULL,
    run           bigint      NOT NULL,
    recorded_at   timestamptz NOT NULL,
    revision      integer     NOT NULL,
    -- When and where this revision was first published. A repeat by a later run keeps both.
    published_at  timestamptz NOT NULL,
    published_by  bigint      NOT NULL,
    superseded_by bigint,
    superseded_at timestamptz
);
CREATE INDEX levels_by_time ON levels (index_id, series, time);
CREATE INDEX levels_by_successor ON levels (superseded_by) WHERE superseded_by IS NOT NULL;

CREATE TABLE index_events (
    position      bigint      PRIMARY KEY,
    index_id      text        COLLATE "C" NOT NULL,
    time          timestamptz NOT NULL,
    date          date        NOT NULL,
    event         text        NOT NULL,
    recorded_at   timestamptz NOT NULL,
    superseded_by bigint,
    superseded_at timestamptz
);
CREATE INDEX index_events_by_time ON index_events (index_id, time);

-- How far each index has been determined.
CREATE TABLE frontiers (
    index_id text COLLATE "C" PRIMARY KEY,
    -- The first UTC day that has not ended.
    next_day date NOT NULL,
    life     text NOT NULL
);

CREATE TABLE notices (
    position  bigint      PRIMARY KEY,
    issued_at timestamptz NOT NULL,
    kind      text        NOT NULL,
    indices   text[]      NOT NULL,
    effective date,
    message   text        NOT NULL
);

-- Finds events by subject, person and type. Ticks and intraday levels are found through their streams instead.
CREATE TABLE trail (
    position   bigint      PRIMARY KEY,
    kind       text        NOT NULL,
    -- The restrike, the kind of decision, the id of a previewed decision, and so on.
    detail     text,
    subjects   text[]      NOT NULL,
    actor      uuid        NOT NULL,
    applies_at timestamptz NOT NULL
);
CREATE INDEX trail_by_kind ON trail (kind, position);
CREATE INDEX trail_by_subject ON trail USING gin (subjects);

CREATE TABLE idempotency_keys (
    actor    uuid   NOT NULL,
    key      text   NOT NULL,
    position bigint NOT NULL,
    PRIMARY KEY (actor, key)
);
