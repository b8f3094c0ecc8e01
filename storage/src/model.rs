//! The index's rows, as types.

use rusqlite::{
    Connection, Row, ToSql,
    types::{FromSql, FromSqlError, FromSqlResult, ToSqlOutput, ValueRef},
};
use scrim_proto::{Cid, Kind, Millis, Principal, Resource, path_within, text::nfc};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Result,
    exclusions::ExclusionIds,
    sql::{Hash, Key, Sql, Text, cid_columns},
};

pub(crate) type Map<K, V> = foldhash::HashMap<K, V>;
pub(crate) type Set<T> = foldhash::HashSet<T>;

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(pub(crate) i64);

        impl From<i64> for $name {
            fn from(id: i64) -> Self {
                Self(id)
            }
        }

        impl ToSql for $name {
            fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
                Ok(self.0.into())
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                value.as_i64().map(Self)
            }
        }
    )*};
}

ids!(BlobId, BlockId, KeyId, LabelId, ResourceId);

impl KeyId {
    /// The audience of a public label.
    pub(crate) const PUBLIC: Self = Self(0);
}

/// Stores an enum as the position of its variant.
macro_rules! numbered {
    ($name:ident: $($variant:ident),*) => {
        impl ToSql for $name {
            fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
                Ok((*self as i64).into())
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                let number = value.as_i64()?;
                [$(Self::$variant),*].into_iter().find(|&known| known as i64 == number).ok_or(FromSqlError::OutOfRange(number))
            }
        }
    };
}

/// How far a blob has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Its bytes are not held.
    Missing,
    /// It is held, and needs another blob or a capability first.
    Waiting,
    /// It is held and valid.
    Indexed,
    /// It is held, and will never count.
    Invalid,
}
numbered!(Status: Missing, Waiting, Indexed, Invalid);

/// How far this node trusts the anchor that a record flowed from. Only a blob's highest standing counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    /// Anyone's.
    Foreign,
    /// Stored by the operator, or signed by a home space's path writer inside that path.
    Local,
    /// Signed by someone who may write at the root of a home space, or approved by the operator.
    Member,
}
numbered!(Standing: Foreign, Local, Member);

/// Where a block came from. A block keeps the highest origin that it has had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    Peer = 1,
    Upload,
    Operator,
}
numbered!(Origin: Peer, Upload, Operator);

impl Origin {
    /// The standing that a record needs in order to count on a blob of this origin.
    pub(crate) fn floor(self) -> Standing {
        if self >= Self::Upload { Standing::Local } else { Standing::Foreign }
    }
}

/// What an anchor's block adds to the standing that its signer gives it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Basis {
    /// It has none, whoever signed it.
    Demoted,
    Peer,
    Operator,
    Approved,
}
numbered!(Basis: Demoted, Peer, Operator, Approved);

impl Basis {
    /// From a block's `origin` and `approved` columns.
    pub(crate) fn of(origin: Origin, approved: i64) -> Self {
        match origin {
            _ if approved > 0 => Self::Approved,
            _ if approved < 0 => Self::Demoted,
            Origin::Peer | Origin::Upload => Self::Peer,
            Origin::Operator => Self::Operator,
        }
    }
}

/// The state of the index as a whole. It tells of private blobs too, so it is never shown to a subject.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clock {
    /// Rises with each commit that may change what someone can read.
    pub revision: i64,
    /// Rises when someone may have lost a blob.
    pub epoch: i64,
    /// Rises when a subject's spaces, paths or exclusions may have changed.
    pub rights: i64,
    /// When the primary last said that it was alive.
    pub beat: Millis,
}

impl Clock {
    pub(crate) fn read(db: &Connection) -> Result<Self> {
        let (revision, epoch, rights, beat) =
            found(db.row("SELECT revision, epoch, rights_epoch, beat FROM clock", ())?)?;
        Ok(Self { revision, epoch, rights, beat })
    }
}

/// Unwraps a row that another row refers to.
pub(crate) fn found<T>(row: Option<T>) -> Result<T> {
    row.ok_or_else(|| Error::Database("the index refers to a row that is not there: run `scrim reindex`".into()))
}

/// The columns of [`BlobRow`], from a table named `b`.
macro_rules! select_blobs {
    ($rest:literal) => {
        concat!(
            "SELECT b.id, b.status, b.block, b.twin, b.type, b.ts, b.signer, b.genesis, b.standing, b.codec, b.unportable IS NULL ",
            $rest
        )
    };
}
pub(crate) use select_blobs;

/// A row of `blobs`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BlobRow {
    pub(crate) id: BlobId,
    pub(crate) status: Status,
    pub(crate) block: Option<BlockId>,
    pub(crate) twin: Option<BlobId>,
    pub(crate) kind: Option<Kind>,
    pub(crate) ts: Millis,
    pub(crate) signer: Option<KeyId>,
    pub(crate) genesis: Option<BlobId>,
    pub(crate) standing: Standing,
    pub(crate) codec: u64,
    /// Whether the network's other nodes take it.
    pub(crate) portable: bool,
}

impl TryFrom<&Row<'_>> for BlobRow {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            id: row.get(0)?,
            status: row.get(1)?,
            block: row.get(2)?,
            twin: row.get(3)?,
            kind: row.get::<_, Option<Text<Kind>>>(4)?.map(|kind| kind.0),
            ts: row.get(5)?,
            signer: row.get(6)?,
            genesis: row.get(7)?,
            standing: row.get(8)?,
            codec: row.get::<_, i64>(9)?.cast_unsigned(),
            portable: row.get(10)?,
        })
    }
}

impl BlobRow {
    /// How many columns `select_blobs!` starts with.
    pub(crate) const COLUMNS: usize = 11;

    pub(crate) fn find(db: &Connection, cid: &Cid) -> Result<Option<Self>> {
        db.row(select_blobs!("FROM blobs b WHERE multihash = ? AND codec = ?"), cid_columns(cid))
    }

    pub(crate) fn get(db: &Connection, id: BlobId) -> Result<Self> {
        found(db.row(select_blobs!("FROM blobs b WHERE id = ?"), [id])?)
    }

    /// The standing that a record needs in order to count here, by where the bytes came from.
    pub(crate) fn floor(&self, db: &Connection) -> Result<Standing> {
        let sql = "SELECT max(k.origin) FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.id IN (?, ?)";
        let origin: Option<Origin> = db.value(sql, (self.id, self.twin))?.flatten();
        Ok(origin.map_or(Standing::Foreign, Origin::floor))
    }

    /// Whether its codec makes it part of a file.
    pub(crate) fn is_file_block(&self) -> bool {
        matches!(Kind::of_codec(self.codec), Some(Kind::Raw | Kind::DagPB))
    }
}

impl BlobId {
    pub(crate) fn cid(self, db: &Connection) -> Result<Cid> {
        let (hash, codec): (Hash, i64) = found(db.row("SELECT multihash, codec FROM blobs WHERE id = ?", [self])?)?;
        Ok(hash.cid(codec))
    }
}

impl KeyId {
    pub(crate) fn find(db: &Connection, principal: &Principal) -> Result<Option<Self>> {
        db.value("SELECT id FROM principals WHERE key = ?", [principal.as_bytes()])
    }

    pub(crate) fn principal(self, db: &Connection) -> Result<Principal> {
        Ok(found(db.value::<Key>("SELECT key FROM principals WHERE id = ?", [self])?)?.0)
    }
}

impl ResourceId {
    pub(crate) fn find(db: &Connection, resource: &Resource) -> Result<Option<Self>> {
        db.value(
            "SELECT r.id FROM principals p JOIN resources r ON r.space = p.id WHERE p.key = ? AND r.path = ?",
            (resource.space().as_bytes(), resource.path()),
        )
    }

    /// Every resource whose path has the same NFC form.
    pub(crate) fn in_any_spelling(db: &Connection, resource: &Resource) -> Result<Vec<Self>> {
        db.values(
            "SELECT id FROM resources WHERE space = ?1 AND path = ?2
             UNION ALL SELECT id FROM resources WHERE space = ?1 AND folded = ?2",
            (KeyId::find(db, &resource.space())?, nfc(resource.path())),
        )
    }

    pub(crate) fn resource(self, db: &Connection) -> Result<Resource> {
        let (space, path) = found(db.row("SELECT space, path FROM resources WHERE id = ?", [self])?)?;
        Place { space, path }.resource(db)
    }
}

/// A resource, by the id of its space.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub(crate) space: KeyId,
    pub(crate) path: String,
}

impl Place {
    pub(crate) fn home(space: KeyId) -> Self {
        Self { space, path: String::new() }
    }

    /// `None` if no blob mentions the space.
    pub(crate) fn find(db: &Connection, resource: &Resource) -> Result<Option<Self>> {
        Ok(KeyId::find(db, &resource.space())?.map(|space| Self { space, path: resource.path().to_owned() }))
    }

    pub(crate) fn resource(&self, db: &Connection) -> Result<Resource> {
        Resource::new(self.space.principal(db)?, &self.path).map_err(|error| Error::Database(error.to_string()))
    }

    pub(crate) fn contains(&self, other: &Self) -> bool {
        self.space == other.space && path_within(&other.path, &self.path)
    }

    /// Whether `other` is here or below in any spelling. What closes asks this, and what opens asks [`Self::contains`].
    pub(crate) fn encloses(&self, other: &Self) -> bool {
        self.space == other.space && path_within(&nfc(&other.path), &nfc(&self.path))
    }
}

/// A row of `labels`: what a visibility record says.
#[derive(Debug, Clone)]
pub(crate) struct Label {
    pub(crate) id: LabelId,
    pub(crate) resource: ResourceId,
    pub(crate) place: Place,
    pub(crate) kind: Kind,
    pub(crate) series: i64,
    pub(crate) audience: KeyId,
    pub(crate) standing: Standing,
    pub(crate) writer_path: Option<String>,
    pub(crate) signer: KeyId,
    pub(crate) void: bool,
    pub(crate) former: bool,
    pub(crate) weight: Standing,
    /// The places beside whose records it does not count.
    pub(crate) barred: Vec<Place>,
}

impl Label {
    pub(crate) fn get(db: &Connection, id: LabelId) -> Result<Self> {
        let mut select = db.prepare_cached(
            "SELECT l.resource, r.space, r.path, l.type, l.series, l.audience, l.standing, l.writer_path, l.signer,
                    l.void, l.former, l.weight, l.barred
             FROM labels l JOIN resources r ON r.id = l.resource WHERE l.id = ?",
        )?;
        let mut rows = select.query([id])?;
        let row = found(rows.next()?)?;
        Ok(Self {
            id,
            resource: row.get(0)?,
            place: Place { space: row.get(1)?, path: row.get(2)? },
            kind: row.get::<_, Text<Kind>>(3)?.0,
            series: row.get(4)?,
            audience: row.get(5)?,
            standing: row.get(6)?,
            writer_path: row.get(7)?,
            signer: row.get(8)?,
            void: row.get(9)?,
            former: row.get(10)?,
            weight: row.get(11)?,
            barred: row.get::<_, ExclusionIds>(12)?.places(db)?,
        })
    }
}
