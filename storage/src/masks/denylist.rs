//! Imports an IPFS compact denylist into a masking request.

use scrim_proto::{
    Cid,
    block::{DAG_CBOR, DAG_PB, RAW},
    denylist::{self, DoubleHash, Paths, Rule},
    unixfs::{Lookup, Node},
};

use super::{
    MaskState, MaskTarget,
    changing::{Author, Target},
    requests::{begin_change, request_id},
};
use crate::{Error, Operator, Result, model::Map, sql::Sql};

/// The most lines that a report names.
const MAX_SKIPPED: usize = 10_000;
/// The most directory nodes read for one rule.
const MAX_NODES: usize = 10_000;

/// What the import of a denylist did.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DenylistReport {
    /// How many targets the list now masks.
    pub masking: u64,
    /// The lines that could not apply, and why.
    pub skipped: Vec<(usize, String)>,
}

/// The hashes under which a list may name these bytes. The legacy form depends on the codec, so each usual one is tried.
pub(super) fn double_hashes(cid: &Cid) -> Vec<DoubleHash> {
    let mut hashes = denylist::double_hashes(cid, "").to_vec();
    for codec in [RAW, DAG_PB, DAG_CBOR].into_iter().filter(|&codec| codec != cid.codec()) {
        hashes.push(denylist::legacy_double_hash(&Cid::new_v1(codec, *cid.hash()), ""));
    }
    hashes
}

/// A target's `kind` and `key`, and its `codec`.
type Entries = Map<(i64, Box<[u8]>), Option<i64>>;

impl Operator {
    /// Makes a request mask what a denylist denies, in place of what an earlier import into it did.
    /// Targets that were set by hand keep their state.
    pub fn import_denylist(&self, slug: &str, state: MaskState, list: &str) -> Result<DenylistReport> {
        // A download that failed leaves an empty file, which must not lift every entry.
        if list.trim().is_empty() {
            return Err(Error::Request(
                "the denylist is empty, so nothing was changed: to lift its entries, import a list with just a comment"
                    .into(),
            ));
        }
        let (mut entries, mut report) = (Entries::default(), DenylistReport::default());
        // An allow rule by hash of a hash lifts a plain entry too, which is found by hashing those.
        let mut plain_by_hash: Option<Map<DoubleHash, Cid>> = None;
        for (line, rule) in denylist::rules(list) {
            let applied = match rule {
                Err(error) if error.is_fatal() => {
                    return Err(Error::Request(format!("line {line}: {error}; nothing was changed")));
                }
                Err(error) => Err(error.to_string()),
                Ok(rule) => {
                    self.targets_of(&rule).map(|targets| apply(&mut entries, &mut plain_by_hash, rule.allow, targets))
                }
            };
            report
                .skipped
                .extend(applied.err().filter(|_| report.skipped.len() < MAX_SKIPPED).map(|cause| (line, cause)));
        }
        if entries.is_empty()
            && denylist::rules(list).next().is_some()
            && denylist::rules(list).all(|(_, rule)| rule.is_err())
        {
            let (line, cause) = &report.skipped[0];
            return Err(Error::Request(format!("no line is a rule, so nothing was changed; line {line}: {cause}")));
        }
        report.masking = entries.len() as u64;
        let mut targets = Vec::from_iter(entries.into_iter().map(|((kind, key), codec)| Target { kind, key, codec }));
        targets.sort_unstable();
        self.replace_listed(slug, state, &targets).map(|()| report)
    }

    /// The new entries are in force before any old one goes. `targets` is sorted.
    fn replace_listed(&self, slug: &str, state: MaskState, targets: &[Target]) -> Result<()> {
        let alone = self.0.denylists.lock();
        let db = self.0.database.snapshot()?;
        let sql = "SELECT count(*) FROM mask_targets WHERE request = ? AND listed";
        let before: i64 = db.value(sql, [request_id(&db, slug)?])?.unwrap_or(0);
        drop(db);
        let entry = format!("imported a denylist: {} targets {}, in place of {before}", targets.len(), state.name());
        let request = self.add_targets(state, targets, Author::Denylist, |tx| begin_change(tx.db, slug, &entry))?;
        let is_new = |kind, key: &[u8]| targets.binary_search_by_key(&(kind, key), |new| (new.kind, &new.key)).is_ok();
        self.delete_targets(request, |kind, key, listed| !listed || is_new(kind, key))?;
        drop(alone);
        self.lift_masks(request)?;
        self.mask_copies(request, state, targets)
    }

    /// Masks are on bytes, so a path stands for the blob that it leads to now.
    fn targets_of(&self, rule: &Rule<'_>) -> Result<Vec<MaskTarget>, String> {
        let (root, paths) = match &rule.target {
            denylist::Target::Hashed(hash) => return Ok(vec![MaskTarget::DoubleHash(hash.to_vec())]),
            denylist::Target::Ipns(..) => return Err("Scrim does not serve IPNS names".into()),
            denylist::Target::Ipfs(root, paths) => (*root, paths),
        };
        let (Paths::Exact(path) | Paths::Prefix(path)) = paths;
        if path.is_empty() {
            return Ok(vec![MaskTarget::Bytes(root)]);
        }
        let (folders, last) = path.rsplit_once('/').unwrap_or(("", path));
        let folder = folders
            .split('/')
            .filter(|name| !name.is_empty())
            .try_fold(root, |folder, name| self.child(folder, name))?;
        let found = match paths {
            Paths::Exact(_) => vec![self.child(folder, last)?],
            Paths::Prefix(_) => self.children(folder, last)?,
        };
        Ok(found.into_iter().map(MaskTarget::Bytes).collect())
    }

    fn directory(&self, cid: &Cid) -> Result<Node, String> {
        let data = self.read(cid).map_err(|error| error.to_string())?;
        let data = data.ok_or_else(|| {
            format!("{cid} is not held, so the path below it cannot be followed: import the list again once it is")
        })?;
        Node::read(cid, data).map_err(|error| error.to_string())
    }

    fn child(&self, mut folder: Cid, name: &str) -> Result<Cid, String> {
        let absent = || format!("there is no {:?} on that path", scrim_proto::text::excerpt(name));
        for depth in 0.. {
            match self.directory(&folder)? {
                Node::Directory(entries) => {
                    return entries
                        .into_iter()
                        .find(|entry| entry.name == name)
                        .map(|entry| entry.cid)
                        .ok_or_else(absent);
                }
                Node::Shard(shard) => match shard.lookup(name, depth).map_err(|error| error.to_string())? {
                    Lookup::Found(cid) => return Ok(cid),
                    Lookup::Descend(next) => folder = next,
                    Lookup::Absent => break,
                },
                _ => break,
            }
        }
        Err(absent())
    }

    fn children(&self, folder: Cid, prefix: &str) -> Result<Vec<Cid>, String> {
        let (mut pending, mut found) = (vec![folder], Vec::new());
        for _ in 0..MAX_NODES {
            let Some(node) = pending.pop() else {
                return if found.is_empty() { Err("nothing on that path starts so".into()) } else { Ok(found) };
            };
            let entries = match self.directory(&node)? {
                Node::Directory(entries) => entries,
                Node::Shard(shard) => {
                    pending.extend(shard.shards());
                    shard.entries().cloned().collect()
                }
                _ => Vec::new(),
            };
            found.extend(entries.into_iter().filter(|entry| entry.name.starts_with(prefix)).map(|entry| entry.cid));
        }
        Err("the directory has more than 10,000 nodes".into())
    }
}

/// Of the rules that name some bytes, the last one decides.
fn apply(
    entries: &mut Entries,
    plain_by_hash: &mut Option<Map<DoubleHash, Cid>>,
    allow: bool,
    targets: Vec<MaskTarget>,
) {
    let key = |target: &MaskTarget| {
        let (kind, key, codec) = target.columns();
        ((kind, key.into_boxed_slice()), codec)
    };
    let hashed = |cid: Cid| double_hashes(&cid).into_iter().map(move |hash| (hash, cid));
    for target in targets {
        let mut lifted = Vec::new();
        match (&target, allow) {
            (MaskTarget::Bytes(cid), false) => plain_by_hash.iter_mut().for_each(|known| known.extend(hashed(*cid))),
            (MaskTarget::Bytes(cid), true) => {
                lifted.extend(double_hashes(cid).iter().map(|hash| MaskTarget::DoubleHash(hash.to_vec())))
            }
            (MaskTarget::DoubleHash(hash), true) => {
                let plain = entries.iter().filter_map(|((_, key), codec)| {
                    Some(crate::sql::Hash(scrim_proto::block::Multihash::from_bytes(key).ok()?).cid((*codec)?))
                });
                let known = plain_by_hash.get_or_insert_with(|| plain.flat_map(hashed).collect());
                lifted.extend(known.get(&hash[..]).copied().map(MaskTarget::Bytes));
            }
            _ => {}
        }
        if allow {
            lifted.iter().chain([&target]).for_each(|target| _ = entries.remove(&key(target).0));
        } else {
            entries.extend([key(&target)]);
        }
    }
}
