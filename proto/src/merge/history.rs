//! Finds the version that a file came from.
//!
//! A base that is too early is harmless: what the file lacks of later edits is kept, and what it has is merged with
//! itself. A base that is too late takes whatever the file lacks for removed. So a Change joins the base only on evidence.

use std::collections::{HashMap, HashSet};

use cid::Cid;

use super::is_blank;
use crate::{
    Blob, Principal,
    blob::{Body, Change, Content, Ipld, Op},
    document::{Document, walk},
};

/// How many words of its own a block needs for them to be evidence of it, once its text has been edited.
const MIN_TELLING_WORDS: usize = 2;

/// What a node knows of where a file may have come from. Each list has the heads of some versions.
#[derive(Debug, Clone, Default)]
pub struct Clues {
    /// What this very file was printed from or published as, the latest first. Versions of other documents are passed over.
    pub file: Vec<Vec<Cid>>,
    /// What has been printed of the document, wherever it went.
    pub printed: Vec<Cid>,
    /// What has been published to the document, from any file.
    pub published: Vec<Cid>,
}

/// A document's Changes, each after those that it depends on.
pub struct History {
    changes: Vec<(Cid, Blob)>,
    positions: HashMap<Cid, usize>,
}

/// For each Change of a history, whether a version has it.
type Version = Vec<bool>;

impl History {
    /// Takes all the Changes that a document's heads reach.
    pub fn new(mut changes: Vec<(Cid, Blob)>) -> Self {
        changes.sort_by_key(|(cid, blob)| (change(blob).map(|change| change.depth), blob.ts, *cid));
        let positions = changes.iter().zip(0..).map(|((cid, _), position)| (*cid, position)).collect();
        Self { changes, positions }
    }

    /// Whether these are the heads of one of its versions.
    pub fn has(&self, heads: &[Cid]) -> bool {
        !heads.is_empty() && heads.iter().all(|head| self.positions.contains_key(head))
    }

    /// The document as it was at some heads.
    pub fn document(&self, heads: &[Cid]) -> Document {
        let reached = self.changes.iter().zip(self.reach(heads)).filter(|(_, reached)| *reached);
        Document::replay(reached.map(|(change, _)| change.clone()).collect())
    }

    /// The depth of the deepest of some heads.
    pub fn depth(&self, heads: &[Cid]) -> u64 {
        let held = heads.iter().filter_map(|head| change(&self.changes[*self.positions.get(head)?].1));
        held.map(|change| change.depth).max().unwrap_or(0)
    }

    /// The heads of the version that an author's file came from, or of an earlier one. `None` if nothing ties the file to
    /// the document's text.
    pub fn base(&self, author: Principal, clues: &Clues, title: &str, blocks: &[Content]) -> Option<Vec<Cid>> {
        let known = clues.file.iter().find(|heads| self.has(heads));
        let printed = self.reach(&clues.printed);
        let published = self.reach(&clues.published);
        let has_published = published.contains(&true);
        // A file that was made here holds only what was given out here. Any other match is two people's same words.
        let may_have_seen = |at: usize| printed[at] || known.is_none() && (published[at] || !has_published);
        let traces = Traces::of(self, title, blocks);
        // One block of a later version may have been pasted into a known file, which then says nothing of the others.
        let mut loses_nothing = known.map_or_else(|| vec![true; traces.len()], |heads| self.reach(heads));
        for (at, traces) in traces.iter().enumerate() {
            let is_whole = !traces.is_lacking && !traces.is_contradicted;
            loses_nothing[at] |= is_whole && self.deps(at).all(|dep| loses_nothing[dep]);
        }
        let shown = (0..traces.len()).filter(|&at| traces[at].is_shown && may_have_seen(at) && loses_nothing[at]);
        let evident = Vec::from_iter(shown.map(|at| self.changes[at].0).chain(known.into_iter().flatten().copied()));
        let mut base = self.reach(&evident);

        let is_newcomer = self.changes.iter().all(|(_, blob)| blob.signer != author);
        for (at, (_, blob)) in self.changes.iter().enumerate() {
            let Traces { is_empty, adds, is_contradicted, .. } = traces[at];
            // An unknown file replaces its author's own text. A first-time author has only ever had what was printed.
            let is_own = blob.signer == author && (published[at] || !has_published);
            let is_seen = is_newcomer && printed[at] && !adds && !is_contradicted;
            if (is_empty || known.is_none() && (is_own || is_seen)) && self.deps(at).all(|dep| base[dep]) {
                base[at] = true;
            }
        }
        let has_text = |version: &Version| traces.iter().zip(version).any(|(traces, &within)| within && traces.adds);
        let all = vec![true; self.changes.len()];
        if known.is_some() || has_text(&base) || !has_text(&all) && base.contains(&true) {
            return Some(self.heads(&base));
        }
        // Whoever has just read a document, and keeps none of its blocks, means to replace it.
        (printed == all || traces.iter().all(|traces| !traces.has_other_words)).then(|| self.heads(&all))
    }

    fn deps(&self, at: usize) -> impl Iterator<Item = usize> {
        let deps = change(&self.changes[at].1).into_iter().flat_map(|change| &change.deps);
        deps.filter_map(|dep| self.positions.get(dep).copied())
    }

    fn reach(&self, heads: &[Cid]) -> Version {
        let mut reached = vec![false; self.changes.len()];
        let mut pending = Vec::from_iter(heads.iter().filter_map(|head| self.positions.get(head).copied()));
        while let Some(at) = pending.pop() {
            if !std::mem::replace(&mut reached[at], true) {
                pending.extend(self.deps(at));
            }
        }
        reached
    }

    fn heads(&self, version: &Version) -> Vec<Cid> {
        let within = || (0..version.len()).filter(|&at| version[at]);
        let followed: HashSet<usize> = within().flat_map(|at| self.deps(at)).collect();
        let mut heads = Vec::from_iter(within().filter(|at| !followed.contains(at)).map(|at| self.changes[at].0));
        heads.sort_unstable();
        heads
    }
}

fn change(blob: &Blob) -> Option<&Change> {
    if let Body::Change(change) = &blob.body { Some(change) } else { None }
}

/// What one Change does, and what a file has of it.
#[derive(Clone, Copy, Default)]
struct Traces {
    /// It touches no block and no title.
    is_empty: bool,
    /// It gives a block, or the title, its first text.
    adds: bool,
    /// The file has a text that no other Change has written.
    is_shown: bool,
    /// The file lacks a text that it writes.
    is_lacking: bool,
    /// It writes a word that the file lacks.
    has_other_words: bool,
    /// The file has a text that it has replaced or removed.
    is_contradicted: bool,
}

/// The title counts as a block of this id.
const TITLE: &str = "";

impl Traces {
    fn of(history: &History, title: &str, blocks: &[Content]) -> Vec<Self> {
        let in_file: HashSet<&str> = walk(blocks).filter_map(|(_, block)| gist(block)).chain([title]).collect();
        let words_in_file: HashSet<&str> = in_file.iter().flat_map(|text| words(text)).collect();
        let ops = |at: usize| change(&history.changes[at].1).into_iter().flat_map(|change| &change.ops);
        let mut writers = SoleWriters::default();
        let mut word_writers = SoleWriters::default();
        for at in 0..history.changes.len() {
            for (_, text) in ops(at).filter_map(written) {
                writers.note(text, at);
                words(text).for_each(|word| word_writers.note(word, at));
            }
        }
        let mut latest: HashMap<&str, &str> = HashMap::new();
        let traces = |at: usize| {
            let mut traces = Self { is_empty: true, ..Self::default() };
            for op in ops(at) {
                let mut gone = Vec::new();
                if let Some((id, text)) = written(op) {
                    let own: HashSet<&str> = words(text).filter(|word| word_writers.is(word, at)).collect();
                    let has_words = own.len() >= MIN_TELLING_WORDS && own.is_subset(&words_in_file);
                    traces.is_shown |= has_words || writers.is(text, at) && in_file.contains(text);
                    traces.has_other_words |= words(text).any(|word| !words_in_file.contains(word));
                    let before = latest.insert(id, text);
                    traces.adds |= before.is_none();
                    traces.is_lacking |= before != Some(text) && !has_words && !in_file.contains(text);
                    gone.extend(before.filter(|&before| before != text));
                } else if let Op::DeleteBlocks { blocks } = op {
                    gone.extend(blocks.iter().filter_map(|id| latest.get(id.as_str()).copied()));
                }
                traces.is_contradicted |= gone.iter().any(|text| in_file.contains(text));
                traces.is_empty &= matches!(op, Op::SetAttributes { .. } | Op::Unknown) && title_in(op).is_none();
            }
            traces
        };
        (0..history.changes.len()).map(traces).collect()
    }
}

/// For each text, the one Change that has written it, or `None` if several have.
#[derive(Default)]
struct SoleWriters<'a>(HashMap<&'a str, Option<usize>>);

impl<'a> SoleWriters<'a> {
    fn note(&mut self, text: &'a str, at: usize) {
        let writer = self.0.entry(text).or_insert(Some(at));
        *writer = writer.filter(|&first| first == at);
    }

    fn is(&self, text: &str, at: usize) -> bool {
        self.0.get(text) == Some(&Some(at))
    }
}

/// The block to which an op gives a text, and that text.
fn written(op: &Op) -> Option<(&str, &str)> {
    match op {
        Op::ReplaceBlock(block) => Some((&block.id, gist(block)?)),
        _ => Some((TITLE, title_in(op).filter(|title| !title.is_empty())?)),
    }
}

fn title_in(op: &Op) -> Option<&str> {
    let Op::SetAttributes { block, attrs } = op else { return None };
    attrs.iter().filter(|_| block.is_empty()).find_map(|(key, value)| match (&key[..], value) {
        ([key], Ipld::String(title)) if key == "name" || key == "title" => Some(title.as_str()),
        _ => None,
    })
}

fn gist(block: &Content) -> Option<&str> {
    [block.text.trim(), &block.link].into_iter().find(|text| !is_blank(block) && !text.is_empty())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|char: char| !char.is_alphanumeric()).filter(|word| !word.is_empty())
}
