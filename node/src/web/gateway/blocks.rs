//! The gateway's one way to a block: through a view, and checked against its hash.

use std::cell::RefCell;

use bytes::Bytes;
use http::StatusCode;
use scrim_proto::{
    Block, Cid,
    block::{RAW, v1},
    unixfs::{Node, ReadError},
};
use scrim_storage::{Access, Error, ReadAhead, View};

use crate::http::Failure;

pub(super) struct Blocks<'a> {
    view: &'a View<'a>,
    /// The block that was read last, since it is often wanted twice in a row.
    last: RefCell<Option<Block>>,
    /// Whether the answer is a CAR, which holds no inline block and so needs none.
    for_car: bool,
}

/// Whether a CID holds its block's bytes in the place of a hash.
pub(super) fn is_inline(cid: &Cid) -> bool {
    cid.hash().code() == 0
}

/// Whether it is `bafkqaaa`, the empty block that is its own CID, by which clients probe a gateway.
fn is_probe(cid: &Cid) -> bool {
    cid.codec() == RAW && is_inline(cid) && cid.hash().size() == 0
}

pub(super) fn malformed(cid: &Cid, cause: impl std::fmt::Display) -> Failure {
    Failure::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{cid}: {cause}"))
}

impl<'a> Blocks<'a> {
    pub(super) fn new(view: &'a View<'a>) -> Self {
        Self { view, last: RefCell::default(), for_car: false }
    }

    pub(super) fn for_car(view: &'a View<'a>) -> Self {
        Self { for_car: true, ..Self::new(view) }
    }

    pub(super) fn access(&self, cid: &Cid) -> Result<Access, Failure> {
        Ok(match self.view.access(&v1(cid))? {
            _ if is_probe(cid) => Access::Open(0),
            // The size is the CID's own, and `read` still asks the gate.
            Access::Hidden if self.for_car && cid.codec() == RAW && is_inline(cid) => {
                Access::Open(cid.hash().size().into())
            }
            access => access,
        })
    }

    /// The size of a block that the subject may read.
    pub(super) fn size(&self, cid: &Cid) -> Result<u64, Failure> {
        match self.access(cid)? {
            Access::Open(size) => Ok(size),
            Access::Masked(masked) => Err(Error::Masked(masked).into()),
            Access::Hidden => Err(Failure::not_found()),
        }
    }

    pub(super) fn read_ahead(&self, ahead: &mut ReadAhead, upcoming: impl Iterator<Item = Cid>) {
        self.view.read_ahead(ahead, upcoming);
    }

    pub(super) fn read(&self, cid: &Cid) -> Result<Bytes, Failure> {
        if is_probe(cid) {
            return Ok(Bytes::new());
        }
        let cid = &v1(cid);
        if let Some(last) = self.last.borrow().as_ref().filter(|last| last.cid() == *cid) {
            return Ok(last.data().clone());
        }
        let data = self.view.read(&[*cid])?.pop().flatten().ok_or_else(Failure::not_found)?;
        let damaged = |error: scrim_proto::block::BlockError| Error::Unavailable {
            cid: Box::new(*cid),
            cause: format!("{error}: run `scrim check`"),
        };
        Ok(self.last.borrow_mut().insert(Block::verify(cid, data).map_err(damaged)?).data().clone())
    }

    /// What a block is in UnixFS, or `None` if it is something else.
    pub(super) fn node(&self, cid: &Cid) -> Result<Option<Node>, Failure> {
        match Node::read_as_written(cid, self.read(cid)?) {
            Ok(node) => Ok(Some(node)),
            Err(ReadError::NotUnixFs) => Ok(None),
            Err(error) => Err(malformed(cid, error)),
        }
    }
}
