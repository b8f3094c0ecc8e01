//! The address of a document: a space and a path in it.

use std::{collections::BTreeSet, fmt, str::FromStr};

use crate::{
    PrincipalError, Space,
    text::{excerpt, nfc, nfd},
};

const MAX_PATH_BYTES: usize = 4096;

/// `hm://<space><path>`. The empty path is the space's home document.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Resource {
    space: Space,
    path: String,
}

/// Why some text names no resource.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ResourceError {
    /// It does not start with `hm://`.
    #[error("{0:?} is not a resource: expected hm://<space> or hm://<space>/<path>")]
    Scheme(String),
    /// The space is not a principal.
    #[error(transparent)]
    Space(#[from] PrincipalError),
    /// The path breaks the named rule.
    #[error("the path {0:?} {1}")]
    Path(String, &'static str),
}

impl Resource {
    /// A resource with a well-formed path.
    pub fn new(space: Space, path: &str) -> Result<Self, ResourceError> {
        let broken = if path.len() > MAX_PATH_BYTES {
            "is longer than 4,096 bytes"
        } else if !path.is_empty() && !path.starts_with('/') {
            "must start with /"
        } else if path.ends_with('/') {
            "must not end with /"
        } else if path.contains(['\'', '"', '\\', '\0', '\r', '\n', '\t']) {
            "must hold no quote, backslash, NUL, tab or line break"
        } else {
            return Ok(Self { space, path: path.to_owned() });
        };
        Err(ResourceError::Path(excerpt(path), broken))
    }

    /// A space's home document.
    pub fn home(space: Space) -> Self {
        Self { space, path: String::new() }
    }

    /// The space.
    pub fn space(&self) -> Space {
        self.space
    }

    /// The path: empty, or starting with `/`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Whether `other` is this resource or lies below it.
    pub fn contains(&self, other: &Self) -> bool {
        self.space == other.space && path_within(&other.path, &self.path)
    }

    /// The same with its path in [NFC](nfc), which is equal for all of its spellings. One that would then be too long stays.
    pub fn folded(&self) -> Self {
        Self::new(self.space, &nfc(&self.path)).unwrap_or_else(|_| self.clone())
    }

    /// Itself, and its composed and decomposed spellings: what to ask a peer for, who compares bytes.
    #[doc(hidden)]
    pub fn spellings(&self) -> BTreeSet<Self> {
        [self.clone(), self.folded()].into_iter().chain(Self::new(self.space, &nfd(&self.path)).ok()).collect()
    }
}

/// Whether `path` is `top` or lies below it, by whole segments: `/a/b` is within `/a`, and `/axe` is not.
pub fn path_within(path: &str, top: &str) -> bool {
    path.strip_prefix(top).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "hm://{}{}", self.space, self.path)
    }
}

impl fmt::Debug for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Resource {
    type Err = ResourceError;

    /// Reads `hm://<space><path>`, less one trailing `/`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let rest = text.strip_prefix("hm://").ok_or_else(|| ResourceError::Scheme(excerpt(text)))?;
        let (space, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Self::new(space.parse()?, path.strip_suffix('/').unwrap_or(path))
    }
}

crate::serde_as_text!(Resource);
