//! `repair`'s work on blocks: finds the damaged ones, and gives each its origin again when a good copy comes.

use std::{fs::File, path::PathBuf};

use rusqlite::Connection;
use scrim_proto::Resource;

use crate::{
    Damage, Operator, Result, Source, Verified,
    error::on,
    folder::{
        aside::set_aside_from,
        files,
        survey::{self, Packed},
    },
    losses::{self, Loss},
    model::{BlockId, Origin},
    sql::{Hash, Key, Sql},
};

/// How many blocks are read back in one transaction.
const STEP_BLOCKS: usize = 64;

/// A file that holds a pack from an offset on.
struct Piece {
    pack: i64,
    start: u64,
    path: PathBuf,
}

impl Operator {
    /// Makes the index and the packs agree, and builds the index again. Returns the files that were set aside.
    pub(crate) fn mend(&self, progress: &mut dyn FnMut(u64)) -> Result<Vec<PathBuf>> {
        let _packs_move = self.0.maintenance.lock();
        let db = self.0.database.snapshot()?;
        let findings = survey::packs(&db, &self.0.packs)?;
        // A pack that is merely closed to this user has lost nothing.
        for path in self.0.packs.on_disk()?.into_iter().map(|pack| self.0.packs.path(pack)) {
            File::open(&path).map_err(on(&path))?;
        }
        let sql = "SELECT id FROM blocks k WHERE data IS NULL AND pack IS NOT NULL
                   AND offset + size > coalesce((SELECT size FROM packs WHERE id = k.pack), 0)";
        let mut damaged: Vec<BlockId> = db.values(sql, ())?;
        self.each_damaged(&db, "k.data IS NOT NULL OR k.pack IS NOT NULL", |block, _| damaged.push(block))?;
        // Bytes past the index are a later index's, unless they are those of blocks that are known to be lost.
        let mut is_behind = false;
        for finding in findings.iter().filter(|finding| matches!(finding.damage, Damage::Unaccounted(_))) {
            let sql = "SELECT 1 FROM lost_blocks WHERE pack = ? AND offset + size = ?";
            is_behind |= !db.any(sql, (finding.pack, files::length(&finding.path)?.map(u64::cast_signed)))?;
        }
        drop(db);

        self.0.write(|tx| {
            if is_behind {
                losses::record(tx.db, Loss::LatestWrites)?;
            }
            for &block in &damaged {
                // An exclusion would void such a blob if it came again, though it was kept before.
                if tx.db.any("SELECT 1 FROM blocks k JOIN kept_blobs USING (blob) WHERE k.id = ?", [block])? {
                    losses::record(tx.db, Loss::PartsOfIndex)?;
                }
                note_lost(tx.db, block)?;
                tx.discharge(Some(block))?;
                tx.db.run("DELETE FROM blocks WHERE id = ?", [block])?;
            }
            for finding in findings.iter().filter(|finding| !matches!(finding.damage, Damage::Unaccounted(_))) {
                let sql = "UPDATE packs SET size = (SELECT coalesce(max(offset + size), 0) FROM blocks WHERE pack = ?1 AND data IS NULL) WHERE id = ?1";
                tx.db.run(sql, [finding.pack])?;
            }
            // A good copy of a pack may yet be put back, so nothing new goes where its lost blocks were.
            tx.db.run("INSERT INTO packs (size) SELECT 0 WHERE ?", [!findings.is_empty()])?;
            tx.rebuild(progress)?;
            tx.db.values("SELECT id FROM mask_requests WHERE status = 'open'", ())?.into_iter().try_for_each(|request| tx.remask(request))
        })?;
        if !damaged.is_empty() || self.losses()?.iter().any(Loss::is_of_the_index) {
            self.0.branch()?;
        }
        let pieces = self.set_aside_unaccounted()?;
        self.read_back(&pieces)?;
        Ok(pieces.into_iter().map(|piece| piece.path).collect())
    }

    fn set_aside_unaccounted(&self) -> Result<Vec<Piece>> {
        let db = self.0.database.snapshot()?;
        let mut pieces = Vec::new();
        for pack in self.0.packs.on_disk()? {
            let start = db.value::<i64>("SELECT size FROM packs WHERE id = ?", [pack])?.unwrap_or(0).cast_unsigned();
            let path = self.0.packs.path(pack);
            if files::length(&path)? > Some(start) {
                pieces.push(Piece { pack, start, path: set_aside_from(&self.0.folder, &path, start)? });
            }
        }
        self.0.packs.close_files();
        Ok(pieces)
    }

    /// Stores the lost blocks that are sound where they used to lie, in a pack or in a piece of one.
    fn read_back(&self, pieces: &[Piece]) -> Result<()> {
        let sql =
            "SELECT multihash, codec, pack, offset, size FROM lost_blocks WHERE pack IS NOT NULL ORDER BY pack, offset";
        let lost: Vec<(Hash, i64, i64, i64, u32)> = self.0.database.snapshot()?.rows(sql, ())?;
        let read = |(hash, codec, pack, offset, size): &(Hash, i64, i64, i64, u32)| {
            let block = Packed { cid: hash.cid(*codec), offset: offset.cast_unsigned(), size: *size };
            let in_place = Piece { pack: *pack, start: 0, path: self.0.packs.path(*pack) };
            let mut pieces = pieces.iter().filter(|piece| piece.pack == *pack).chain([&in_place]);
            pieces.find_map(|piece| block.read(&File::open(&piece.path).ok()?, piece.start)).map(Verified::new)
        };
        lost.chunks(STEP_BLOCKS)
            .try_for_each(|step| self.store(Source::Pull, step.iter().filter_map(read).collect()).map(drop))
    }

    /// Gives each lost block that is held again the origin that it had, and returns how many there were.
    #[doc(hidden)]
    pub fn restore_origins(&self) -> Result<u64> {
        self.0.write(|tx| {
            let restored = tx.db.run(
                "UPDATE blocks SET origin = iif(blocks.origin > ?, max(blocks.origin, l.origin), l.origin),
                                   approved = iif(blocks.approved = 0, l.approved, blocks.approved), received = l.received
                 FROM lost_blocks l JOIN blobs b USING (multihash, codec) WHERE blocks.id = b.block AND blocks.blob = b.id",
                [Origin::Peer],
            )?;
            if restored > 0 {
                let sql = "DELETE FROM lost_blocks WHERE (multihash, codec) IN (SELECT b.multihash, b.codec FROM blocks k JOIN blobs b ON b.id = k.blob)";
                tx.db.run(sql, ())?;
                tx.rebuild(&mut |_| {})?;
            }
            Ok(restored as u64)
        })
    }
}

fn note_lost(db: &Connection, block: BlockId) -> Result<()> {
    let sql = "SELECT p.key, r.path FROM blocks k JOIN blobs b ON b.id = k.blob
               JOIN resources r ON r.id = coalesce(b.resource, (
                   SELECT l.resource FROM blob_visibility v JOIN labels l ON l.id = v.label
                   WHERE v.blob IN (b.id, b.twin) ORDER BY l.standing DESC LIMIT 1))
               JOIN principals p ON p.id = r.space WHERE k.id = ?";
    let resource =
        db.row::<(Key, String)>(sql, [block])?.and_then(|(Key(space), path)| Resource::new(space, &path).ok());
    db.run(
        "INSERT OR IGNORE INTO lost_blocks
         SELECT b.multihash, b.codec, k.origin, k.approved, k.received, k.size, k.pack, k.offset, ?
         FROM blocks k JOIN blobs b ON b.id = k.blob WHERE k.id = ?",
        (resource.map(|resource| resource.to_string()), block),
    )
    .map(drop)
}
