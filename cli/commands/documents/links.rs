//! Finds the documents of a space that a text's local links name, such as `/plan` or `other.md`.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Result, bail};
use scrim_node::{Resource, Viewer, proto::text::nfc, write::is_markdown};

use super::{folder, place};
use crate::context::Context;

/// What a link turns out to be.
pub(super) enum Lead {
    Document(Resource),
    /// A path at which there is no document yet.
    Vacant(Resource),
    Nowhere,
}

/// A space as one author sees it, with the documents that are being written.
pub(super) struct Documents<'a> {
    pub(super) context: &'a Context,
    pub(super) viewer: Viewer,
    /// Their resources, folded.
    pub(super) coming: BTreeSet<Resource>,
}

impl Documents<'_> {
    /// Where a link leads that is no attached file. `from` is the document that has it.
    pub(super) fn lead(&self, from: &Resource, link: &str) -> Result<Lead> {
        let is_note = is_markdown(Path::new(link));
        let path = match (link.starts_with('/'), is_note) {
            (true, false) => place::path(link).ok(),
            (false, false) => None,
            (is_absolute, true) => {
                let mut start = Vec::from_iter(from.path().split('/').skip(1).map(str::to_owned));
                start.truncate(if is_absolute { 0 } else { start.len().saturating_sub(1) });
                folder::followed(&start, &nfc(link)).and_then(|names| folder::path_of(&names).ok())
            }
        };
        let Some(typed) = path.and_then(|path| Resource::new(from.space(), &path).ok()) else {
            return Ok(Lead::Nowhere);
        };
        let resource = self.spelled(&typed)?;
        // A masked document fails the read, and is still the one that is meant.
        let is_there = || self.context.wait(self.viewer.follow(&resource)).map_or(true, |to| to.document().is_some());
        if self.coming.contains(&resource.folded()) || resource.path().is_empty() || is_there() {
            return Ok(Lead::Document(resource));
        }
        if !is_note && Path::new(link).extension().is_some() {
            bail!("the linked file {link:?} does not exist, and no document has that path");
        }
        Ok(if link.starts_with('/') { Lead::Vacant(resource) } else { Lead::Nowhere })
    }

    /// The document that a path leads to or republishes, unless that is its own.
    pub(super) fn redirect(&self, path: &Resource) -> Option<Resource> {
        let source = self.context.wait(self.viewer.follow(path)).ok()?.document()?.source;
        (source.folded() != path.folded()).then_some(source)
    }

    pub(super) fn spelled(&self, typed: &Resource) -> Result<Resource> {
        self.context.wait(self.viewer.spelled(typed))
    }
}
