//! The IPFS compact denylist format, as at specs.ipfs.tech/compact-denylist-format.
//!
//! [`rules`] reads a list line by line. Of the rules that match a path the last one decides, as in [`denies`].

use cid::{Cid, multibase::Base};
use percent_encoding::percent_decode_str;

use crate::{
    block::{CidError, Multihash, RAW, SHA2_256, parse_cid, sha256, v1},
    text::excerpt,
    yaml,
};

const MAX_HEADER_BYTES: usize = 1 << 20;
const MAX_LINE_BYTES: usize = 2 << 20;
const BLAKE3: u64 = 0x1e;

/// The hash of a CID's text, or of a path under it. Digests of different functions do not collide, so they can share a table.
pub type DoubleHash = [u8; 32];

/// Why a line is no rule.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The header is malformed, so no rule is read.
    #[error("the header, which is all before the line `---`, must be YAML of the form `key: value`")]
    Header,
    /// The header names another version of the format, so no rule is read.
    #[error("the list is of version {0:?}, and only version 1 is supported")]
    Version(String),
    /// It is over the format's limit.
    #[error("the line is longer than 2 MiB")]
    TooLong,
    /// It has none of the forms of a rule.
    #[error("{0:?} is not a rule: expected /ipfs/<cid>, /ipns/<name> or //<hash>")]
    Form(String),
    /// Its CID is malformed.
    #[error(transparent)]
    Cid(#[from] CidError),
    /// Its path is not UTF-8 once decoded.
    #[error("the path {0:?} is not percent-encoded UTF-8")]
    Path(String),
    /// What follows the rule is not a hint. It may be the rest of a path, so the rule is not taken without it.
    #[error("{0:?} is not a hint: expected key:value, and %20 for a space in a path")]
    Hint(String),
    /// Its double hash is malformed.
    #[error("{0:?} is neither a base58 multihash nor a SHA-256 in hex")]
    Hash(String),
    /// Its double hash is of a kind that [`double_hashes`] does not give.
    #[error("hash function 0x{0:x} with {1} bytes is not supported: use SHA2-256 or BLAKE3 with 32")]
    HashFunction(u64, u8),
}

impl LineError {
    /// Whether the whole list is unreadable, rather than this line. Such a list must not be taken for an empty one.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Header | Self::Version(_))
    }
}

/// What a list says of itself. An absent field is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Header {
    /// Its name.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// Who keeps it.
    pub author: String,
    /// The hints of every rule that has none of its own with the same key.
    pub hints: Vec<(String, String)>,
}

/// One line of a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rule<'a> {
    /// Whether it lifts earlier rules, rather than denies.
    pub allow: bool,
    /// What it matches.
    pub target: Target<'a>,
    /// Its own hints, as keys and values.
    pub hints: Vec<(&'a str, &'a str)>,
}

/// What a rule matches.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target<'a> {
    /// Paths under any CID that has this one's multihash.
    Ipfs(Cid, Paths),
    /// Paths under an IPNS key or a DNSLink name, as written.
    Ipns(&'a str, Paths),
    /// Whatever has this among its [`double_hashes`].
    Hashed(DoubleHash),
}

/// Paths below a root: percent-decoded, and with no `/` at either end. The empty path is the root itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Paths {
    /// This one.
    Exact(String),
    /// All whose text starts so, be it in the middle of a segment.
    Prefix(String),
}

impl Paths {
    /// Whether a decoded path is among them.
    pub fn contains(&self, path: &str) -> bool {
        match self {
            Self::Exact(exact) => path.trim_matches('/') == exact,
            Self::Prefix(prefix) => path.trim_matches('/').starts_with(prefix),
        }
    }
}

/// Reads a list's header. An error comes with its line's number, from 1.
pub fn header(list: &str) -> Result<Header, (usize, LineError)> {
    let mut header = Header::default();
    for entry in yaml::entries(split(list).0).filter(|entry| !entry.is_blank()) {
        let (key, value) = entry.pair().ok_or((entry.line, LineError::Header))?;
        match (key, yaml::scalar(value)) {
            ("version", version) if version != "1" => return Err((entry.line, LineError::Version(excerpt(&version)))),
            ("name", name) => header.name = name,
            ("description", description) => header.description = description,
            ("author", author) => header.author = author,
            ("hints", _) => {
                let flow = value.trim().strip_prefix('{').and_then(|inner| inner.strip_suffix('}'));
                let hints = flow.map_or_else(|| value.split('\n'), |inner| inner.split(','));
                let pairs = hints.filter_map(|hint| yaml::entries(hint.trim()).next()?.pair());
                header.hints = pairs.map(|(key, value)| (key.to_owned(), yaml::scalar(value))).collect();
            }
            _ => {}
        }
    }
    Ok(header)
}

/// Reads a list's rules in order, each with its line's number, from 1. A [fatal](LineError::is_fatal) error comes alone.
pub fn rules(list: &str) -> impl Iterator<Item = (usize, Result<Rule<'_>, LineError>)> {
    let ((_, first_line, body), fatal) = (split(list), header(list).err());
    let lines = if fatal.is_some() { "" } else { body }.lines().map(str::trim).zip(first_line..);
    let rules = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    fatal
        .map(|(number, error)| (number, Err(error)))
        .into_iter()
        .chain(rules.map(|(line, number)| (number, rule(line))))
}

/// Whether rules, in the order of their list, deny a decoded path under a CID. The empty path is the CID itself.
pub fn denies(rules: &[Rule<'_>], cid: &Cid, path: &str) -> bool {
    let hashes = double_hashes(cid, path);
    let last = rules.iter().rfind(|rule| match &rule.target {
        Target::Ipfs(root, paths) => root.hash() == cid.hash() && paths.contains(path),
        Target::Ipns(..) => false,
        Target::Hashed(hash) => hashes.contains(hash),
    });
    last.is_some_and(|rule| !rule.allow)
}

/// The hashes under which a decoded path under a CID may be listed. The empty path is the CID itself.
///
/// They are the modern form with SHA2-256, the same with BLAKE3, and the legacy form. Only the last depends on the codec.
pub fn double_hashes(cid: &Cid, path: &str) -> [DoubleHash; 3] {
    let path = path.trim_matches('/');
    let modern = Base::Base58Btc.encode(cid.hash().to_bytes()) + if path.is_empty() { "" } else { "/" } + path;
    [sha256(modern.as_bytes()), blake3::hash(modern.as_bytes()).into(), legacy_double_hash(cid, path)]
}

/// The last of [`double_hashes`] alone.
pub fn legacy_double_hash(cid: &Cid, path: &str) -> DoubleHash {
    sha256(format!("{}/{}", v1(cid), path.trim_matches('/')).as_bytes())
}

/// The header, the number of the first line after it, and the text from there on.
fn split(list: &str) -> (&str, usize, &str) {
    let mut length = 0;
    for (line, number) in list.split_inclusive('\n').zip(1..) {
        if length > MAX_HEADER_BYTES {
            break;
        }
        if line.trim_end() == "---" {
            return (&list[..length], number + 1, &list[length + line.len()..]);
        }
        length += line.len();
    }
    ("", 1, list)
}

fn rule(line: &str) -> Result<Rule<'_>, LineError> {
    if line.len() >= MAX_LINE_BYTES {
        return Err(LineError::TooLong);
    }
    let mut words = line.split_ascii_whitespace();
    let first = words.next().unwrap_or_default();
    let (allow, item) = first.strip_prefix('!').map_or((false, first), |item| (true, item));
    let target = if let Some(hash) = item.strip_prefix("//") {
        Target::Hashed(double_hash(hash)?)
    } else if let Some(rest) = item.strip_prefix("/ipfs/") {
        let (root, paths) = rooted(rest)?;
        let bare = |error| multihash(root).map(|hash| Cid::new_v1(RAW, hash)).ok_or(error);
        Target::Ipfs(parse_cid(root).or_else(bare)?, paths)
    } else if let Some(rest) = item.strip_prefix("/ipns/").filter(|rest| !rest.is_empty() && !rest.starts_with('/')) {
        let (name, paths) = rooted(rest)?;
        Target::Ipns(name, paths)
    } else {
        return Err(LineError::Form(excerpt(first)));
    };
    let hints = words.take_while(|word| !word.starts_with('#'));
    let hints = hints.map(|hint| hint.split_once(':').ok_or_else(|| LineError::Hint(excerpt(hint))));
    Ok(Rule { allow, target, hints: hints.collect::<Result<_, _>>()? })
}

fn rooted(text: &str) -> Result<(&str, Paths), LineError> {
    let (root, path) = text.split_once('/').unwrap_or((text, ""));
    let decode = |path: &str| match percent_decode_str(path).decode_utf8() {
        Ok(decoded) => Ok(decoded.trim_matches('/').to_owned()),
        Err(_) => Err(LineError::Path(excerpt(path))),
    };
    match path.strip_suffix('*') {
        Some(prefix) => Ok((root, Paths::Prefix(decode(prefix)?))),
        None => Ok((root, Paths::Exact(decode(path)?))),
    }
}

fn multihash(text: &str) -> Option<Multihash> {
    // Base58 takes quadratic time, so the length is checked first.
    let bytes = Some(text).filter(|text| text.len() <= 128).and_then(|text| Base::Base58Btc.decode(text).ok())?;
    Multihash::from_bytes(&bytes).ok()
}

fn double_hash(text: &str) -> Result<DoubleHash, LineError> {
    // No supported multihash takes 64 characters in base58, so the two forms cannot be confused.
    let mut legacy = [0; 32];
    if text.len() == 64 && data_encoding::HEXLOWER_PERMISSIVE.decode_mut(text.as_bytes(), &mut legacy).is_ok() {
        return Ok(legacy);
    }
    let hash = multihash(text).ok_or_else(|| LineError::Hash(excerpt(text)))?;
    let digest = hash.digest().try_into().ok().filter(|_| matches!(hash.code(), SHA2_256 | BLAKE3));
    digest.ok_or(LineError::HashFunction(hash.code(), hash.size()))
}
