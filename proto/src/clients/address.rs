//! `hm://SPACE/PATH[?v=VERSION[&l]][#BLOCK]`.

use std::str::FromStr;

use cid::Cid;

use crate::{Resource, block::parse_cid};

/// The most heads in a version.
const MAX_HEADS: usize = 256;

/// A resource, and perhaps a version and a block of it. Its path is not percent-encoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// The document or the comment.
    pub resource: Resource,
    /// The heads that `v` names.
    pub version: Vec<Cid>,
    /// Whether the latest version is meant, whatever `v` says.
    pub latest: bool,
    /// The block's id, without a range.
    pub block: Option<String>,
}

impl Address {
    /// The latest version of a resource.
    pub fn latest(resource: Resource) -> Self {
        Self { resource, version: Vec::new(), latest: true, block: None }
    }

    /// Reads a version's text. The empty text has no heads.
    pub fn heads(version: &str) -> Result<Vec<Cid>, String> {
        if version.split('.').count() > MAX_HEADS {
            return Err(format!("a version has at most {MAX_HEADS} heads"));
        }
        version.split_terminator('.').map(|head| parse_cid(head).map_err(|error| error.to_string())).collect()
    }

    /// The block that a fragment such as `b1`, `b1+` or `b1[2:5]` names.
    pub fn block_of(fragment: &str) -> Option<&str> {
        fragment.split(['+', '[']).next().filter(|block| !block.is_empty())
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, fragment) = text.split_once('#').unwrap_or((text, ""));
        let (resource, query) = text.split_once('?').unwrap_or((text, ""));
        let resource = resource.parse::<Resource>().map_err(|error| error.to_string())?;
        let version = Self::heads(query.split('&').find_map(|pair| pair.strip_prefix("v=")).unwrap_or_default())?;
        let latest = version.is_empty() || query.split('&').any(|pair| matches!(pair, "l" | "l="));
        Ok(Self { resource, version, latest, block: Self::block_of(fragment).map(str::to_owned) })
    }
}
