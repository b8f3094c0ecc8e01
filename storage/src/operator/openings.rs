//! Which blobs a write opens, and to whom: the gate's verdicts before it, compared with those after it.
//!
//! The index only suggests which blobs and readers to ask about. Both verdicts are given under the rights that a reader
//! has afterwards, since a grant or a site is asked for by name, and what is left is what the write's records do.
//! Masks are left out: one may be lifted.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use scrim_proto::{Cid, Kind, Principal, Resource};

use super::audience::{Reader, members_of};
use crate::{
    Result, Standing, Status, Subject, View, exclusions,
    gate::Rights,
    index::Changes,
    model::{BlobId, BlobRow, KeyId, Label, LabelId, Map, Set, select_blobs},
    sql::Sql,
};

/// A blob that some can read after a write, and cannot before it.
#[derive(Debug, Clone)]
pub struct Opening {
    /// Which. One that is not held opens on the nodes that hold it.
    pub blob: Cid,
    /// To whom.
    pub readers: Vec<Reader>,
    /// The file that it is part of, if the write's own text adds a link to that.
    pub link: Option<Cid>,
    /// The documents by which the public reads it afterwards.
    pub public_at: Vec<Resource>,
    /// Whose it was.
    pub was: Was,
}

/// What a blob was to the signer of a write that opens it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Was {
    /// It is not held, or nothing says who may read it.
    Unknown,
    /// The signer could read it, as part of this document.
    Readable(Resource),
    /// It is for others.
    Withheld,
}

/// A blob that may have a new reader.
struct Suspect {
    id: BlobId,
    /// Its row and its twin's before the write. Whoever read either had the bytes.
    before: Vec<BlobRow>,
    /// Its row afterwards; or, if it is not held, that of the blob whose records would flow to it.
    after: BlobRow,
    link: Option<Cid>,
    readers: BTreeSet<Reader>,
}

/// The index before a write and after it.
pub(super) struct Comparison<'a> {
    before: View<'a>,
    after: View<'a>,
    signed: BTreeSet<BlobId>,
    attached: Set<BlobId>,
    /// The accounts that the write makes a grant to, and their agents.
    grantees: Set<KeyId>,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(before: View<'a>, after: View<'a>, written: &[Cid], attached: &[Cid]) -> Result<Self> {
        let rows = |cids: &[Cid]| -> Result<Vec<BlobRow>> {
            cids.iter().filter_map(|cid| BlobRow::find(&after.db, cid).transpose()).collect()
        };
        let signed: BTreeSet<BlobId> =
            rows(written)?.iter().filter(|row| !row.is_file_block()).map(|row| row.id).collect();
        let attached = file_blocks(&after.db, rows(attached)?)?.iter().map(|row| row.id).collect();
        let mut grantees = Set::default();
        for blob in &signed {
            grantees.extend(after.db.values::<KeyId>(
                "SELECT delegate FROM capabilities WHERE blob = ?1
                 UNION ALL SELECT a.delegate FROM capabilities c JOIN capabilities a ON a.issuer = c.delegate
                 WHERE c.blob = ?1 AND a.role = 'AGENT' AND NOT a.revoked",
                [blob],
            )?);
        }
        Ok(Self { before, after, signed, attached, grantees })
    }

    /// The openings, with the roots of files first.
    pub(super) fn openings(mut self, changes: &Changes, signer: Principal) -> Result<Vec<Opening>> {
        self.look_as(Rights::of(&self.after.db, &Subject::public())?);
        let mut suspects = self.suspects(changes)?;
        if suspects.is_empty() {
            return Ok(Vec::new());
        }
        self.ask_as(&[Reader::Public], suspects.iter_mut())?;
        self.ask_on_the_web(&mut suspects)?;
        self.ask_members(&mut suspects)?;

        self.look_as(Rights::of(&self.after.db, &Subject::account(signer))?);
        let mut openings = Vec::new();
        for suspect in suspects.into_iter().filter(|suspect| !suspect.readers.is_empty()) {
            let sql =
                "SELECT 1 FROM blob_links k JOIN blobs b ON b.id = k.source WHERE k.target = ? AND b.type = 'DagPB'";
            let order = (self.after.db.any(sql, [suspect.id])?, !suspect.after.is_file_block());
            openings.push((order, self.describe(suspect)?));
        }
        openings.sort_by_key(|(order, opening)| (*order, opening.blob));
        Ok(openings.into_iter().map(|(_, opening)| opening).collect())
    }

    fn look_as(&mut self, mut rights: Rights) {
        rights.masking = false;
        let rights = std::sync::Arc::new(rights);
        self.before.set_rights(rights.clone());
        self.after.set_rights(rights);
    }

    /// Every blob whose records the write has changed, less what the write itself brings.
    fn suspects(&self, changes: &Changes) -> Result<Vec<Suspect>> {
        let db = &self.after.db;
        let mut changed: BTreeSet<BlobId> = changes.touched.iter().copied().collect();
        for resource in &changes.withdrawn {
            // A document's new state bears on its Refs. A grant bears on all that its grantees have signed.
            changed.extend(db.values::<BlobId>(
                "SELECT v.blob FROM labels l JOIN blob_visibility v ON v.label = l.id
                 WHERE l.resource = ? AND (l.type = ? OR ?)",
                (resource, Kind::Ref.name(), !self.grantees.is_empty()),
            )?);
        }

        let mut suspects = Vec::new();
        let mut linked: Map<BlobId, Cid> = Map::default();
        for &source in &self.signed {
            let source = BlobRow::get(db, source)?;
            for root in self.new_links(&source)? {
                let link = root.id.cid(db)?;
                for block in file_blocks(db, vec![root])? {
                    linked.entry(block.id).or_insert(link);
                    if block.status != Status::Indexed {
                        suspects.push(self.suspect(&block, source, Some(link))?);
                    }
                }
            }
        }
        for id in changed.into_iter().filter(|id| !self.signed.contains(id) && !self.attached.contains(id)) {
            let row = BlobRow::get(db, id)?;
            let suspect = self.suspect(&row, row, linked.get(&id).copied())?;
            if self.is_grantees_own(&suspect)? {
                continue;
            }
            // Its links now count where they were set aside, which this node cannot see of a file that it lacks.
            if suspect.link.is_none() && suspect.before.iter().any(|old| old.standing < row.standing) {
                for missing in linked_files(db, id)?.iter().filter(|target| target.status == Status::Missing) {
                    suspects.push(self.suspect(missing, row, None)?);
                }
            }
            suspects.push(suspect);
        }
        Ok(suspects)
    }

    fn suspect(&self, blob: &BlobRow, after: BlobRow, link: Option<Cid>) -> Result<Suspect> {
        let before = self.before.db.rows(select_blobs!("FROM blobs b WHERE id IN (?, ?)"), (blob.id, blob.twin))?;
        Ok(Suspect { id: blob.id, before, after, link, readers: BTreeSet::new() })
    }

    /// The files that a new blob links to, less those that came with it and those that its history links to.
    fn new_links(&self, source: &BlobRow) -> Result<Vec<BlobRow>> {
        let mut links = Vec::new();
        for target in linked_files(&self.after.db, source.id)? {
            let linking: Vec<BlobId> = self.after.db.values(
                "SELECT k.source FROM blob_links k CROSS JOIN blob_visibility own CROSS JOIN blob_visibility v
                 WHERE k.target = ? AND own.blob = ? AND v.blob = k.source AND v.label = own.label",
                (target.id, source.id),
            )?;
            if !self.attached.contains(&target.id) && linking.iter().all(|blob| self.signed.contains(blob)) {
                links.push(target);
            }
        }
        Ok(links)
    }

    /// Whether it is nobody's but a grantee's. A grant asks for what its delegate has written to take effect.
    fn is_grantees_own(&self, Suspect { before, after, .. }: &Suspect) -> Result<bool> {
        if self.grantees.is_empty() {
            return Ok(false);
        }
        let mut signers = Vec::from_iter(after.signer);
        for row in before {
            signers.extend(self.before.records(row)?.iter().map(|(label, _)| label.signer));
        }
        if signers.is_empty() {
            return Ok(after.floor(&self.after.db)? == Standing::Foreign);
        }
        Ok(signers.iter().all(|signer| self.grantees.contains(signer)))
    }

    /// Notes the suspects that open to those whose rights the views have.
    fn ask_as<'s>(&self, readers: &[Reader], suspects: impl Iterator<Item = &'s mut Suspect>) -> Result<()> {
        for suspect in suspects {
            if !self.was_open(suspect)? && self.after.is_open(&suspect.after)? {
                suspect.readers.extend(readers.iter().cloned());
            }
        }
        Ok(())
    }

    fn was_open(&self, suspect: &Suspect) -> Result<bool> {
        suspect.before.iter().try_fold(false, |open, row| Ok(open || self.before.is_open(row)?))
    }

    /// Peers keep what was unpublished, but it is private now, and must not return to the web unasked.
    fn ask_on_the_web(&mut self, suspects: &mut [Suspect]) -> Result<()> {
        self.look_as(Rights::of(&self.after.db, &Subject::public().on_web())?);
        for suspect in suspects.iter_mut().filter(|suspect| suspect.readers.is_empty()) {
            if self.counting_before(suspect)?.iter().any(|label| label.audience != KeyId::PUBLIC) {
                self.ask_as(&[Reader::Public], [suspect].into_iter())?;
            }
        }
        Ok(())
    }

    /// Asks about the members of each space that a newly counting record is for, and about the excluded.
    fn ask_members(&mut self, suspects: &mut [Suspect]) -> Result<()> {
        let mut doubtful = Vec::new();
        let mut earlier: Map<LabelId, Label> = Map::default();
        let mut added: Map<LabelId, Label> = Map::default();
        for suspect in suspects.iter_mut().filter(|suspect| suspect.readers.is_empty()) {
            let counted = self.counting_before(suspect)?;
            let mut counting = counting(&self.after, &suspect.after)?;
            counting.retain(|label| counted.iter().all(|old| old.id != label.id));
            if !counting.is_empty() {
                earlier.extend(counted.into_iter().map(|label| (label.id, label)));
                added.extend(counting.into_iter().map(|label| (label.id, label)));
                doubtful.push(suspect);
            }
        }

        let db = &self.after.db;
        let mut readers = members_of(db, added.values().map(|label| label.audience))?;
        let places = |labels: &Map<LabelId, Label>| -> Result<BTreeSet<Resource>> {
            labels.values().map(|label| Ok(label.place.resource(db)?.folded())).collect()
        };
        let (from, to) = (places(&earlier)?, places(&added)?);
        for exclusion in exclusions::in_force(db)? {
            let top = exclusion.resource.folded();
            if from.iter().any(|place| top.contains(place)) && !to.iter().all(|place| top.contains(place)) {
                readers.insert(exclusion.client.into());
            }
        }

        // Those whose rights are the same in the spaces at stake are asked about once.
        let spaces: Set<KeyId> = earlier.values().chain(added.values()).map(|label| label.audience).collect();
        let mut alike: BTreeMap<[u8; 32], (Rights, Vec<Reader>)> = BTreeMap::new();
        for reader in readers {
            let mut rights = reader.rights(db)?;
            rights.grants.retain(|space, _| spaces.contains(space));
            let rights = rights.keyed();
            alike.entry(rights.key).or_insert((rights, Vec::new())).1.push(reader);
        }
        for (rights, readers) in alike.into_values() {
            self.look_as(rights);
            self.ask_as(&readers, doubtful.iter_mut().map(|suspect| &mut **suspect))?;
        }
        Ok(())
    }

    fn counting_before(&self, suspect: &Suspect) -> Result<Vec<Label>> {
        let labels = suspect.before.iter().map(|row| counting(&self.before, row));
        Ok(labels.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The views must have the signer's rights.
    fn describe(&self, suspect: Suspect) -> Result<Opening> {
        let db = &self.after.db;
        let mut was = Was::Unknown;
        for row in &suspect.before {
            for (label, counts) in self.before.records(row)? {
                if counts && self.before.opened(label.id)?.is_some() {
                    was = Was::Readable(label.place.resource(db)?);
                } else if was == Was::Unknown {
                    was = Was::Withheld;
                }
            }
        }
        let public = counting(&self.after, &suspect.after)?.into_iter().filter(|label| label.audience == KeyId::PUBLIC);
        Ok(Opening {
            blob: suspect.id.cid(db)?,
            readers: suspect.readers.into_iter().collect(),
            link: suspect.link,
            public_at: public.map(|label| label.place.resource(db)).collect::<Result<_>>()?,
            was,
        })
    }
}

/// The labels of those of a blob's records that count.
fn counting(view: &View<'_>, row: &BlobRow) -> Result<Vec<Label>> {
    Ok(view.records(row)?.into_iter().filter_map(|(label, counts)| counts.then_some(label)).collect())
}

fn linked_files(db: &Connection, source: BlobId) -> Result<Vec<BlobRow>> {
    let sql = select_blobs!("FROM blobs b WHERE id IN (SELECT target FROM blob_links WHERE source = ?)");
    Ok(db.rows::<BlobRow>(sql, [source])?.into_iter().filter(BlobRow::is_file_block).collect())
}

/// Every block of some files, held or not.
fn file_blocks(db: &Connection, mut pending: Vec<BlobRow>) -> Result<Vec<BlobRow>> {
    let mut seen = Set::default();
    let mut blocks = Vec::new();
    while let Some(row) = pending.pop() {
        if seen.insert(row.id) {
            pending.extend(linked_files(db, row.id)?);
            blocks.push(row);
        }
    }
    Ok(blocks)
}
