//! Copies the store into a folder, or brings an earlier copy up to date.
//!
//! What is new is first gathered in a scratch folder there, and verified. Putting it in place only adds to the old
//! backup until one rename makes the new index count, so at every moment the folder is one backup or the other.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

use rusqlite::Connection;

use super::check::{self, CheckReport};
use crate::{
    Damage, Error, Operator, Result, database,
    error::on,
    folder::{
        aside::set_aside,
        files,
        history::Point,
        pages,
        scratch::Scratch,
        stamp::Stamp,
        survey::{self, Index, Packed},
    },
    model::Map,
    packs::Packs,
    sql::Sql,
};

/// What a backup did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackedUp {
    /// How many blobs it holds.
    pub blobs: u64,
    /// How many bytes of index and packs had to be copied.
    pub copied: u64,
}

/// The backup that a folder holds already.
#[derive(Default)]
struct Earlier {
    stamp: Stamp,
    has_index: bool,
    /// The size of each pack that it lists, or has left behind.
    packs: Map<i64, u64>,
}

/// A verified backup that is not in place yet.
pub struct Staged {
    folder: PathBuf,
    stage: Scratch,
    earlier: Earlier,
    reached: Point,
    /// The packs that it needs, each with how much of it is in place already.
    packs: Map<i64, u64>,
    done: BackedUp,
}

impl Operator {
    /// Copies the index and its packs, as they are at one moment, into a folder that has neither, or that has an
    /// earlier backup of this store. It fails unless the copy passes [`Operator::check`]. Returns how many blobs it holds.
    #[doc(hidden)]
    pub fn backup(&self, folder: &Path) -> Result<u64> {
        files::make_folder(folder)?;
        Ok(self.stage_backup(folder, &mut |_| {})?.publish(&[])?.blobs)
    }

    /// Gathers and verifies what a backup in this folder lacks. `progress` hears of blobs checked.
    #[doc(hidden)]
    pub fn stage_backup(&self, folder: &Path, progress: &mut dyn FnMut(u64)) -> Result<Staged> {
        let _packs_stay = self.0.maintenance.lock();
        let db = self.0.database.snapshot()?;
        survey::require_writable(folder)?;
        let earlier = Earlier::find(folder, &db)?;
        let stage = Scratch::new(folder)?;
        let blobs = db.value::<i64>("SELECT count(*) FROM blocks", ())?.unwrap_or(0).unsigned_abs();
        let done = BackedUp { blobs, copied: 0 };
        let reached = Point::of(&db)?;
        let mut staged = Staged { folder: folder.to_owned(), stage, earlier, reached, packs: Map::default(), done };

        let mut report = CheckReport::default();
        check::sqlite(&db, &mut report)?;
        self.each_damaged(&db, "k.data IS NOT NULL", |_, problem| report.add(problem))?;
        let sql = "SELECT id, size FROM packs p WHERE EXISTS (SELECT 1 FROM blocks WHERE pack = p.id AND data IS NULL)";
        for (pack, size) in db.rows::<(i64, i64)>(sql, ())? {
            let blocks = Packed::in_pack(&db, pack, "")?;
            staged.add_pack(&self.0.packs, pack, size.cast_unsigned(), &blocks, &mut report)?;
        }
        // A full disk is a reason to want a backup.
        let copy = match check::copy_database(&db, &self.0.folder) {
            Err(Error::DiskFull) => check::copy_database(&db, staged.stage.path()),
            copy => copy,
        }?;
        let page_size = db.pragma_query_value(None, "page_size", |row| row.get(0))?;
        staged.add_index(&copy.path().join(database::FILE), page_size)?;
        check::derived(&db, &copy, progress, &mut report)?;
        match report.described.into_iter().next() {
            Some(first) => Err(Error::Unsound { problems: report.problems, first }),
            None => Ok(staged),
        }
    }
}

impl Earlier {
    /// Only a state that the index has been in may be replaced: any other holds something that the index never did.
    fn find(folder: &Path, source: &Connection) -> Result<Self> {
        if !survey::holds_a_store(folder)? {
            return Ok(Self::default());
        }
        let refuse =
            |why: &str| Err(Error::Request(format!("{} is not empty: {why}. Use a new folder", folder.display())));
        let index = match Index::of(folder) {
            Err(Error::Damaged { damage: Damage::Missing, .. }) => None,
            Err(error @ (Error::Damaged { .. } | Error::Database(_))) => return refuse(&format!("{error}")),
            index => index?,
        };
        let found = Stamp::read(folder)?;
        let stamp = index.as_ref().map(|index| index.stamp).or(found).unwrap_or_default();
        if stamp.reached == Point::default() || stamp.reached.root != Point::of(source)?.root {
            return refuse("it holds another node's data, or a backup of format 1");
        }
        if !stamp.reached.is_in(source)? {
            return refuse(
                "it may hold what this node lacks, since it is newer, has been written to, or dates from before a repair",
            );
        }
        let interrupted = found.is_some_and(|stamp| stamp.appending);
        let on_disk = Packs::new(folder);
        let mut packs = Map::default();
        if interrupted || index.is_none() {
            packs.extend(on_disk.on_disk()?.into_iter().map(|pack| (pack, 0)));
        }
        if let Some(Index { db, .. }) = &index {
            for finding in survey::packs(db, &on_disk)? {
                if matches!(finding.damage, Damage::Unaccounted(_)) && !interrupted {
                    return refuse(&finding.error().to_string());
                }
                if finding.damage == Damage::Foreign {
                    set_aside(folder, &finding.path)?;
                }
            }
            let listed = db.rows::<(i64, i64)>("SELECT id, size FROM packs", ())?;
            packs.extend(listed.into_iter().map(|(pack, size)| (pack, size.cast_unsigned())));
        }
        let has_index = index.is_some();
        drop(index);
        if has_index {
            database::fold_log(folder)?;
        }
        Ok(Self { stamp, has_index, packs })
    }
}

impl Staged {
    /// The scratch folder, for further files.
    pub fn path(&self) -> &Path {
        self.stage.path()
    }

    /// Stages the end of a pack if the backup's copy of the rest is sound, and else all of it.
    fn add_pack(
        &mut self,
        source: &Packs,
        pack: i64,
        size: u64,
        blocks: &[Packed],
        report: &mut CheckReport,
    ) -> Result<()> {
        let old = Packs::new(&self.folder).path(pack);
        let is_sound = |kept: &u64| {
            File::open(&old).is_ok_and(|file| {
                file.metadata().is_ok_and(|file| *kept <= file.len().min(size))
                    && blocks.iter().all(|block| block.offset >= *kept || block.read(&file, 0).is_some())
            })
        };
        let kept = self.earlier.packs.get(&pack).copied().filter(is_sound).unwrap_or(0);
        self.packs.insert(pack, kept);
        if kept < size {
            if files::length(&source.path(pack))?.is_none() {
                return Err(Error::Damaged { path: source.path(pack), damage: Damage::Missing });
            }
            let part = self.part(pack);
            files::copy_part(&source.path(pack), kept..size, &part)?.sync_all().map_err(on(&part))?;
            self.done.copied += size - kept;
            let file = File::open(&part).map_err(on(&part))?;
            for block in blocks.iter().filter(|block| block.offset >= kept && block.read(&file, kept).is_none()) {
                report.add(format!("{}: its bytes in {} are damaged", block.cid, source.path(pack).display()));
            }
        }
        Ok(())
    }

    fn part(&self, pack: i64) -> PathBuf {
        self.stage.path().join(pack.to_string())
    }

    fn add_index(&mut self, copy: &Path, page_size: u32) -> Result<()> {
        self.done.copied += if self.earlier.has_index {
            let old = self.folder.join(database::FILE);
            pages::write_difference(&old, copy, page_size, &self.stage.path().join(database::LOG))?
        } else {
            let whole = self.stage.path().join(database::FILE);
            let file = files::copy_part(copy, 0..u64::MAX, &whole)?;
            file.sync_all().and_then(|()| file.metadata()).map_err(on(&whole))?.len()
        };
        Ok(())
    }

    /// Puts the backup in place, with further files from [`Staged::path`]. A file in the way of one is set aside.
    pub fn publish(self, further: &[PathBuf]) -> Result<BackedUp> {
        let Self { folder, stage, earlier, reached, .. } = &self;
        let packs = Packs::new(folder);
        let new = Stamp { reached: *reached, base: *reached, appending: false };
        Scratch::steadily(|| {
            Stamp { appending: true, ..if earlier.has_index { earlier.stamp } else { new } }.write_durably(folder)?;
            for (&pack, &kept) in &self.packs {
                extend(&packs.path(pack), kept, &self.part(pack))?;
            }
            for name in further {
                if folder.join(name).exists() {
                    set_aside(folder, &folder.join(name))?;
                }
                files::rename(&stage.path().join(name), &folder.join(name))?;
            }
            let index = if earlier.has_index { database::LOG } else { database::FILE };
            database::remove_log(folder)?;
            files::rename(&stage.path().join(index), &folder.join(index))?;
            database::fold_log(folder)?;
            for &pack in earlier.packs.keys().filter(|pack| !self.packs.contains_key(pack)) {
                files::remove(&packs.path(pack))?;
            }
            new.write_durably(folder)
        })?;
        Ok(self.done)
    }
}

/// Makes a pack its first `kept` bytes, and then those of `part` if there is one.
fn extend(pack: &Path, kept: u64, part: &Path) -> Result<()> {
    if kept == 0 {
        return files::rename(part, pack);
    }
    if files::length(pack)? > Some(kept) {
        files::cut(pack, kept)?;
    }
    if part.exists() {
        let mut file = File::options().append(true).open(pack).map_err(on(pack))?;
        io::copy(&mut File::open(part).map_err(on(part))?, &mut file)
            .and_then(|_| file.sync_all())
            .map_err(on(pack))?;
    }
    Ok(())
}
