-- The Merkle tree over the log: the hash of each complete subtree of 64 leaves or more. It is derived from the log,
-- and follows it at a distance, so that no writer waits for it.
CREATE TABLE tree (
    level  smallint NOT NULL,
    number bigint   NOT NULL,
    hash   bytea    NOT NULL,
    PRIMARY KEY (level, number)
);

-- The log holds the hash of each name with this salt. Erasing the row leaves nothing from which to guess the name.
ALTER TABLE names ADD COLUMN salt uuid NOT NULL DEFAULT gen_random_uuid();
