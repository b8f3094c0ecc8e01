//! What `why` and `who` are asked about: anything that another command prints or takes.

use std::str::FromStr;

use anyhow::{Result, bail};
use scrim_node::Cid;
use serde::{Deserialize, Serialize};

use crate::{context::Context, values::Address};

/// The fewest characters that may stand for a CID.
const MIN_PART: usize = 6;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Target {
    Whole(Address),
    /// The start of a CID, its end after `…`, or both.
    Part {
        start: String,
        end: String,
    },
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().map(Self::Whole).or_else(|error| {
            let text = text.trim().replace("...", "…");
            let (start, end) = text.split_once('…').unwrap_or((&text, ""));
            let is_base32 = [start, end].concat().chars().all(|char| matches!(char, 'a'..='z' | '2'..='7'));
            let is_part =
                is_base32 && start.len() + end.len() >= MIN_PART && (start.is_empty() || start.starts_with('b'));
            is_part.then(|| Self::Part { start: start.into(), end: end.into() }).ok_or(error)
        })
    }
}

impl Target {
    /// The blobs that a reader needs. There is at least one.
    pub(super) fn blobs(&self, context: &Context) -> Result<Vec<Cid>> {
        let operator = context.node.operator();
        match self {
            Self::Whole(Address::Blob(cid)) => Ok(vec![cid.0]),
            Self::Whole(Address::Version(heads)) => Ok(heads.iter().map(|head| head.0).collect()),
            Self::Whole(Address::Document(resource)) => match operator.current_blobs(resource)? {
                blobs if blobs.is_empty() => bail!("this node has no document at {resource}"),
                blobs => Ok(blobs),
            },
            Self::Part { start, end } => match operator.blobs_named(start, end, 2)?[..] {
                [] => bail!("this node holds no blob named {start}…{end}"),
                [cid] => Ok(vec![cid]),
                [first, second, ..] => bail!("{start}…{end} could be {first} or {second}: give more of it"),
            },
        }
    }
}
