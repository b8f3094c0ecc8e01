//! Gives a damaged folder an index that opens, made of as much of the old one as can be read.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, params_from_iter, types::Value};

use super::{
    aside::set_aside,
    files,
    history::Point,
    orphans,
    scratch::Scratch,
    stamp::{self, Stamp},
    survey::{self, Index},
};
use crate::{
    Damage, Error, Loss, Result,
    database::{self, Database, schema},
    losses,
    packs::Packs,
    settings,
    sql::Sql,
    store::Core,
};

/// After a damaged page, this many row ids are tried one by one,
const SINGLE_STEPS: u32 = 4096;
/// and then this many more, each twice as far on. Then the table is given up.
const LONG_STEPS: u32 = 40;

/// What the rest of a folder says about whose index it should have: a setting, and its value.
pub(crate) type Witness<'a> = (&'a str, &'a str);

/// Leaves a sound index as it is. Any other is set aside, and those files are returned.
pub(crate) fn salvage(folder: &Path, owner: Option<Witness<'_>>) -> Result<Vec<PathBuf>> {
    let use_log = match Index::of(folder) {
        Ok(Some(index)) if survey::is_intact(&index.db, "integrity_check") => return Ok(Vec::new()),
        Ok(_) | Err(Error::Database(_)) => true,
        Err(Error::Damaged { path, damage }) => path.ends_with(database::LOG) && damage == Damage::CutShort,
        Err(error) => return Err(error),
    };
    let scratch = Scratch::new(folder)?;
    let old = scratch.path().join("old");
    files::make_folder(&old)?;
    for name in [database::FILE].into_iter().chain(use_log.then_some(database::LOG)) {
        files::copy(&folder.join(name), &old.join(name))?;
    }
    let stamp = Stamp::read(folder)?;
    let new = scratch.path().join(database::FILE);
    let loss = rescue(&old, &Packs::new(folder), &new, stamp, owner)?;
    let core = Core::new(scratch.path(), Database::open(&new)?, Packs::new(folder));
    core.upgrade()?;
    core.write(|tx| {
        // The packs' numbers stay taken, whatever the index remembers.
        let last = core.packs.on_disk()?.into_iter().max().unwrap_or(0);
        if tx.db.run("INSERT OR IGNORE INTO packs VALUES (?, 0)", [last])? > 0 {
            tx.db.run("DELETE FROM packs WHERE id = ?", [last])?;
        }
        loss.map_or(Ok(()), |loss| losses::record(tx.db, loss))
    })?;
    drop(core);

    // At each step the folder is still refused, or has an index that says what was lost.
    Scratch::steadily(|| {
        let mut moved = Vec::new();
        for path in [database::FILE, database::LOG].map(|name| folder.join(name)) {
            if files::length(&path)? > Some(0) {
                moved.push(set_aside(folder, &path)?);
            }
        }
        database::remove_log(folder)?;
        files::rename(&new, &folder.join(database::FILE))?;
        files::remove(&folder.join(stamp::FILE)).map(|()| moved)
    })
}

/// Makes the file `new` from the copy of an index in the folder `old`, and returns what it lacks.
fn rescue(
    old: &Path,
    packs: &Packs,
    new: &Path,
    stamp: Option<Stamp>,
    owner: Option<Witness<'_>>,
) -> Result<Option<Loss>> {
    let path = old.join(database::FILE);
    let reached = stamp.unwrap_or_default().reached;
    let open = || {
        let db = Connection::open(&path).ok()?;
        // This lets SQLite read a file that is shorter than its header says.
        db.pragma_update(None, "writable_schema", true).ok()?;
        let version = schema::version(&db).ok().filter(|&version| version > 0)?;
        db.prepare("SELECT id FROM blocks").ok()?;
        Some((db, version))
    };
    let is_foreign = |db: &Connection| {
        let differs = |(name, value)| {
            settings::read::<Option<String>>(db, name).is_ok_and(|held| held.is_some_and(|held| held != value))
        };
        Point::of(db).is_ok_and(|point| point.root != reached.root) && owner.is_some_and(differs)
    };
    let Some((db, version)) = path.exists().then(open).flatten().filter(|(db, _)| !is_foreign(db)) else {
        return files::create(new).map(|_| Some(Loss::Index));
    };
    if survey::is_intact(&db, "integrity_check") {
        let is_current = stamp.is_some() && reached.is_in(&db)?;
        db.close().map_err(|(_, error)| error)?;
        return files::rename(&path, new).map(|()| (!is_current).then_some(Loss::LatestWrites));
    }
    files::create(new)?;
    let mut fresh = Connection::open(new)?;
    schema::create_version(&mut fresh, version)?;
    let copy = fresh.transaction()?;
    let sql = "SELECT name, wr FROM pragma_table_list WHERE schema = 'main' AND type = 'table'
               AND name NOT GLOB 'sqlite_*' AND name NOT GLOB 'search_*' AND name NOT IN ('packs', 'history')";
    for (table, keyed) in copy.rows::<(String, bool)>(sql, ())? {
        // The rules and the clock come with the schema.
        if !copy.any(&format!("SELECT 1 FROM {table}"), ())? {
            copy_rows(&db, &copy, &table, !keyed)?;
        }
    }
    orphans::name(&copy, packs)?;
    // No pack is listed, so each is set aside whole, and the blocks that are still known are read back from there.
    copy.commit()?;
    Ok(Some(Loss::PartsOfIndex))
}

/// Copies the rows that can be read. Only a table with row ids can be entered again past a damaged page.
fn copy_rows(from: &Connection, to: &Connection, table: &str, has_ids: bool) -> Result<()> {
    let columns: Vec<String> = to.values("SELECT '\"' || name || '\"' FROM pragma_table_info(?)", [table])?;
    let (names, count) = (columns.join(", "), columns.len());
    let mut insert = to.prepare(&format!("INSERT INTO {table} ({names}) VALUES ({})", vec!["?"; count].join(", ")))?;
    let select = match has_ids {
        true => format!("SELECT {names}, rowid FROM {table} WHERE rowid >= ? ORDER BY rowid"),
        false => format!("SELECT {names}, ? FROM {table}"),
    };
    let Ok(mut select) = from.prepare(&select) else { return Ok(()) };
    let mut next = 0;
    let mut failures = 0;
    while failures < SINGLE_STEPS + LONG_STEPS {
        let read = |row: &rusqlite::Row<'_>| {
            Ok((
                (0..count).map(|column| row.get(column)).collect::<Result<Vec<Value>, _>>()?,
                row.get::<_, i64>(count)?,
            ))
        };
        let mut ended = true;
        for row in select.query_map([next], read)? {
            let Ok((values, id)) = row else {
                ended = false;
                break;
            };
            if has_ids && id >= next {
                next = id.saturating_add(1);
                failures = 0;
            }
            match insert.execute(params_from_iter(values)) {
                Err(error) if error.sqlite_error_code() != Some(rusqlite::ErrorCode::ConstraintViolation) => {
                    return Err(error.into());
                }
                _ => {}
            }
        }
        if ended || !has_ids {
            break;
        }
        next = next.saturating_add(1 << failures.saturating_sub(SINGLE_STEPS));
        failures += 1;
    }
    Ok(())
}
