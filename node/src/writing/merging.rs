//! Works out what a text does to a document: it replaces it, or is merged with the edits since its base.

use scrim_proto::{
    Cid, Resource,
    blob::{Op, version_text},
    document::Document,
    merge::{Conflict, History, Revision},
};
use scrim_storage::DocumentState;

use super::{
    commit::PendingWrite,
    draft::{Base, Text},
    origins::{Origin, Origins},
};
use crate::error::{Error, Result};

/// The ops of a write, and the version that they follow.
#[derive(Default)]
pub(super) struct Edit {
    pub(super) ops: Vec<Op>,
    /// `None` for the latest.
    pub(super) earlier: Option<Earlier>,
}

/// A version that others have edited since.
pub(super) struct Earlier {
    pub(super) heads: Vec<Cid>,
    pub(super) depth: u64,
    /// In how many blocks the result differs from the text.
    pub(super) kept: usize,
}

/// A document that is about to be given a text.
pub(super) struct Target<'a> {
    pub(super) resource: &'a Resource,
    pub(super) state: Option<&'a DocumentState>,
    pub(super) origins: &'a Origins,
}

impl Target<'_> {
    pub(super) fn edit(&self, write: &PendingWrite<'_>, text: Text, new_id: impl FnMut() -> String) -> Result<Edit> {
        let blank = Document::default();
        let current = self.state.map_or(&blank, |state| &state.content);
        let Some((history, heads)) = self.earlier_base(write, &text)? else {
            return Ok(Edit { ops: Revision::replacing(current, &text.title, text.blocks, new_id).ops, earlier: None });
        };
        let base = history.document(&heads);
        let Revision { ops, mut conflicts, kept, .. } =
            Revision::merging(&base, current, &text.title, text.blocks, new_id);
        // A stand-in makes its block look changed. The plan runs again once the file's CID is known.
        let stand_ins = Vec::from_iter(text.attached.iter().filter(|_| text.has_stand_ins).map(Cid::to_string));
        let has_stand_in = |mine: &String| stand_ins.iter().any(|cid| mine.contains(cid));
        conflicts.retain(|Conflict { mine, .. }| !text.wins_conflicts && !mine.as_ref().is_some_and(has_stand_in));
        if !conflicts.is_empty() {
            // The author may now paste a block of theirs into the file, which must not pass for having seen the rest.
            if let (Base::Unknown, Some(names)) = (text.base, text.file_names) {
                self.origins.note(Some(write.account), vec![Origin { names, heads }]);
            }
            return Err(Error::Conflict { resource: self.resource.clone(), conflicts });
        }
        Ok(Edit { ops, earlier: Some(Earlier { depth: history.depth(&heads), heads, kept }) })
    }

    /// The document's history and the text's base in it, unless that is the latest version.
    fn earlier_base(&self, write: &PendingWrite<'_>, text: &Text) -> Result<Option<(History, Vec<Cid>)>> {
        let Some(state) = self.state else { return Ok(None) };
        let is_latest = |heads: &[Cid]| state.heads.iter().all(|head| heads.contains(head));
        let history = || write.changes(&state.heads).map(History::new);
        let (history, heads) = match &text.base {
            Base::Latest => return Ok(None),
            Base::Version(heads) => {
                let history = history()?;
                if !history.has(heads) {
                    return Err(Error::Request(format!(
                        "{:?} is no version of {}",
                        version_text(heads),
                        self.resource
                    )));
                }
                (history, heads.clone())
            }
            Base::Unknown => {
                let names = text.file_names.as_deref().unwrap_or_default();
                let clues = self.origins.clues(write.account, &state.genesis, names);
                if clues.file.iter().find(|heads| !heads.is_empty()).is_some_and(|heads| is_latest(heads)) {
                    return Ok(None);
                }
                let history = history()?;
                let heads = history.base(write.account, &clues, &text.title, &text.blocks);
                (history, heads.ok_or_else(|| Error::UnrelatedText(self.resource.clone()))?)
            }
        };
        Ok((!is_latest(&heads)).then_some((history, heads)))
    }
}
