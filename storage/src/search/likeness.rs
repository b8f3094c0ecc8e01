//! Finds the private documents that a text is a copy of, by its path or by its words.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    ops::ControlFlow,
};

use scrim_proto::{Resource, text::nfc};

use super::words;
use crate::{
    Operator, Result, Subject, View,
    gate::Rights,
    model::{Map, ResourceId, Set},
    sql::Sql,
};

/// Texts are compared by their runs of this many words.
const RUN_WORDS: usize = 5;
/// A text copies a document if it has a third of its runs, and at least this many,
const FEWEST_OF_DOCUMENT: usize = 3;
/// or if half of its own runs are that document's, and at least this many.
const FEWEST_OF_TEXT: usize = 20;

/// A text that is about to become public.
#[derive(Debug, Clone)]
pub struct PublicText {
    /// Where.
    pub resource: Resource,
    /// Its title and its words.
    pub text: String,
    /// Those of the document that it replaces, unless it starts one.
    pub replaces: Option<String>,
}

/// A private document that a [`PublicText`] is like.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Likeness {
    /// Where the text goes.
    pub public: Resource,
    /// The private document.
    pub private: Resource,
    /// Whether the text has much of the document's. If not, it starts a document of the same path.
    pub shares_text: bool,
}

impl Operator {
    /// The private documents, of those that a subject reads but for masks, that some texts are like.
    ///
    /// It reads each such document once, unless no text starts a document or replaces most of one.
    #[doc(hidden)]
    pub fn likenesses(&self, subject: &Subject, texts: &[PublicText]) -> Result<Vec<Likeness>> {
        let mut sizes = Vec::new();
        let mut texts_with: Map<u64, Vec<usize>> = Map::default();
        let mut started_at: Map<String, Vec<usize>> = Map::default();
        for (index, PublicText { resource, text, replaces }) in texts.iter().enumerate() {
            let all = runs(text);
            let added = &all - &runs(replaces.as_deref().unwrap_or_default());
            sizes.push(added.len());
            if added.len() * 2 >= all.len() {
                added.into_iter().for_each(|run| texts_with.entry(run).or_default().push(index));
            }
            if replaces.is_none() {
                started_at.entry(nfc(resource.path()).into_owned()).or_default().push(index);
            }
        }
        if texts_with.is_empty() && started_at.is_empty() {
            return Ok(Vec::new());
        }

        let db = self.0.database.snapshot()?;
        let mut rights = Rights::of(&db, subject)?;
        rights.masking = false;
        let view = View::new(&self.0, db, rights.into());
        let mut found = Vec::new();
        for id in view.private_documents()? {
            let private = id.resource(&view.db)?;
            let same_path = started_at.get(&*nfc(private.path())).map_or(&[][..], Vec::as_slice);
            if same_path.is_empty() && texts_with.is_empty() {
                continue;
            }
            let Some(state) = view.document_at(id)? else { continue };
            let its_runs = runs(&format!("{}\n{}", state.content.title(), state.content.plain_text()));
            let mut shared: Map<usize, usize> = Map::default();
            for &index in its_runs.iter().filter_map(|run| texts_with.get(run)).flatten() {
                *shared.entry(index).or_default() += 1;
            }
            shared.retain(|&index, &mut count| {
                count >= FEWEST_OF_DOCUMENT && count * 3 >= its_runs.len()
                    || count >= FEWEST_OF_TEXT && count * 2 >= sizes[index]
            });
            for &index in same_path.iter().filter(|index| !shared.contains_key(index)).chain(shared.keys()) {
                let public = texts[index].resource.clone();
                found.push(Likeness { public, private: private.clone(), shares_text: shared.contains_key(&index) });
            }
        }
        found.retain(|likeness| likeness.public != likeness.private);
        found.sort_by(|one, other| (&one.public, &one.private).cmp(&(&other.public, &other.private)));
        Ok(found)
    }
}

impl View<'_> {
    /// The private documents of the spaces in which the subject is a member, whether or not it may read each.
    fn private_documents(&self) -> Result<Vec<ResourceId>> {
        let sql = "SELECT r.id FROM resources r JOIN documents d ON d.resource = r.id
                   WHERE r.space = ? AND d.private AND NOT d.deleted AND d.genesis IS NOT NULL";
        let each = self.rights.grants.keys().map(|space| self.db.values(sql, [space]));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }
}

/// A hash of each run of words, which are folded as for search.
fn runs(text: &str) -> Set<u64> {
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let mut last = VecDeque::new();
    let mut runs = Set::default();
    _ = words::each(text, |_, word| {
        last.push_back(hasher.hash_one(word));
        if last.len() == RUN_WORDS {
            runs.insert(hasher.hash_one(&last));
            last.pop_front();
        }
        ControlFlow::<()>::Continue(())
    });
    runs
}
