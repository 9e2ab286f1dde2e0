-- The log. Everything else in this database is derived from it, or is kept apart from it on purpose.

CREATE TABLE events (
    position    bigint      PRIMARY KEY CHECK (position > 0),
    applies_at  timestamptz NOT NULL,
    recorded_at timestamptz NOT NULL,
    actor       uuid        NOT NULL,
    -- An id rather than the name, to keep ticks small. The hash covers the name.
    stream      integer     NOT NULL,
    sequence    integer     NOT NULL,
    version     smallint    NOT NULL,
    kind        text        NOT NULL,
    -- Text rather than jsonb, which would reorder the hashed bytes.
    payload     text        NOT NULL,
    hash        bytea       NOT NULL
);
CREATE INDEX events_by_stream ON events (stream, applies_at);

-- Each stream's name, and the end of its own chain.
CREATE TABLE streams (
    id            integer     PRIMARY KEY,
    name          text        COLLATE "C" NOT NULL UNIQUE,
    is_standing   boolean     NOT NULL,
    length        integer     NOT NULL,
    hash          bytea       NOT NULL,
    last_position bigint      NOT NULL,
    -- The latest `applies_at`: a tick after it cannot be a repeat.
    latest        timestamptz NOT NULL
) WITH (fillfactor = 70);
CREATE INDEX standing_streams ON streams (id) WHERE is_standing;

-- One row. Every writer locks it, which is what keeps positions gapless and commits in order.
CREATE TABLE head (
    only_row    boolean     PRIMARY KEY DEFAULT true CHECK (only_row),
    position    bigint      NOT NULL,
    hash        bytea       NOT NULL,
    recorded_at timestamptz NOT NULL,
    streams     integer     NOT NULL
);
INSERT INTO head (position, hash, recorded_at, streams) VALUES (0, decode(repeat('00', 32), 'hex'), 'epoch', 0);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the log is append-only: % on % is not allowed', TG_OP, TG_TABLE_NAME;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON events
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OF id, name, is_standing OR DELETE OR TRUNCATE ON streams
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON head
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER forwards_only BEFORE UPDATE ON head
    FOR EACH ROW WHEN (NEW.position < OLD.position OR NEW.recorded_at < OLD.recorded_at) EXECUTE FUNCTION refuse_change();

-- Outside the chain, so that they can be corrected or erased: names, and documents known by their hash.
CREATE TABLE names (
    person uuid PRIMARY KEY,
    name   text NOT NULL
);
CREATE UNIQUE INDEX names_are_distinct ON names (lower(name));

CREATE TABLE documents (
    sha256  bytea PRIMARY KEY,
    content bytea NOT NULL
);

-- Outside the chain, so that checking the log does not change it.
CREATE TABLE verifications (
    finished_at timestamptz PRIMARY KEY,
    passed      boolean     NOT NULL,
    report      text        NOT NULL
);
