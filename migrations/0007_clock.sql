-- Format 3.

-- This one row is outside the chain. It says how far the clock of the ledger's writers is ahead of the database's
-- clock, so that a process can tell when its own clock has jumped. The leading server keeps it up to date.
CREATE TABLE clock (
    only_row           boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    ahead_microseconds bigint,
    process            uuid
);
INSERT INTO clock DEFAULT VALUES;

-- Every role that can write to the log can use the new table.
DO $$
DECLARE
    service regrole;
BEGIN
    FOR service IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'head'::regclass AND privilege_type = 'UPDATE' AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT, UPDATE ON clock TO %s', service);
    END LOOP;
END $$;
