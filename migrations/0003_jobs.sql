-- Format 2. Jobs record their events in small pieces and put them in force with one commit, so no row of a projection
-- is marked as superseded any more: what stands follows from the runs in force and the days that they replaced.

-- A new table, since a dropped column goes on costing every row. So does a NULL, and so does a gap before a wide column.
ALTER TABLE levels RENAME TO levels_of_format_1;
ALTER INDEX levels_pkey RENAME TO levels_of_format_1_pkey;
CREATE TABLE levels (
    position    bigint      PRIMARY KEY,
    time        timestamptz NOT NULL,
    recorded_at timestamptz NOT NULL,
    run         bigint      NOT NULL,
    date        date        NOT NULL,
    -- Of a level that a job recorded: its place, from 1, among those that its run publishes. Of any other, 0.
    place       integer     NOT NULL,
    index_id    text        COLLATE "C" NOT NULL,
    series      text        COLLATE "C" NOT NULL,
    -- Text, since NUMERIC can come back at another scale.
    value       text        NOT NULL,
    status      text        NOT NULL
);
INSERT INTO levels SELECT position, time, recorded_at, run, date, 0, index_id, series, value, status FROM levels_of_format_1;
CREATE INDEX levels_by_place ON levels (run, place) WHERE place > 0;

-- Whoever could use the old table can use the new one.
DO $$
DECLARE
    given record;
BEGIN
    FOR given IN SELECT acl.* FROM pg_class, aclexplode(relacl) acl WHERE oid = 'levels_of_format_1'::regclass LOOP
        EXECUTE format(
            'GRANT %s ON levels TO %s',
            given.privilege_type, CASE given.grantee WHEN 0 THEN 'PUBLIC' ELSE given.grantee::regrole::text END
        );
    END LOOP;
END $$;
DROP TABLE levels_of_format_1;

ALTER TABLE index_events DROP COLUMN superseded_by, DROP COLUMN superseded_at, ADD COLUMN run bigint;
UPDATE index_events SET run = coalesce(
    (SELECT (payload::json ->> 'run')::bigint FROM events WHERE position = index_events.position AND kind = 'index_event_occurred'),
    0
);
ALTER TABLE index_events ALTER COLUMN run SET NOT NULL;

-- The UTC days that a run replaced. Cadence levels that it changed have no row in `levels`: they are in the event
-- at `position`, from `earliest` to `latest`, and take `places` places from `place` on.
CREATE TABLE editions (
    position bigint NOT NULL,
    index_id text   COLLATE "C" NOT NULL,
    day      date   NOT NULL,
    run      bigint NOT NULL,
    place    bigint NOT NULL,
    places   bigint NOT NULL,
    earliest timestamptz,
    latest   timestamptz,
    PRIMARY KEY (position, day)
);
CREATE INDEX editions_by_day ON editions (index_id, day);
CREATE INDEX editions_by_place ON editions (run, place) WHERE places > 0;

-- A restatement of format 1 replaced every day from its first on.
INSERT INTO editions (position, index_id, day, run, place, places)
SELECT position, plan ->> 'index', (plan ->> 'from')::date + later, position, 0, 0
FROM (
    SELECT position, recorded_at, payload::json -> 'plan' AS plan, payload::json ->> 'cause' AS cause
    FROM events
    WHERE stream = ANY (ARRAY(SELECT id FROM streams WHERE name LIKE 'runs/%'))
    OFFSET 0
) runs, generate_series(0, (recorded_at AT TIME ZONE 'UTC')::date - (plan ->> 'from')::date) later
WHERE cause = 'restatement';

-- `verify` compares notices with the log, wording included.
UPDATE notices SET message = replace(message, 'lists any level that changed', 'has what changed') WHERE kind = 'restatement';

-- The position at which the event's job started, if a job recorded it.
ALTER TABLE trail ADD COLUMN job bigint;
CREATE INDEX idempotency_keys_by_position ON idempotency_keys (position);

-- Outside the chain: what has been asked for, and how far it is. Whoever works on a job holds an advisory lock on it.
CREATE TABLE jobs (
    id         uuid        PRIMARY KEY,
    number     integer     GENERATED ALWAYS AS IDENTITY UNIQUE,
    kind       text        NOT NULL,
    actor      uuid        NOT NULL,
    summary    text        NOT NULL,
    -- The same request again joins this job, rather than start another.
    subject    text        NOT NULL,
    task       text        NOT NULL,
    status     text        NOT NULL DEFAULT 'waiting',
    attempts   integer     NOT NULL DEFAULT 0,
    phase      text,
    done       bigint      NOT NULL DEFAULT 0,
    total      bigint,
    outcome    text,
    created_at timestamptz NOT NULL,
    ended_at   timestamptz
);
CREATE UNIQUE INDEX open_jobs ON jobs (subject) WHERE ended_at IS NULL;
CREATE INDEX jobs_by_subject ON jobs (subject, number);

-- Outside the chain: a server whose market data is held up says since when. Until it is recorded, or the server falls
-- silent, no other process moves the log's clock past that time.
CREATE TABLE arrivals (
    server     uuid        PRIMARY KEY,
    oldest     timestamptz NOT NULL,
    expires_at timestamptz NOT NULL
);

-- Takes the head lock. Waiters for an advisory lock are served in order, and its holder can see that they are there.
CREATE FUNCTION lock_head(asking uuid, OUT locked head, OUT horizon timestamptz) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(1768192001, 'head'::regclass::oid::integer);
    SELECT * INTO STRICT locked FROM head FOR UPDATE;
    SELECT min(oldest) INTO horizon FROM arrivals WHERE server <> asking AND expires_at > clock_timestamp();
END $$;

-- No timeout of Postgres reaches a session whose client froze in the middle of a COPY. This ends such a session if it
-- holds the head lock. A role can only end its own sessions, so the second form ends those that the owner can.
CREATE FUNCTION end_stalled_writer() RETURNS bigint RETURN (
    SELECT count(pg_terminate_backend(pid))
    FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = 1768192001 AND granted AND datname = current_database()
    AND wait_event IN ('ClientRead', 'ClientWrite') AND state_change < clock_timestamp() - interval '8 seconds'
);
CREATE FUNCTION end_stalled_writer_as_owner() RETURNS bigint SECURITY DEFINER RETURN end_stalled_writer();
