//! Looks at a data folder, and changes nothing in it.

use std::{
    fmt::Write,
    fs::File,
    io,
    path::{Path, PathBuf},
};

use rusqlite::{Connection, ErrorCode, OpenFlags};
use scrim_proto::{Block, Cid};

use super::{
    files,
    history::Point,
    stamp::{self, Stamp},
};
use crate::{
    Damage, Error, Result, database,
    error::on,
    packs::{self, Packs},
    platform,
    sql::{Hash, Sql},
};

/// Fails unless this process may write in a data folder, and leave it usable by its owner.
pub fn require_writable(folder: &Path) -> Result<()> {
    let index = folder.join(database::FILE);
    let refuse = |path: &Path, why: &str| Err(on(path)(io::Error::new(io::ErrorKind::PermissionDenied, why)));
    for path in [folder, &index, &folder.join(stamp::FILE)] {
        if path.exists() && !platform::may_write(path) {
            return refuse(path, "it is write-protected, or another user's");
        }
    }
    if platform::would_lock_out_owner(&index) {
        return refuse(&index, "it is another user's, who could not read the files that root would add");
    }
    Ok(())
}

/// Whether a folder has any of a store's files.
pub fn holds_a_store(folder: &Path) -> Result<bool> {
    Ok(files::length(&folder.join(database::FILE))?.is_some() || shows_use(folder)?)
}

/// Whether a folder has files that exist only once an index does.
fn shows_use(folder: &Path) -> Result<bool> {
    Ok(files::length(&folder.join(stamp::FILE))?.is_some() || !Packs::new(folder).on_disk()?.is_empty())
}

/// An index that is as far as its stamp says.
pub(crate) struct Index {
    pub(crate) db: Connection,
    /// The stamp that was found.
    pub(crate) found: Option<Stamp>,
    /// The stamp that it should have.
    pub(crate) stamp: Stamp,
}

impl Index {
    /// The folder's index; none if the folder is new.
    pub(crate) fn of(folder: &Path) -> Result<Option<Self>> {
        Self::copied(folder, folder)
    }

    /// The same, where `index.db` and its log have been copied to `place`.
    pub(crate) fn copied(folder: &Path, place: &Path) -> Result<Option<Self>> {
        let damaged = |name: &str, damage| Err(Error::Damaged { path: folder.join(name), damage });
        let path = place.join(database::FILE);
        let length = files::length(&path)?;
        let has_log = files::length(&place.join(database::LOG))? > Some(0);
        let length = match length {
            // SQLite would delete the log.
            None if has_log || shows_use(folder)? => return damaged(database::FILE, Damage::Missing),
            Some(0) if has_log || shows_use(folder)? => return damaged(database::FILE, Damage::CutShort),
            None | Some(0) => return Ok(None),
            Some(length) => length,
        };
        let found = Stamp::read(folder)?;
        let known = found.unwrap_or_default();
        let behind = |point: Point| match point.root {
            root if root == 0 || root == known.reached.root => Damage::Older,
            _ => Damage::Foreign,
        };
        let unreadable = |cause: &str| {
            let path = folder.join(database::FILE);
            Err(Error::Database(format!(
                "{} is damaged ({cause}): restore a backup, or repair the folder",
                path.display()
            )))
        };

        let alone = look(without_log(&path), length)?;
        let base = alone.as_ref().map_or(known.base, |(_, point)| *point);
        let (db, reached) = match (alone, has_log) {
            (Ok(alone), false) => alone,
            (Err(cause), false) => return unreadable(&cause),
            (Ok((db, point)), true) if !known.base.is_in(&db)? => return damaged(database::FILE, behind(point)),
            (alone, true) => {
                let whole = look(Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY), 0)?;
                // A crash while the log was being moved leaves a file that is whole only with the log.
                let doubted = alone.is_err() || found.is_none();
                match whole {
                    Ok((db, _)) if !base.is_in(&db)? => return damaged(database::LOG, Damage::Foreign),
                    Ok((db, _)) if doubted && !is_intact(&db, "quick_check") => return unreadable("pages are lost"),
                    Ok(whole) => whole,
                    Err(_) if alone.is_ok() => return damaged(database::LOG, Damage::Foreign),
                    Err(cause) => return unreadable(&cause),
                }
            }
        };
        if !known.reached.is_in(&db)? {
            return match behind(reached) {
                Damage::Older if has_log => damaged(database::LOG, Damage::CutShort),
                damage => damaged(database::FILE, damage),
            };
        }
        if database::schema::version(&db)? == 0 {
            return match db.any("SELECT 1 FROM sqlite_schema", ())? {
                true => damaged(database::FILE, Damage::Foreign),
                false if shows_use(folder)? => damaged(database::FILE, Damage::CutShort),
                false => Ok(None),
            };
        }
        Ok(Some(Self { db, found, stamp: Stamp { reached, base, appending: false } }))
    }

    /// Whether the last process ended while it was adding to the packs.
    pub(crate) fn was_interrupted(&self) -> bool {
        self.found.is_some_and(|stamp| stamp.appending)
    }

    /// Whether it is of format 1, which cannot tell what a crash left in a pack from what a later index put there.
    pub(crate) fn is_unstamped(&self) -> bool {
        self.stamp.reached == Point::default()
    }
}

/// Opens a database file as it is, which takes no lock and makes no other file.
pub(crate) fn without_log(path: &Path) -> rusqlite::Result<Connection> {
    let mut uri = String::from("file:");
    path.as_os_str().as_encoded_bytes().iter().for_each(|byte| _ = write!(uri, "%{byte:02x}"));
    Connection::open_with_flags(uri + "?immutable=1", OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)
}

/// Reads where an index is. The inner error says why its bytes make no index; the outer is any other failure.
fn look(db: rusqlite::Result<Connection>, length: u64) -> Result<Result<(Connection, Point), String>> {
    let read = |db: Connection| {
        let point = Point::of(&db)?;
        let page: u32 = db.pragma_query_value(None, "page_size", |row| row.get(0))?;
        Ok(if length.is_multiple_of(page.into()) { Ok((db, point)) } else { Err("it ends inside a page".to_owned()) })
    };
    db.and_then(read).or_else(|error| match error.sqlite_error_code() {
        None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
            Ok(Err(error.to_string()))
        }
        _ => Err(error.into()),
    })
}

pub(crate) fn is_intact(db: &Connection, check: &str) -> bool {
    db.value::<String>(&format!("PRAGMA {check}(1)"), ()).is_ok_and(|answer| answer.as_deref() == Some("ok"))
}

/// A pack that is not as the index says.
pub(crate) struct Finding {
    pub(crate) pack: i64,
    pub(crate) path: PathBuf,
    /// How long the index says that it is.
    pub(crate) size: u64,
    pub(crate) damage: Damage,
}

impl Finding {
    pub(crate) fn error(&self) -> Error {
        Error::Damaged { path: self.path.clone(), damage: self.damage }
    }
}

/// Compares the length of each pack with the index, and samples those that a write would touch.
///
/// A pack that the index has dropped is no finding, since its number is never used again.
pub(crate) fn packs(db: &Connection, packs: &Packs) -> Result<Vec<Finding>> {
    let listed: Vec<(i64, i64)> = db.rows("SELECT id, size FROM packs ORDER BY id", ())?;
    let newest = listed.iter().rfind(|(_, size)| *size > 0).map(|(pack, _)| *pack);
    let last = last_numbered(db)?;
    let unlisted = packs.on_disk()?.into_iter().filter(|&pack| pack > last).map(|pack| (pack, 0));
    let mut findings = Vec::new();
    for (pack, size) in listed.into_iter().chain(unlisted) {
        let (path, size) = (packs.path(pack), size.cast_unsigned());
        let length = files::length(&path)?;
        let damage = match length.unwrap_or(0) {
            short if short < size && !db.any("SELECT 1 FROM blocks WHERE pack = ? AND data IS NULL", [pack])? => {
                continue;
            }
            short if short < size && is_foreign(db, pack, &path, short)? => Damage::Foreign,
            short if short < size => length.map_or(Damage::Missing, |_| Damage::CutShort),
            length if (length > size || newest == Some(pack)) && is_foreign(db, pack, &path, length)? => {
                Damage::Foreign
            }
            length if length > size => Damage::Unaccounted(length - size),
            _ => continue,
        };
        findings.push(Finding { pack, path, size, damage });
    }
    Ok(findings)
}

fn last_numbered(db: &Connection) -> Result<i64> {
    Ok(db.value("SELECT seq FROM sqlite_sequence WHERE name = 'packs'", ())?.unwrap_or(0))
}

/// The last pack that an unfinished write can have reached. It begins one only if the one before takes no more.
pub(crate) fn last_in_reach(db: &Connection, packs: &Packs) -> Result<i64> {
    let length = |pack| files::length(&packs.path(pack)).map(|length| length.unwrap_or(0).cast_signed());
    let mut goes_on = match db.row::<(i64, i64)>("SELECT id, size FROM packs ORDER BY id DESC LIMIT 1", ())? {
        Some((pack, size)) => !(size..packs::FULL_PACK_BYTES).contains(&length(pack)?),
        None => true,
    };
    let mut last = last_numbered(db)?;
    while goes_on {
        last += 1;
        goes_on = length(last)? >= packs::FULL_PACK_BYTES;
    }
    Ok(last)
}

/// Whether it has other bytes where its first block should be, and lacks its last.
fn is_foreign(db: &Connection, pack: i64, path: &Path, length: u64) -> Result<bool> {
    let mut is_there = false;
    for order in ["DESC", "ASC"] {
        let Some(block) = Packed::in_pack(db, pack, &format!("{order} LIMIT 1"))?.pop() else { return Ok(false) };
        is_there = block.offset + u64::from(block.size) <= length;
        if is_there && block.read(&File::open(path).map_err(on(path))?, 0).is_some() {
            return Ok(false);
        }
    }
    Ok(is_there)
}

/// Where a block lies in its pack.
pub(crate) struct Packed {
    pub(crate) cid: Cid,
    pub(crate) offset: u64,
    pub(crate) size: u32,
}

impl Packed {
    /// The blocks of a pack. `order` ends a clause that orders them by arrival.
    pub(crate) fn in_pack(db: &Connection, pack: i64, order: &str) -> Result<Vec<Self>> {
        let sql = format!(
            "SELECT b.multihash, b.codec, k.offset, k.size FROM blocks k JOIN blobs b ON b.id = k.blob
             WHERE k.pack = ? AND k.data IS NULL ORDER BY k.id {order}"
        );
        let packed = |(hash, codec, offset, size): (Hash, i64, i64, u32)| Self {
            cid: hash.cid(codec),
            offset: offset.cast_unsigned(),
            size,
        };
        Ok(db.rows(&sql, [pack])?.into_iter().map(packed).collect())
    }

    /// The block, if it is sound in a file that holds its pack from `start` on.
    pub(crate) fn read(&self, file: &File, start: u64) -> Option<Block> {
        let data = packs::read_at(file, self.offset.checked_sub(start)?, self.size).ok()?;
        Block::verify(&self.cid, data).ok()
    }
}
