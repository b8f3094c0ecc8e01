//! The ways to open a data folder: to write, to read and change nothing, and to repair.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, TransactionBehavior};

use crate::{
    Damage, Error, Result, Store,
    database::{self, Database},
    error::on,
    folder::{
        aside::set_aside_from,
        files,
        salvage::{Witness, salvage},
        scratch::Scratch,
        stamp::{Stamp, Stamper},
        survey::{self, Finding, Index},
    },
    packs::Packs,
    platform,
    store::Core,
};

impl Store {
    /// Opens the store in a folder, making both if need be, readable by their owner alone.
    /// An index of an earlier version is upgraded first.
    ///
    /// If the folder's files do not belong together, it fails with [`Error::Damaged`] and changes nothing. A pack
    /// that is missing or cut short fails only the reads that meet it, and every write to the packs.
    pub fn open(folder: &Path) -> Result<Self> {
        files::make_folder(folder)?;
        survey::require_writable(folder)?;
        let Some(index) = Index::of(folder)? else {
            // SQLite gives its other files the permissions of this one. Closing a second descriptor of a database
            // that is open would drop this process's locks on it, so an existing file is left alone.
            let path = folder.join(database::FILE);
            if !path.exists() {
                platform::open_private_file(&path).map_err(on(&path))?;
            }
            return Self::start(folder, Stamp::default(), Vec::new());
        };
        let is_short = |finding: &Finding| matches!(finding.damage, Damage::Missing | Damage::CutShort);
        let (short, findings): (Vec<_>, Vec<_>) =
            survey::packs(&index.db, &Packs::new(folder))?.into_iter().partition(is_short);
        if let Some(finding) = findings.iter().find(|finding| !is_left_by_a_crash(&index, finding)) {
            return Err(finding.error());
        }
        clear_up(folder, &index, &findings)?;
        if let Some(finding) = short.first() {
            tracing::warn!("{}. No large block is stored until it is back, or the folder is repaired", finding.error());
        }
        Self::resume(folder, index, short.iter().map(|finding| (finding.pack, finding.size)).collect())
    }

    /// Opens a store and changes nothing in its folder, which may be write-protected or of an earlier format. It
    /// works on a copy of the index in the temporary folder. Damage to a pack fails only the reads that meet it.
    pub fn open_read_only(folder: &Path) -> Result<Self> {
        let copy = Scratch::new(&std::env::temp_dir())?;
        for name in [database::FILE, database::LOG] {
            files::copy(&folder.join(name), &copy.path().join(name))?;
        }
        let index = Index::copied(folder, copy.path())?.ok_or_else(|| Error::NoData(folder.to_owned()))?;
        let packs = Packs::new(folder);
        let is_behind = |finding: &Finding| {
            matches!(finding.damage, Damage::Unaccounted(_)) && !is_left_by_a_crash(&index, finding)
        };
        if let Some(finding) = survey::packs(&index.db, &packs)?.into_iter().find(is_behind) {
            return Err(finding.error());
        }
        drop(index);
        let database = Database::open(&copy.path().join(database::FILE))?;
        Core::read_only(copy, database, packs).into_store()
    }

    /// Opens a folder in any state, and saves what can be saved of it. Returns the files that were set aside too.
    #[doc(hidden)]
    pub fn repair(
        folder: &Path,
        owner: Option<Witness<'_>>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<(Self, Vec<PathBuf>)> {
        survey::require_writable(folder)?;
        let mut moved = salvage(folder, owner)?;
        let index = Index::of(folder)?.ok_or_else(|| Error::NoData(folder.to_owned()))?;
        if moved.is_empty() {
            let mut findings = survey::packs(&index.db, &Packs::new(folder))?;
            findings.retain(|finding| is_left_by_a_crash(&index, finding));
            clear_up(folder, &index, &findings)?;
        }
        let store = Self::resume(folder, index, Vec::new())?;
        moved.extend(store.operator().mend(progress)?);
        Ok((store, moved))
    }

    fn resume(folder: &Path, Index { db, stamp, .. }: Index, short: Vec<(i64, u64)>) -> Result<Self> {
        drop(db);
        Self::start(folder, stamp, short)
    }

    fn start(folder: &Path, stamp: Stamp, short: Vec<(i64, u64)>) -> Result<Self> {
        let database = Database::open(&folder.join(database::FILE))?;
        Core::new(folder, database, Packs::stamped(folder, Stamper::start(folder, stamp)?, short)).into_store()
    }
}

fn is_left_by_a_crash(index: &Index, finding: &Finding) -> bool {
    matches!(finding.damage, Damage::Unaccounted(_)) && (index.was_interrupted() || index.is_unstamped())
}

/// Takes away what a crash left. Bytes are kept if no stamp vouches for a crash, or if no write can have made them.
fn clear_up(folder: &Path, index: &Index, findings: &[Finding]) -> Result<()> {
    if findings.is_empty() {
        return Ok(());
    }
    // A store that was just closed may still be ending a write, so the packs are looked at again after that.
    let mut db = Connection::open(folder.join(database::FILE))?;
    let alone = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let findings = survey::packs(&alone, &Packs::new(folder))?;
    let last_in_reach = survey::last_in_reach(&alone, &Packs::new(folder))?;
    for Finding { pack, path, size, .. } in findings.iter().filter(|finding| is_left_by_a_crash(index, finding)) {
        if index.was_interrupted() && *pack <= last_in_reach {
            files::cut(path, *size)?;
        } else {
            let place = set_aside_from(folder, path, *size)?;
            tracing::warn!(
                "{} had bytes that the index does not know: they are in {}",
                path.display(),
                place.display()
            );
        }
    }
    Ok(())
}
