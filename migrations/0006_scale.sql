-- All fixings and rates through `position`, packed, so that a process starts without reading their events. Page 0 says
-- what the others are. It is derived from the log, and follows it at a distance.
CREATE TABLE shelf (
    position bigint  NOT NULL,
    number   integer NOT NULL,
    subject  text,
    year     integer,
    bytes    bytea   NOT NULL,
    PRIMARY KEY (position, number)
) WITH (toast_tuple_target = 8160);
ALTER TABLE shelf ALTER COLUMN bytes SET STORAGE EXTERNAL;

-- A starting process needs an event unless the shelf has reached this position. The index finds those that it needs.
CREATE FUNCTION needed_until(kind text, at_position bigint) RETURNS bigint IMMUTABLE PARALLEL SAFE
    RETURN CASE WHEN kind IN ('fixing_recorded', 'rate_recorded') THEN at_position ELSE 9223372036854775807 END;
CREATE INDEX events_by_need ON events (stream, needed_until(kind, position))
    WHERE kind NOT IN ('tick_recorded', 'level_published', 'data_submitted', 'day_ended');

-- Postgres fills the pages of an index that grows in many places only if its keys are short and of one length. With
-- the two texts as its key, this one took three times the room.
CREATE FUNCTION series_key(index_id text, series text) RETURNS bigint IMMUTABLE PARALLEL SAFE
    RETURN hashtextextended((index_id || ' ' || series) COLLATE "C", 0);
CREATE INDEX levels_by_time ON levels (series_key(index_id, series), time);

-- Rows are added in order and never updated, so their indexes need no spare room in their pages.
DO $$
DECLARE
    growing regclass;
BEGIN
    FOR growing IN
        SELECT indexrelid FROM pg_index JOIN pg_class ON oid = indexrelid
        WHERE indrelid IN ('events'::regclass, 'levels'::regclass) AND relkind = 'i'
          AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree')
    LOOP
        EXECUTE format('ALTER INDEX %s SET (fillfactor = 100)', growing);
    END LOOP;
END $$;

-- Finds the levels of one series by that index. The CASE keeps the planner from counting one condition three times.
CREATE FUNCTION is_series(index_id text, series text, wanted_index text, wanted_series text) RETURNS boolean
    IMMUTABLE PARALLEL SAFE
    RETURN series_key(index_id, series) = series_key(wanted_index, wanted_series)
       AND CASE WHEN index_id = wanted_index COLLATE "C" THEN series = wanted_series COLLATE "C" ELSE false END;

-- A role that could run the service in format 1 can still do so.
DO $$
DECLARE
    service regrole;
BEGIN
    FOR service IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'levels'::regclass AND privilege_type = 'INSERT' AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format(
            'GRANT SELECT, INSERT, UPDATE, DELETE ON editions, jobs, arrivals, tree, identities, sessions, receivers, shelf TO %s',
            service
        );
        EXECUTE format('GRANT SELECT ON SEQUENCE jobs_number_seq TO %s', service);
    END LOOP;
END $$;
