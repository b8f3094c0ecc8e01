//! Comments as records, and the threads that their replies make.

use std::{
    collections::{HashMap, HashSet},
    fmt,
};

use scrim_proto::{
    Cid, Millis, Principal, Resource,
    clients::{AnnotationKeys, annotation_keys},
    document::walk,
};

use crate::{CommentState, Result, View};

/// Names a comment or a contact through all its versions. Its text is `ACCOUNT/ID`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId {
    /// Whose it is.
    pub account: Principal,
    /// Its id among that account's records.
    pub id: String,
}

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.account, self.id)
    }
}

impl CommentState {
    /// The name that all its versions share.
    pub fn record(&self) -> RecordId {
        RecordId { account: self.author, id: self.id.clone() }
    }
}

/// A version of a comment, with its place in its thread.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Remark {
    /// The version.
    pub comment: CommentState,
    /// The time of the first version that the reader may read.
    pub created: Millis,
    /// The comment that it answers, if the reader may read the version that it names.
    pub parent: Option<RecordId>,
    /// Its thread's first comment, likewise.
    pub root: Option<RecordId>,
    /// What its annotations say besides their type, link and spans.
    #[doc(hidden)]
    pub annotation_keys: AnnotationKeys,
}

/// A comment, and its replies for as long as each has exactly one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Thread {
    /// Each answers the one before.
    pub comments: Vec<Remark>,
    /// How many more are below the last.
    pub more: usize,
    /// When the latest of them all was written.
    pub active: Millis,
}

impl View<'_> {
    /// The latest version of a comment that exists for the subject, which may be its deletion. A mask fails the read.
    pub fn latest_comment(&self, record: &RecordId) -> Result<Option<CommentState>> {
        self.latest_version(record)?.map_or(Ok(None), |latest| self.comment(&latest.id.cid(&self.db)?))
    }

    /// The time of the first version of a comment that is open to the subject.
    fn first_written(&self, comment: &CommentState) -> Result<Millis> {
        for row in self.versions_of(&comment.record())?.iter().rev() {
            if self.is_open(row)? {
                return Ok(row.ts);
            }
        }
        Ok(comment.ts)
    }

    /// Finds a comment's place in its thread.
    pub fn remark(&self, comment: CommentState) -> Result<Remark> {
        let record_of = |cid: Option<Cid>| -> Result<Option<RecordId>> {
            let answered = cid.map(|cid| self.comment_head(&cid)).transpose()?;
            Ok(answered.flatten().map(|answered| answered.record))
        };
        let root = record_of(comment.content.thread_root)?;
        let parent = if comment.content.reply_parent.is_some() {
            record_of(comment.content.reply_parent)?
        } else {
            root.clone()
        };
        let created = match comment.content.id {
            Some(_) => self.first_written(&comment)?,
            None => comment.ts,
        };
        let annotation_keys = match walk(&comment.content.body).any(|(_, block)| !block.annotations.is_empty()) {
            true => annotation_keys(&self.read(&[comment.cid])?.pop().flatten().unwrap_or_default()),
            false => AnnotationKeys::new(),
        };
        Ok(Remark { comment, created, parent, root, annotation_keys })
    }

    /// [`View::comments`], each with its place, in the order in which they were first written.
    /// A huge one is left out, and so are the heaviest of a great many.
    pub fn remarks(&self, resource: &Resource) -> Result<Vec<Remark>> {
        let remarks = self.listed(self.comment_heads(resource)?)?.into_iter().map(|comment| self.remark(comment));
        let mut remarks = remarks.collect::<Result<Vec<_>>>()?;
        remarks.sort_by_key(|remark| (remark.created, remark.comment.cid));
        Ok(remarks)
    }
}

impl Thread {
    /// A thread for each top comment, or for each reply to one comment, the most recently active first.
    ///
    /// A reply to a comment that is not among these goes under its thread's first one, or else counts as a top comment.
    pub fn all(remarks: &[Remark], replying_to: Option<&RecordId>) -> Vec<Self> {
        let positions: HashMap<RecordId, usize> =
            remarks.iter().enumerate().map(|(position, remark)| (remark.comment.record(), position)).collect();
        let mut replies: HashMap<Option<usize>, Vec<usize>> = HashMap::new();
        for (position, remark) in remarks.iter().enumerate() {
            let mut above =
                remark.parent.iter().chain(&remark.root).filter_map(|record| positions.get(record).copied());
            replies.entry(above.find(|&above| above != position)).or_default().push(position);
        }
        let top = match replying_to.map(|record| positions.get(record)) {
            Some(None) => return Vec::new(),
            top => top.flatten().copied(),
        };
        // An edit can make two comments answer each other.
        let mut seen: HashSet<usize> = top.into_iter().collect();
        let replies_to = |position| replies.get(&position).map_or(&[][..], Vec::as_slice);
        let mut threads = Vec::new();
        for &first in replies_to(top) {
            let mut thread = Self { comments: Vec::new(), more: 0, active: Millis::MIN };
            let (mut pending, mut single_file) = (vec![first], true);
            while let Some(position) = pending.pop() {
                if !seen.insert(position) {
                    continue;
                }
                thread.active = thread.active.max(remarks[position].created);
                match single_file {
                    true => thread.comments.push(remarks[position].clone()),
                    false => thread.more += 1,
                }
                let below = replies_to(Some(position));
                single_file &= below.len() == 1;
                pending.extend(below);
            }
            threads.push(thread);
        }
        threads.sort_by_key(|thread| std::cmp::Reverse(thread.active));
        threads
    }
}
