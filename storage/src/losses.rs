//! What a repair could not bring back. While there is any, the node does not serve.

use rusqlite::Connection;
use scrim_proto::{Cid, Principal, Resource};
use serde::{Deserialize, Serialize};

use crate::{
    Operator, Result, settings,
    sql::{Hash, Sql, Text},
};

const SETTING: &str = "losses";

/// Something that a damaged folder has lost.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Loss {
    /// The whole index.
    Index,
    /// Some pages of the index.
    PartsOfIndex,
    /// What was written after the index that is left.
    LatestWrites,
    /// The key of this peer id.
    PeerKey(String),
    /// The account key of this name.
    AccountKey(String, Principal),
    /// A blob, with a resource that it was part of. Any blob may be what keeps another closed.
    #[serde(skip)]
    Blob(Cid, Option<Resource>),
}

impl Loss {
    /// Whether origins, masks and exclusions may have gone with it, and blobs that nobody can list.
    pub fn is_of_the_index(&self) -> bool {
        matches!(self, Self::Index | Self::PartsOfIndex | Self::LatestWrites)
    }
}

impl std::fmt::Display for Loss {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const DECISIONS: &str = "origins, masks, exclusions, home spaces and settings";
        match self {
            Self::Index => write!(f, "the index, and with it all {DECISIONS}"),
            Self::PartsOfIndex => write!(f, "parts of the index, which may have held blobs, {DECISIONS}"),
            Self::LatestWrites => write!(f, "the latest writes, which may have been blobs, {DECISIONS}"),
            Self::PeerKey(id) => write!(f, "the key of peer id {id}: this node now has another"),
            Self::AccountKey(name, account) => write!(f, "the key named {name}, of {account}"),
            Self::Blob(cid, Some(resource)) => write!(f, "the blob {cid}, of {resource}"),
            Self::Blob(cid, None) => write!(f, "the blob {cid}"),
        }
    }
}

pub(crate) fn record(db: &Connection, loss: Loss) -> Result<()> {
    let mut losses: Vec<Loss> = settings::read(db, SETTING)?;
    if !losses.contains(&loss) {
        losses.push(loss);
    }
    settings::write(db, SETTING, &losses)
}

impl Operator {
    /// What a repair found lost, until [`Operator::accept_losses`].
    pub fn losses(&self) -> Result<Vec<Loss>> {
        let db = self.0.database.snapshot()?;
        let mut losses: Vec<Loss> = settings::read(&db, SETTING)?;
        let blobs =
            db.rows::<(Hash, i64, Option<Text<Resource>>)>("SELECT multihash, codec, resource FROM lost_blocks", ())?;
        losses.extend(blobs.into_iter().map(|(hash, codec, of)| Loss::Blob(hash.cid(codec), of.map(|Text(of)| of))));
        Ok(losses)
    }

    /// Agrees that the node serves without what was lost.
    pub fn accept_losses(&self) -> Result<()> {
        self.restore_origins()?;
        self.0.write(|tx| {
            tx.db.run("DELETE FROM lost_blocks", ())?;
            tx.db.run("DELETE FROM settings WHERE name = ?", [SETTING]).map(drop)
        })
    }

    /// Notes a loss that the caller found.
    #[doc(hidden)]
    pub fn record_loss(&self, loss: Loss) -> Result<()> {
        self.0.write(|tx| record(tx.db, loss))?;
        self.0.branch()
    }

    /// Takes back the losses that the caller finds made good.
    #[doc(hidden)]
    pub fn withdraw_losses(&self, is_back: impl Fn(&Loss) -> bool) -> Result<()> {
        self.update_setting(SETTING, |losses: &mut Vec<Loss>| losses.retain(|loss| !is_back(loss))).map(drop)
    }
}
