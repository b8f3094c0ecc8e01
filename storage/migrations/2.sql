-- From version 1 to 2: the changes to parts 1 and 2 of schema.sql.
--
-- It runs while part 3 is still as version 1 left it, so it may read that. Part 3 is then made anew.

-- A version 1 replica that is still running would read the new index by the old rules. Without this column, it stops.
ALTER TABLE clock RENAME COLUMN rights TO rights_epoch;
