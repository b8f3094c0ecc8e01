//! The schema's version: makes a new database, and takes an older one to the present schema.

use rusqlite::Connection;

use crate::{Error, Result, sql::Sql};

const SCHEMA: &str = include_str!("../../schema.sql");
/// The heading in [`SCHEMA`] from which on every table is worked out from the ones before.
const DERIVED_PART: &str = "-- 3. What follows from them";

/// Step `n` takes what a node was given from version `n` to `n + 1`. A released step never changes.
const STEPS: [&str; 2] = [include_str!("../../migrations/1.sql"), include_str!("../../migrations/2.sql")];
const CURRENT: usize = STEPS.len();

/// What the derived part holds that `blocks` cannot give back: the CID of each block, and the masks that were matched
/// against bytes which may now be in the object store.
const SAVE: &str = "
    CREATE TABLE saved_blobs AS SELECT id, multihash, codec, twin FROM blobs WHERE id IN (SELECT blob FROM blocks);
    CREATE TABLE saved_masks AS SELECT blob, request, state FROM masked_blobs";
const RESTORE: &str = "
    INSERT INTO blobs (id, multihash, codec, twin) SELECT * FROM saved_blobs;
    INSERT INTO masked_blobs (blob, request, state) SELECT * FROM saved_masks;
    DROP TABLE saved_blobs;
    DROP TABLE saved_masks";

/// The database's version, which is 0 if it is empty. A newer one is refused.
pub(crate) fn version(db: &Connection) -> Result<usize> {
    let found = db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
    if found > CURRENT { Err(Error::NewerSchema { found, known: CURRENT }) } else { Ok(found) }
}

pub(crate) fn is_current(db: &Connection) -> Result<bool> {
    Ok(version(db)? == CURRENT)
}

/// A replica cannot upgrade its copy.
pub(super) fn require_current(db: &Connection) -> Result<()> {
    match version(db)? {
        CURRENT => Ok(()),
        found => Err(Error::Request(format!("the primary has schema version {found}: upgrade it first"))),
    }
}

pub(super) fn create(db: &mut Connection) -> Result<()> {
    let transaction = db.transaction()?;
    transaction.execute_batch(SCHEMA)?;
    transaction.pragma_update(None, "user_version", CURRENT as u32)?;
    Ok(transaction.commit()?)
}

/// Makes an empty database as a version had it, for rows that are saved from one of that version.
pub(crate) fn create_version(db: &mut Connection, version: usize) -> Result<()> {
    if version == CURRENT {
        return create(db);
    }
    STEPS[..version].iter().try_for_each(|step| db.execute_batch(step))?;
    Ok(db.pragma_update(None, "user_version", version as u32)?)
}

/// Gives an older database the present schema, with its derived part empty. The caller builds the index again in the
/// same transaction, so a kill leaves the old version whole.
pub(crate) fn upgrade(db: &Connection) -> Result<()> {
    let from = version(db)?;
    for step in &STEPS[from..] {
        db.execute_batch(step)?;
    }
    if from == 1 {
        super::kept::list_for_version_1(db)?;
        crate::masks::fold_targets(db)?;
    }
    let derived = &SCHEMA[SCHEMA.find(DERIVED_PART).expect("the schema has three parts")..];
    db.execute_batch(SAVE)?;
    // Only what the schema names is dropped, since a program that copies the database keeps tables of its own in it.
    let blank = Connection::open_in_memory()?;
    blank.execute_batch(derived)?;
    for name in blank.values::<String>("SELECT name FROM sqlite_schema WHERE name NOT LIKE 'sqlite%'", ())? {
        if let Some(kind) = db.value::<String>("SELECT type FROM sqlite_schema WHERE name = ?", [&name])? {
            db.execute_batch(&format!("DROP {kind} {name}"))?;
        }
    }
    db.execute_batch(derived)?;
    db.execute_batch(RESTORE)?;
    Ok(db.pragma_update(None, "user_version", CURRENT as u32)?)
}
