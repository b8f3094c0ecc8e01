//! `check`: verifies every block, builds the index again in a scratch copy, and compares.

use std::{fs, path::Path};

use rusqlite::{
    Connection, Row,
    backup::Backup,
    types::{Value, ValueRef},
};
use scrim_proto::Block;

use crate::{
    Error, Operator, Result, Status,
    database::{self, Database},
    error::on,
    folder::{files, scratch::Scratch},
    index::{has_backlog, misfits},
    model::BlockId,
    packs::Packs,
    sql::{Hash, Sql},
    store::Core,
};

/// The most problems that a report describes.
const MAX_DESCRIBED: usize = 100;

/// Each derived fact, named by hashes and keys rather than by ids, which depend on the order of arrival.
/// The first two columns are the CID of the blob that it is about, if it is about one.
const FACTS: [(&str, &str); 19] = [
    ("the count of blocks", "SELECT NULL, NULL, count FROM block_gaps"),
    ("status", "SELECT b.multihash, b.codec, b.status, b.type, b.ts, b.standing, b.unportable, b.twin IS NOT NULL AND b.status = 2 AND
                       (SELECT status FROM blobs WHERE id = b.twin) = 2, (SELECT key FROM principals WHERE id = b.signer),
                       (SELECT multihash FROM blobs WHERE id = b.genesis), b.block,
                       (SELECT p.key || r.path FROM resources r JOIN principals p ON p.id = r.space WHERE r.id = b.resource) FROM blobs b WHERE status != 0"),
    ("links", "SELECT b.multihash, b.codec, k.type, t.multihash, t.codec FROM blob_links k JOIN blobs b ON b.id = k.source JOIN blobs t ON t.id = k.target"),
    ("visibility", "SELECT b.multihash, b.codec, v.own, p.key, r.path, l.type, 
                           CASE l.type WHEN 'Comment' THEN (SELECT multihash FROM blobs WHERE id = l.series)
                               WHEN 'Profile' THEN (SELECT key FROM principals WHERE id = l.series) ELSE l.series END,
                           (SELECT key FROM principals WHERE id = l.signer), (SELECT key FROM principals WHERE id = l.audience), l.audience = 0, l.basis, l.standing, l.writer_path,
                           l.kept, l.void, l.former, l.barred
                    FROM blob_visibility v JOIN blobs b ON b.id = v.blob LEFT JOIN labels l ON l.id = v.label
                    LEFT JOIN resources r ON r.id = l.resource LEFT JOIN principals p ON p.id = r.space"),
    ("citations", "SELECT b.multihash, b.codec, p.key, r.path FROM resource_links k JOIN blobs b ON b.id = k.source
                   LEFT JOIN resources r ON r.id = k.target LEFT JOIN principals p ON p.id = r.space"),
    ("waits", "SELECT b.multihash, b.codec, n.multihash FROM blob_waits w JOIN blobs b ON b.id = w.blob LEFT JOIN blobs n ON n.id = w.needs"),
    ("waits for grants", "SELECT b.multihash, b.codec, w.path, (SELECT key FROM principals WHERE id = w.signer), (SELECT key FROM principals WHERE id = w.space)
                          FROM grant_waits w JOIN blobs b ON b.id = w.blob WHERE NOT EXISTS (SELECT 1 FROM blob_waits WHERE blob = b.id)"),
    ("versions", "SELECT b.multihash, b.codec, v.record, v.ts, v.private, v.deleted, v.signer IS b.signer, v.resource IS b.resource,
                         (SELECT key FROM principals WHERE id = v.subject) FROM record_versions v JOIN blobs b ON b.id = v.blob"),
    ("aliases", "SELECT NULL, NULL, p.key, a.alias, a.record FROM record_aliases a JOIN principals p ON p.id = a.signer"),
    ("names of grants", "SELECT NULL, NULL, hash, message FROM grant_names"),
    ("revocations", "SELECT b.multihash, b.codec, r.hash, r.issuer IS b.signer FROM revocations r JOIN blobs b ON b.id = r.blob"),
    ("site claims", "SELECT b.multihash, b.codec, c.position, c.actor, c.url, c.genesis IS b.genesis FROM site_claims c JOIN blobs b ON b.id = c.blob"),
    ("ids", "SELECT NULL, NULL, 'record', blob FROM blob_visibility WHERE blob NOT IN (SELECT id FROM blobs)
             UNION ALL SELECT NULL, NULL, 'label', id FROM labels l WHERE NOT EXISTS (SELECT 1 FROM blob_visibility WHERE label = l.id)
             UNION ALL SELECT NULL, NULL, 'grant', blob FROM capabilities WHERE blob NOT IN (SELECT id FROM blobs)"),
    ("masks", "SELECT b.multihash, b.codec, m.request, m.state FROM masked_blobs m JOIN blobs b ON b.id = m.blob WHERE b.status != 0"),
    ("grants", "SELECT b.multihash, b.codec, c.revoked, c.role, c.path, c.message, c.issuer IS b.signer, (SELECT key FROM principals WHERE id = c.delegate)
                FROM capabilities c JOIN blobs b ON b.id = c.blob"),
    ("members", "SELECT DISTINCT NULL, NULL, s.key, a.key, m.path, m.revoked FROM grantees m JOIN principals s ON s.id = m.space JOIN principals a ON a.id = m.account"),
    ("documents", "SELECT NULL, NULL, p.key, r.path, r.folded, d.generation, d.written, d.buried, d.newest, d.private, d.erases,
                          (SELECT multihash FROM blobs WHERE id = d.ref), (SELECT multihash FROM blobs WHERE id = d.genesis),
                          (SELECT q.key || t.path FROM resources t JOIN principals q ON q.id = t.space WHERE t.id = d.redirect)
                   FROM documents d JOIN resources r ON r.id = d.resource JOIN principals p ON p.id = r.space"),
    ("sites", "SELECT NULL, NULL, p.key, s.url, (SELECT multihash FROM blobs WHERE id = s.claim),
                      s.through = s.space OR s.through IN (SELECT through FROM members WHERE space = s.space)
               FROM sites s JOIN principals p ON p.id = s.space"),
    ("masked resources", "SELECT NULL, NULL, p.key, r.path, m.request, m.state FROM masked_resources m JOIN resources r ON r.id = m.resource
                          JOIN principals p ON p.id = r.space WHERE EXISTS (SELECT 1 FROM labels WHERE resource = r.id)"),
];

/// What `check` found.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckReport {
    /// How many blocks were checked.
    pub blobs: u64,
    /// How many problems there are.
    pub problems: u64,
    /// The first hundred of them.
    pub described: Vec<String>,
}

impl CheckReport {
    pub(super) fn add(&mut self, problem: String) {
        self.problems += 1;
        if self.described.len() < MAX_DESCRIBED && self.described.last() != Some(&problem) {
            self.described.push(problem);
        }
    }
}

impl Operator {
    /// Verifies every hash and signature, works out the index again, and compares. Writers do not wait for it.
    pub fn check(&self, progress: &mut dyn FnMut(u64)) -> Result<CheckReport> {
        let _packs_stay = self.0.maintenance.lock();
        let db = self.0.database.snapshot()?;
        let mut report = CheckReport::default();
        sqlite(&db, &mut report)?;
        report.blobs = self.each_damaged(&db, "TRUE", |_, problem| report.add(problem))?;
        for left in fs::read_dir(&self.0.folder).into_iter().flatten().flatten() {
            if left.file_name().to_string_lossy().starts_with(FIRST_RELEASE_SCRATCH) {
                fs::remove_dir_all(left.path()).map_err(on(&left.path()))?;
            }
        }
        derived(&db, &copy_database(&db, &self.0.folder)?, progress, &mut report)?;
        for space in self.spaces_with_wrong_sets()? {
            report.add(format!("a stored set of hm://{space} differs from what the blobs give: run `scrim reindex`"));
        }
        if !crate::search::is_consistent(&db)? {
            report.add("the search index differs from what its entries give: run `scrim reindex`".into());
        }
        if !crate::masks::names_are_right(&db, &self.0.packs)? {
            report.add("the index lacks a name by which a mask would find a block: run `scrim reindex`".into());
        }
        Ok(report)
    }

    /// Reads the blocks that meet a condition, tells of each whose bytes are wrong, and returns how many it read.
    pub(super) fn each_damaged(
        &self,
        db: &Connection,
        condition: &str,
        mut tell: impl FnMut(BlockId, String),
    ) -> Result<u64> {
        self.0.packs.close_files();
        let sql =
            format!("SELECT k.id, b.multihash, b.codec FROM blocks k JOIN blobs b ON b.id = k.blob WHERE {condition}");
        let mut read = 0;
        for row in db.prepare(&sql)?.query_map((), |row| <(_, Hash, i64)>::try_from(row))? {
            let (block, hash, codec) = row?;
            let cid = hash.cid(codec);
            match self.0.packs.read(db, block, &cid).map(|data| Block::verify(&cid, data)) {
                Ok(Ok(_)) => {}
                Ok(Err(error)) => tell(block, format!("{cid}: {error}")),
                Err(error) => tell(block, error.to_string()),
            }
            read += 1;
        }
        Ok(read)
    }
}

/// Starts the name of a folder that a killed `check` of release 0.1.0 left behind.
const FIRST_RELEASE_SCRATCH: &str = ".scrim-check-";

/// Reports what SQLite finds wrong with its own file.
pub(super) fn sqlite(db: &Connection, report: &mut CheckReport) -> Result<()> {
    for problem in db.values::<String>("PRAGMA quick_check", ())?.into_iter().filter(|line| line != "ok") {
        report.add(format!("SQLite: {problem}"));
    }
    Ok(())
}

/// Copies a snapshot, page for page, into a new scratch folder.
pub(super) fn copy_database(db: &Connection, parent: &Path) -> Result<Scratch> {
    let scratch = Scratch::new(parent)?;
    let path = scratch.path().join(database::FILE);
    files::create(&path)?;
    match Backup::new(db, &mut Connection::open(&path)?)?.step(-1)? {
        rusqlite::backup::StepResult::Done => Ok(scratch),
        other => Err(Error::Database(format!("the copy did not finish: {other:?}"))),
    }
}

/// Builds the index again in a copy of it, and reports where the two differ.
pub(super) fn derived(
    db: &Connection,
    copy: &Scratch,
    progress: &mut dyn FnMut(u64),
    report: &mut CheckReport,
) -> Result<()> {
    let folder = copy.path();
    let copy = Core::new(folder, Database::open(&folder.join(database::FILE))?, Packs::new(folder));
    // What was put off is done first, since the rebuilt index has nothing put off. So is the last step of a `gc`.
    let mut caught_up = None;
    let misfits = misfits(db)?;
    if has_backlog(db)? || !misfits.is_empty() {
        copy.write(|tx| {
            for blob in misfits {
                if tx.judge_again(blob)? == Some(Status::Indexed) {
                    report.add(format!("{}: the index takes it for invalid: run `scrim reindex`", blob.cid(db)?));
                }
            }
            tx.clear_backlog_unmetered()
        })?;
        caught_up = Some(copy.database.snapshot()?);
    }
    let db = caught_up.as_deref().unwrap_or(db);
    copy.write(|tx| tx.rebuild(progress))?;
    let rebuilt = copy.database.snapshot()?;
    FACTS.into_iter().try_for_each(|(name, sql)| compare(db, &rebuilt, name, sql, report))
}

type Digest = [u8; 16];

/// Reports each fact that only one side has. Only digests are kept, so the rows are read again to name those that differ.
fn compare(held: &Connection, rebuilt: &Connection, name: &str, sql: &str, report: &mut CheckReport) -> Result<()> {
    let digests = |db: &Connection| -> Result<Vec<Digest>> {
        let mut digests = db.prepare(sql)?.query_map((), digest)?.collect::<Result<Vec<_>, _>>()?;
        digests.sort_unstable();
        Ok(digests)
    };
    let (of_held, of_rebuilt) = (digests(held)?, digests(rebuilt)?);
    if of_held == of_rebuilt {
        return Ok(());
    }
    for (db, theirs, how) in [(held, &of_rebuilt, "has"), (rebuilt, &of_held, "lacks")] {
        let mut statement = db.prepare(sql)?;
        let mut rows = statement.query(())?;
        while let Some(row) = rows.next()? {
            if theirs.binary_search(&digest(row)?).is_err() {
                let cid = row.get::<_, Option<Hash>>(0)?.zip(row.get(1)?).map(|(hash, codec)| hash.cid(codec));
                let about = cid.map(|cid| format!("{cid}: ")).unwrap_or_default();
                report.add(format!(
                    "{about}the index {how} a row of {name} that differs from what the blobs give: run `scrim reindex`"
                ));
            }
        }
    }
    Ok(())
}

fn digest(row: &Row<'_>) -> rusqlite::Result<Digest> {
    let values = (0..row.as_ref().column_count()).map(|column| match row.get_ref(column)? {
        // A key joined to a path is text that need not be UTF-8.
        ValueRef::Text(bytes) => Ok(Value::Blob(bytes.to_vec())),
        _ => row.get(column),
    });
    let values = values.collect::<rusqlite::Result<Vec<Value>>>()?;
    Ok(scrim_proto::block::sha256(format!("{values:?}").as_bytes()).as_chunks().0[0])
}
