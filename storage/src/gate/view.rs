//! Reading blobs, in batches, through the gate.

use std::{
    cell::{OnceCell, RefCell},
    rc::Rc,
    sync::Arc,
};

use bytes::Bytes;
use scrim_proto::{Cid, Resource, Space};

use super::{Allowlist, ReadAhead, Rights, Verdict, decide::Opened, sieve::Sieve};
use crate::{
    Error, Masked, Result,
    database::Snapshot,
    model::{BlobRow, BlockId, LabelId, Map, Place, found},
    sql::Sql,
    store::Core,
};

/// A block that a peer asks for.
#[derive(Debug, Clone, Copy)]
pub struct Wanted {
    /// Which.
    pub cid: Cid,
    /// Its bytes are read if there are at most this many.
    pub up_to: usize,
}

/// What a peer is told of one block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Lookup {
    /// It is not here, or not for this peer.
    Absent,
    /// It is here, and larger than was asked for.
    Present,
    /// Its bytes.
    Block(Bytes),
}

/// What a subject that can be told of masks is told of one block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Access {
    /// It is not here, or not for this subject.
    Hidden,
    /// The subject could read it but for these masks.
    Masked(Vec<Masked>),
    /// The subject may read it. It has this many bytes.
    Open(u64),
}

/// What one subject may read, at one moment. To it, no other blob exists.
pub struct View<'a> {
    pub(crate) core: &'a Core,
    pub(crate) db: Snapshot<'a>,
    pub(crate) rights: Arc<Rights>,
    /// The labels met so far; `None` for those that are not for this subject.
    pub(super) labels: RefCell<Map<LabelId, Option<Rc<Opened>>>>,
    pub(super) sieve: OnceCell<Arc<Sieve>>,
}

impl<'a> View<'a> {
    pub(crate) fn new(core: &'a Core, db: Snapshot<'a>, rights: Arc<Rights>) -> Self {
        Self { core, db, rights, labels: RefCell::default(), sieve: OnceCell::new() }
    }

    /// The same moment, with other rights.
    pub(crate) fn with_rights(self, rights: Rights) -> Self {
        Self::new(self.core, self.db, Arc::new(rights))
    }

    /// The same, in place.
    pub(crate) fn set_rights(&mut self, rights: Arc<Rights>) {
        self.rights = rights;
        self.labels.get_mut().clear();
        self.sieve.take();
    }

    /// Answers a peer's wants in order, and stops after the one that brings the bytes read to `budget`.
    ///
    /// A block that fails its check or its read for any reason is absent.
    pub fn lookup(&self, wants: &[Wanted], budget: usize, mut allowlist: Option<&mut Allowlist>) -> Vec<Lookup> {
        let (mut answers, mut spent) = (Vec::with_capacity(wants.len()), 0);
        let mut ahead = ReadAhead::default();
        for (at, Wanted { cid, up_to }) in wants.iter().enumerate() {
            let answer = || -> Result<Lookup> {
                let Some(block) = self.open_block(cid, allowlist.as_deref_mut())? else { return Ok(Lookup::Absent) };
                if *up_to < scrim_proto::block::MAX_BLOCK_BYTES && self.size(block)? > *up_to as u64 {
                    return Ok(Lookup::Present);
                }
                let whole = wants[at..].iter().take_while(|want| want.up_to >= scrim_proto::block::MAX_BLOCK_BYTES);
                self.read_ahead(&mut ahead, whole.map(|want| want.cid));
                self.core.packs.read(&self.db, block, cid).map(Lookup::Block)
            };
            let answer = { answer }().unwrap_or_else(|error| {
                tracing::warn!("{cid} is refused: {error}");
                Lookup::Absent
            });
            spent += if let Lookup::Block(data) = &answer { data.len() } else { 0 };
            answers.push(answer);
            if spent >= budget {
                break;
            }
        }
        answers
    }

    /// For each CID, whether the subject may read it.
    pub fn readable(&self, cids: &[Cid]) -> Result<Vec<bool>> {
        cids.iter().map(|cid| Ok(self.open_block(cid, None)?.is_some())).collect()
    }

    /// Whether the subject may read a block, is kept from it by masks, or does not know of it.
    pub fn access(&self, cid: &Cid) -> Result<Access> {
        let Some(row) = BlobRow::find(&self.db, cid)? else { return Ok(Access::Hidden) };
        Ok(match self.verdict(&row)? {
            Verdict::Hidden => Access::Hidden,
            Verdict::Masked(masks) => Access::Masked(Masked::each(cid, masks).collect()),
            Verdict::Open => Access::Open(self.size(found(row.block)?)?),
        })
    }

    /// The bytes of each block, or `None` for one that does not exist for the subject.
    ///
    /// If any is masked, the whole read fails with [`Error::Masked`], which lists them all.
    pub fn read(&self, cids: &[Cid]) -> Result<Vec<Option<Bytes>>> {
        let (mut blocks, mut masked) = (Vec::new(), Vec::new());
        for cid in cids {
            let row = BlobRow::find(&self.db, cid)?;
            blocks.push(match row.map(|row| self.verdict(&row)).transpose()? {
                Some(Verdict::Open) => row.and_then(|row| row.block),
                Some(Verdict::Masked(masks)) => {
                    masked.extend(Masked::each(cid, masks));
                    None
                }
                _ => None,
            });
        }
        if !masked.is_empty() {
            return Err(Error::Masked(masked));
        }
        let read =
            |(cid, block): (_, Option<_>)| block.map(|block| self.core.packs.read(&self.db, block, cid)).transpose();
        cids.iter().zip(blocks).map(read).collect()
    }

    /// Whether the subject may read the private documents at a resource. That is also who may write there.
    pub fn is_member_at(&self, resource: &Resource) -> Result<bool> {
        let place = Place::find(&self.db, resource)?;
        Ok(place.is_some_and(|place| self.rights.knows(&place) && self.rights.grant_for(place.space, &place).is_some()))
    }

    /// Whether the subject is a member anywhere in a space.
    pub fn is_member_of(&self, space: Space) -> Result<bool> {
        let Some(home) = Place::find(&self.db, &Resource::home(space))? else { return Ok(false) };
        let mut tops = self
            .rights
            .grants
            .get(&home.space)
            .into_iter()
            .flatten()
            .map(|grant| Place { space: home.space, path: grant.path.clone() });
        Ok(tops.any(|top| self.rights.knows(&top) && self.rights.grant_for(top.space, &top).is_some()))
    }

    fn open_block(&self, cid: &Cid, allowlist: Option<&mut Allowlist>) -> Result<Option<BlockId>> {
        let Some(row) = BlobRow::find(&self.db, cid)? else { return Ok(None) };
        let open = allowlist.is_some_and(|allowlist| allowlist.take(self, row.id)) || self.is_open(&row)?;
        Ok(row.block.filter(|_| open))
    }

    fn size(&self, block: BlockId) -> Result<u64> {
        Ok(found(self.db.value::<u32>("SELECT size FROM blocks WHERE id = ?", [block])?)?.into())
    }
}
