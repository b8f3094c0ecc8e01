//! The link guard's bookkeeping: each label's rating, and each blob's highest standing.

use rusqlite::{Connection, Row};
use scrim_proto::{Cid, Kind, Space};

use super::{
    Tx,
    authority::{Anchor, Rating},
    reach::Reach,
};
use crate::{
    Error, Result, Standing, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, LabelId, Map, Origin, Place, ResourceId, Set, found},
    sql::{Sql, Text},
};

/// A row of `labels`.
struct Rated {
    id: LabelId,
    resource: ResourceId,
    anchor: Anchor,
    rating: Rating,
}

impl Rated {
    fn get(db: &Connection, id: LabelId) -> Result<Self> {
        found(db.row(
            "SELECT l.id, l.resource, l.signer, l.type, r.space, r.path, l.series, l.basis, l.kept,
                    l.standing, l.writer_path, l.void, l.former, l.barred
             FROM labels l JOIN resources r ON r.id = l.resource WHERE l.id = ?",
            [id],
        )?)
    }
}

impl TryFrom<&Row<'_>> for Rated {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            id: row.get(0)?,
            resource: row.get(1)?,
            anchor: Anchor {
                signer: row.get(2)?,
                kind: row.get::<_, Text<Kind>>(3)?.0,
                place: Place { space: row.get(4)?, path: row.get(5)? },
                series: row.get(6)?,
                basis: row.get(7)?,
                kept: row.get(8)?,
            },
            rating: Rating {
                standing: row.get(9)?,
                writer_path: row.get(10)?,
                void: row.get(11)?,
                former: row.get(12)?,
                barred: row.get(13)?,
            },
        })
    }
}

impl Tx<'_> {
    /// Raises the standing that a record needs in order to count on a blob and on its twin.
    pub(super) fn raise_standing(&mut self, row: &BlobRow, standing: Standing) -> Result<()> {
        for blob in [row.id].into_iter().chain(row.twin) {
            if self.db.run("UPDATE blobs SET standing = ?1 WHERE id = ?2 AND standing < ?1", (standing, blob))? > 0 {
                self.withdraw_blob(blob)?;
            }
        }
        Ok(())
    }

    /// The same for bytes of a new origin. That sets a former member's records aside, though they may have raised the
    /// standing as far already.
    pub(super) fn raise_floor(&mut self, row: &BlobRow, origin: Origin) -> Result<()> {
        let sql = "SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND l.former";
        for blob in [row.id].into_iter().chain(row.twin) {
            if origin.floor() > Standing::Foreign && self.db.any(sql, [blob])? {
                self.withdraw_blob(blob)?;
            }
        }
        self.raise_standing(row, origin.floor())
    }

    /// Whether a new record of this weight can decide if another counts, other than by raising a blob's standing.
    pub(super) fn may_contest(&mut self, weight: Standing) -> Result<bool> {
        if weight == Standing::Foreign && self.cuts()?.is_empty() {
            return Ok(false);
        }
        let sql = "SELECT 1 FROM labels INDEXED BY contestable_labels WHERE former OR barred != '' OR writer_path IS NOT NULL";
        let is_any = self.is_any_contestable.map_or_else(|| self.db.any(sql, ()), Ok)?;
        Ok(*self.is_any_contestable.insert(is_any))
    }

    /// Notes that a new record may have set aside one of a path writer, a former member or an excluded account.
    pub(super) fn contest(&mut self, row: &BlobRow, new: LabelId) -> Result<()> {
        let sql = "SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND v.label != ?
                   AND (l.barred != '' OR l.standing < ? AND (l.former AND NOT l.void OR l.writer_path IS NOT NULL))";
        let pair = || [row.id].into_iter().chain(row.twin);
        for blob in pair() {
            if self.db.any(sql, (blob, new, row.standing))? {
                return pair().try_for_each(|blob| self.withdraw_blob(blob));
            }
        }
        Ok(())
    }

    /// Works out a blob's standing again, after one of its records changed or went.
    pub(super) fn reweigh(&mut self, blob: BlobId) -> Result<()> {
        let (before, twin): (Standing, Option<BlobId>) =
            found(self.db.row("SELECT standing, twin FROM blobs WHERE id = ?", [blob])?)?;
        let pair = || [blob].into_iter().chain(twin);
        let mut standing = Standing::Foreign;
        for blob in pair() {
            let sql =
                "SELECT l.resource, l.weight FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ?";
            for (resource, weight) in self.db.rows(sql, [blob])? {
                self.changes.narrowed = true;
                self.withdraw(resource);
                standing = standing.max(weight);
            }
        }
        if standing == Standing::Foreign {
            standing = BlobRow::get(self.db, blob)?.floor(self.db)?;
        }
        for blob in pair().filter(|_| standing != before) {
            self.db.run("UPDATE blobs SET standing = ? WHERE id = ?", (standing, blob))?;
        }
        Ok(())
    }

    /// Notes that an account's rights have changed. Its labels follow once, before the transaction ends.
    pub(super) fn rate_again(&mut self, account: KeyId, reach: Reach) {
        self.known.forget(account);
        self.unrated.insert((account, reach));
    }

    /// Brings the labels up to their signers' rights, and with them blobs' standing, documents and quotas.
    pub(super) fn update_ratings(&mut self) -> Result<()> {
        let mut blobs: Vec<BlobId> = Vec::new();
        let mut documents = Set::default();
        let mut unrated: Map<KeyId, Set<Reach>> = Map::default();
        for (account, reach) in std::mem::take(&mut self.unrated) {
            unrated.entry(account).or_default().insert(reach);
        }
        for (account, reaches) in unrated {
            for (label, near) in self.labels_reached(account, &reaches)? {
                let label = Rated::get(self.db, label)?;
                let rating = self.rate(&label.anchor, near)?;
                // Records that came from another label were rated by that one.
                let merged = self.merged.remove(&label.id);
                if rating == label.rating && !merged {
                    continue;
                }
                let reached = self.set_rating(&label, &rating, merged)?;
                blobs.extend(reached);
                if merged || rating.void != label.rating.void {
                    self.follow_voiding(&label, rating.void)?;
                    documents.extend((label.anchor.kind == Kind::Ref).then_some(label.resource));
                }
            }
            if reaches.contains(&Reach::All) && self.writes_at_home(account)? {
                self.discharge_anchors(account)?;
            }
            // Each of a delegate's agents has all of its chains, which are too many to keep.
            self.known.forget(account);
        }
        blobs.sort_unstable();
        blobs.dedup();
        blobs.into_iter().try_for_each(|blob| self.reweigh(blob))?;
        let mut documents = Vec::from_iter(documents);
        documents.sort_unstable();
        documents.into_iter().try_for_each(|resource| self.restate_document(resource))
    }

    /// Stores a label's new rating, and returns the blobs on which that may decide which records count.
    fn set_rating(&mut self, label: &Rated, rating: &Rating, merged: bool) -> Result<Vec<BlobId>> {
        let Rating { standing, writer_path, void, former, barred } = rating;
        self.db.run(
            "UPDATE labels SET standing = ?, writer_path = ?, void = ?, former = ?, barred = ? WHERE id = ?",
            (standing, writer_path, void, former, barred, label.id),
        )?;
        self.is_any_contestable = None;
        self.rank_again(label.id)?;
        // A stranger's record decides nothing for the others on a blob.
        let is_a_strangers = |rating: &Rating| rating.standing == Standing::Foreign && !rating.former;
        if !merged && is_a_strangers(&label.rating) && is_a_strangers(rating) {
            self.changes.narrowed = true;
            self.withdraw(label.resource);
            return Ok(Vec::new());
        }
        let blobs: Vec<BlobId> = self.db.values("SELECT blob FROM blob_visibility WHERE label = ?", [label.id])?;
        if *standing > Standing::Foreign && (merged || label.rating.standing == Standing::Foreign) {
            for &blob in &blobs {
                self.discharge(BlobRow::get(self.db, blob)?.block)?;
            }
        }
        Ok(blobs)
    }

    /// Follows a label's becoming void, or counting again.
    fn follow_voiding(&mut self, label: &Rated, void: bool) -> Result<()> {
        let Anchor { kind, place, .. } = &label.anchor;
        if *kind == Kind::Ref && place.path.is_empty() {
            self.rehomed.insert(place.space);
        }
        let is_version = matches!(kind, Kind::Comment | Kind::Contact);
        if void && !is_version {
            return Ok(());
        }
        for anchor in self.db.values("SELECT blob FROM blob_visibility WHERE label = ? AND own", [label.id])? {
            self.changes.touched.push(anchor);
            if is_version {
                self.restate_version(anchor, label.resource, void)?;
            }
        }
        Ok(())
    }

    /// Stops counting what a home space's writer signed before its grant came: afterwards it would have been free.
    fn discharge_anchors(&mut self, account: KeyId) -> Result<()> {
        let blocks: Vec<BlockId> = self.db.values(
            "SELECT b.block FROM labels l JOIN blob_visibility v ON v.label = l.id JOIN blobs b ON b.id = v.blob
             WHERE l.signer = ? AND l.standing = ? AND NOT l.void AND v.own",
            (account, Standing::Foreign),
        )?;
        blocks.into_iter().try_for_each(|block| self.discharge(Some(block)))
    }

    /// Follows a space's becoming, or ceasing to be, a home space.
    pub(crate) fn home_changed(&mut self, space: Space) -> Result<()> {
        self.changes.rights = true;
        let Some(space) = KeyId::find(self.db, &space)? else { return Ok(()) };
        for account in self.db.values("SELECT account FROM grantees WHERE space = ?1 UNION SELECT ?1", [space])? {
            self.rate_again(account, Reach::All);
        }
        Ok(())
    }

    /// Notes that a held blob has come again, from a source that may be more trusted than its first.
    pub(super) fn raise_origin(&mut self, row: &BlobRow, block: BlockId, origin: Origin) -> Result<()> {
        if self.db.run("UPDATE blocks SET origin = ?1 WHERE id = ?2 AND origin < ?1", (origin, block))? == 0 {
            return Ok(());
        }
        self.raise_floor(row, origin)?;
        if origin == Origin::Operator {
            self.discharge(Some(block))?;
        }
        self.reanchor(row)
    }

    /// Gives an anchor a member's standing, or takes that back.
    pub(crate) fn approve(&mut self, cid: &Cid, approved: bool) -> Result<()> {
        let row = BlobRow::find(self.db, cid)?.filter(|row| row.status != Status::Missing);
        let row = row.ok_or_else(|| Error::Request(format!("{cid} is not held here")))?;
        if !matches!(row.kind, Some(Kind::Ref | Kind::Comment | Kind::Profile)) {
            return Err(Error::Request(format!(
                "{cid} is not a Ref, a Comment or a Profile: `scrim why {cid}` names its anchors"
            )));
        }
        match self.db.run("UPDATE blocks SET approved = ?1 WHERE id = ?2 AND approved != ?1", (approved, row.block))? {
            0 => Ok(()),
            _ => self.reanchor(&row),
        }
    }
}
