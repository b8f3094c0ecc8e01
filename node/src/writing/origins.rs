//! Remembers which version each file was printed from, or published as.
//!
//! This is a database of its own, since `cat` must not change the index, and nothing in it has to last: without it a
//! file's base is found from its text alone, and more of other people's edits are kept. So no failure here fails a call.

use std::path::PathBuf;

use rusqlite::{Connection, OptionalExtension};
use scrim_proto::{
    Blob, Cid, Principal,
    blob::{Body, Change, version_text},
    block::{parse_cid, sha256},
    merge::Clues,
};
use scrim_storage::{Operator, View, internal::platform};

const FILE: &str = "origins.db";
const SCHEMA: &str = "
    PRAGMA synchronous = OFF;
    CREATE TABLE IF NOT EXISTS origins (
        id      INTEGER PRIMARY KEY AUTOINCREMENT,
        genesis BLOB NOT NULL, -- The document's first Change, which a move keeps.
        name    BLOB NOT NULL, -- The hash of one of a file's names, or `printed` or `published` for all files.
        author  BLOB,          -- Who published the file, unless it was printed.
        heads   TEXT NOT NULL,
        UNIQUE (genesis, name)
    ) STRICT";
const PRINTED: &[u8] = b"printed";
const PUBLISHED: &[u8] = b"published";
/// A row goes when this many newer ones have been written.
const MAX_ROWS: i64 = 1_000_000;
/// How many heads are kept of what has been printed or published of one document.
const MAX_HEADS: usize = 32;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// That a file holds a version.
pub(crate) struct Origin {
    /// What the file is known by. A pipe has no name.
    pub(crate) names: Vec<String>,
    /// Some Changes, or one Ref.
    pub(crate) heads: Vec<Cid>,
}

#[derive(Clone)]
pub(crate) struct Origins {
    /// `None` if the data folder may not be written to.
    path: Option<PathBuf>,
    operator: Operator,
}

impl Origins {
    pub(crate) fn new(folder: Option<PathBuf>, operator: Operator) -> Self {
        Self { path: folder.map(|folder| folder.join(FILE)), operator }
    }

    /// Notes some files that an author has published, or with `None` that have been printed. This call blocks.
    pub(crate) fn note(&self, author: Option<Principal>, origins: Vec<Origin>) {
        self.with(|db| {
            let view = self.operator.view()?;
            let db = db.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
            let mut put = db.prepare("INSERT OR REPLACE INTO origins VALUES (NULL, ?, ?, ?, ?)")?;
            for Origin { names, heads } in origins {
                let Some((genesis, heads)) = version_at(&view, heads)? else { continue };
                for name in names {
                    let signer = author.as_ref().map(Principal::as_bytes);
                    put.execute((genesis.to_bytes(), sha256(name.as_bytes()), signer, version_text(&heads)))?;
                }
                let list = if author.is_some() { PUBLISHED } else { PRINTED };
                let earlier = read(&db, &genesis, list, None)?.into_iter().filter(|head| !heads.contains(head));
                let all =
                    Vec::from_iter(heads.iter().copied().chain(earlier).take(MAX_HEADS).map(|head| head.to_string()));
                put.execute((genesis.to_bytes(), list, None::<&[u8]>, all.join(".")))?;
            }
            drop(put);
            db.execute("DELETE FROM origins WHERE id <= last_insert_rowid() - ?", [MAX_ROWS])?;
            Ok(db.commit()?)
        })
    }

    /// What is known of a file that an author is about to publish to a document. This call blocks.
    pub(super) fn clues(&self, author: Principal, genesis: &Cid, names: &[String]) -> Clues {
        self.with(|db| {
            let of_file = |name: &String| read(db, genesis, &sha256(name.as_bytes()), Some(author));
            Ok(Clues {
                file: names.iter().map(of_file).collect::<Outcome<_>>()?,
                printed: read(db, genesis, PRINTED, None)?,
                published: read(db, genesis, PUBLISHED, None)?,
            })
        })
    }

    fn with<T: Default>(&self, work: impl FnOnce(&mut Connection) -> Outcome<T>) -> T {
        let Some(path) = &self.path else { return T::default() };
        let run = || {
            // Closing any descriptor of a file drops this process's locks on it.
            if !path.exists() {
                platform::open_private_file(path)?;
            }
            let mut db = Connection::open(path)?;
            db.execute_batch(SCHEMA)?;
            work(&mut db)
        };
        run().unwrap_or_else(|error: Box<dyn std::error::Error>| {
            tracing::warn!("{}: {error}; if that lasts, remove the file", path.display());
            T::default()
        })
    }
}

fn read(db: &Connection, genesis: &Cid, name: &[u8], author: Option<Principal>) -> Outcome<Vec<Cid>> {
    let sql = "SELECT heads FROM origins WHERE genesis = ? AND name = ? AND (author IS NULL OR author = ?)";
    let key = (genesis.to_bytes(), name, author.as_ref().map(Principal::as_bytes));
    let heads: Option<String> = db.query_row(sql, key, |row| row.get(0)).optional()?;
    Ok(heads.iter().flat_map(|heads| heads.split('.')).filter_map(|head| parse_cid(head).ok()).collect())
}

/// The genesis and the heads of the version that some Changes, or a Ref, name.
fn version_at(view: &View<'_>, heads: Vec<Cid>) -> Outcome<Option<(Cid, Vec<Cid>)>> {
    let Some(&first) = heads.first() else { return Ok(None) };
    Ok(match view.read(&[first])?.pop().flatten().and_then(|data| Blob::decode(&data)) {
        Some(Ok(Blob { body: Body::Change(Change { genesis, .. }), .. })) => Some((genesis.unwrap_or(first), heads)),
        Some(Ok(Blob { body: Body::Ref(to), .. })) => Some((to.genesis, to.heads)),
        _ => None,
    })
}
