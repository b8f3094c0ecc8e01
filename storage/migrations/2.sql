-- From version 1 to 2: the changes to parts 1 and 2 of schema.sql.
--
-- It runs while part 3 is still as version 1 left it, so it may read that. Part 3 is then made anew.

-- A version 1 replica that is still running would read the new index by the old rules. Without this column, it stops.
ALTER TABLE clock RENAME COLUMN rights TO rights_epoch;

-- Version 1 marked on arrival what an excluded account signed, and gave no standing to that or to an agent that it
-- named, even once the exclusion had ended. Those anchors stay without standing until the operator approves them.
UPDATE blocks SET approved = -1 WHERE approved = 0 AND (origin = 0 OR blob IN (
    SELECT v.blob FROM labels l JOIN blob_visibility v ON v.label = l.id AND v.own
    WHERE l.standing < 2 AND l.signer IN (
        SELECT c.delegate FROM capabilities c JOIN blobs b ON b.id = c.blob JOIN blocks k ON k.id = b.block
        WHERE k.origin = 0 AND c.role = 'AGENT')));
UPDATE blocks SET origin = 1 WHERE origin = 0;

-- storage/src/database/kept.rs fills this for the exclusions that there are.
CREATE TABLE kept_blobs (
    blob      INTEGER NOT NULL,
    exclusion INTEGER NOT NULL,
    PRIMARY KEY (blob, exclusion)
) STRICT, WITHOUT ROWID;
CREATE INDEX kept_blobs_by_exclusion ON kept_blobs (exclusion);

CREATE TABLE history (
    id      INTEGER PRIMARY KEY,
    token   INTEGER NOT NULL,
    commits INTEGER NOT NULL
) STRICT;

CREATE TABLE lost_blocks (
    multihash BLOB    NOT NULL,
    codec     INTEGER NOT NULL,
    origin    INTEGER NOT NULL,
    approved  INTEGER NOT NULL,
    received  INTEGER NOT NULL,
    size      INTEGER NOT NULL,
    pack      INTEGER,
    offset    INTEGER,
    resource  TEXT,
    PRIMARY KEY (multihash, codec)
) STRICT, WITHOUT ROWID;

ALTER TABLE senders ADD COLUMN address TEXT;
INSERT INTO senders (name, charged) SELECT '*', sum(charged) FROM senders HAVING count(*) > 0;
