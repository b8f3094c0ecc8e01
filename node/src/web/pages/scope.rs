//! Where a block stands: in which document or comment, under how many headings, and inside which embeds.

use std::collections::BTreeMap;

use scrim_proto::{
    Resource,
    blob::{Content, Ipld},
};
use scrim_storage::{Edition, Remark};

use super::{anchors::Anchors, fields};

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Document(&'a Edition),
    Comment(&'a Remark),
}

/// The page itself, or one embed on the way from it to a block.
#[derive(Clone, PartialEq)]
pub(super) struct Step {
    pub(super) resource: Resource,
    pub(super) block: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) source: Source<'a>,
    /// That of a heading here.
    pub(super) level: u64,
    /// How many blocks are above, through embeds too.
    pub(super) depth: usize,
    /// Only the page's own document has anchors.
    pub(super) own: Option<&'a Anchors<'a>>,
    /// Whether a comment is above, through embeds too. Anyone can write one, and choose what it embeds.
    pub(super) in_comment: bool,
    pub(super) trail: &'a [Step],
}

impl<'a> Scope<'a> {
    pub(super) fn of_comment(remark: &'a Remark, trail: &'a [Step]) -> Self {
        Self { source: Source::Comment(remark), level: 4, depth: 0, own: None, in_comment: true, trail }
    }

    /// The document that relative links and queries start from.
    pub(super) fn at(&self) -> &'a Resource {
        match self.source {
            Source::Document(edition) => &edition.resource,
            Source::Comment(remark) => &remark.comment.content.target,
        }
    }

    /// The site does not vouch for a comment's links.
    pub(super) fn rel(&self) -> Option<&'static str> {
        self.in_comment.then_some("nofollow ugc")
    }

    pub(super) fn annotation_keys(&self, block: &str) -> &'a [BTreeMap<String, Ipld>] {
        match self.source {
            Source::Document(edition) => edition.annotation_keys(block),
            Source::Comment(remark) => remark.annotation_keys.get(block).map_or(&[], Vec::as_slice),
        }
    }

    pub(super) fn anchor<'b>(&self, block: &'b Content) -> Option<&'b str> {
        Some(block.id.as_str()).filter(|id| self.own.is_some() && (1..=64).contains(&id.len()))
    }

    pub(super) fn slug(&self, heading: &Content) -> Option<&'a str> {
        self.own?.slugs.get(heading.id.as_str()).map(String::as_str)
    }

    /// The page's title is its one heading of level 1.
    pub(super) fn level_of(&self, heading: &Content) -> u64 {
        let stated = fields::number(heading.attributes.get("level")).filter(|_| self.own.is_some());
        stated.unwrap_or(self.level).clamp(2, 6)
    }

    /// The scope of a block's children.
    pub(super) fn inside(&self, block: &Content) -> Self {
        let level = if block.kind == "Heading" { self.level_of(block) + 1 } else { self.level };
        Self { level, depth: self.depth + 1, ..*self }
    }
}
