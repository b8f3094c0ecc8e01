//! Reads a file for its author: what it gives, and what of it will not be as it was written.

use std::{
    collections::{BTreeMap, HashMap},
    hash::{DefaultHasher, Hash, Hasher},
};

use super::{
    front_matter,
    html::{self, Token},
    links,
    notice::{Notice, NoticeKind},
    parse::{self, Parsed},
    render, scan, shown,
    syntax::*,
};

/// What a Markdown file says, and what to tell its author.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// What [`parse`](super::parse) gives.
    pub parsed: Parsed,
    /// What is left out or changed, in the order of the file.
    pub notices: Vec<Notice>,
    /// For the [path](super::LocalLink::path) of each local link, the line on which the first block with it starts.
    pub lines: BTreeMap<String, usize>,
}

/// Parses a file, and checks the result by writing it and reading that again.
pub fn read(text: &str) -> Reading {
    let text = parse::cleaned(text);
    let parts = front_matter::split(&text);
    let (mut nodes, mut notices) = scan::file(parts.body, 1 + parts.lines);
    notices.extend(&parts.notices);
    let parsed = parse::document(&parts, nodes.clone());

    let written = render(parsed.title.as_deref().unwrap_or_default(), &parsed.blocks);
    let (mut again, _) = scan::file(front_matter::split(&written).body, 1);
    let mut unclaimed = HashMap::<u64, usize>::new();
    visit(&mut again, 0, &mut |node, depth| *unclaimed.entry(meaning(&mut node.kind, depth)).or_default() += 1);

    let mut lines = BTreeMap::new();
    visit(&mut nodes, 0, &mut |node, depth| {
        match unclaimed.get_mut(&meaning(&mut node.kind, depth)) {
            Some(count @ 1..) => *count -= 1,
            _ => notices.push(NoticeKind::Changed.at(node.line)),
        }
        let mut blocks = Vec::new();
        if let Kind::Html(source) = &node.kind {
            review_html(source, node.line, &mut notices);
            blocks = shown::html(source);
        }
        for text in node.kind.texts() {
            for piece in text.iter() {
                if let Piece::Html(tag) = piece {
                    review_html(tag, node.line, &mut notices);
                }
            }
            blocks.extend(shown::inline(text, Place::Cell));
        }
        for path in links::local_paths(&blocks) {
            lines.entry(path).or_insert(node.line);
        }
    });
    notices.sort_unstable();
    notices.dedup();
    Reading { parsed, notices, lines }
}

fn review_html(source: &str, mut line: usize, notices: &mut Vec<Notice>) {
    for (token, source) in html::tokens(source) {
        if let Token::Tag(tag) = token {
            if tag.opens && !tag.is_known() {
                notices.push(NoticeKind::UnknownTag.at(line));
            }
            if tag.other_links().any(|link| links::local_path(&link).is_some()) {
                notices.push(NoticeKind::Unattached.at(line));
            }
        }
        line += source.matches('\n').count();
    }
}

/// A hash of what a node says by itself, which is the same for any spelling of it.
fn meaning(kind: &mut Kind, depth: usize) -> u64 {
    let hasher = &mut DefaultHasher::new();
    (depth, std::mem::discriminant(kind)).hash(hasher);
    kind.texts().into_iter().for_each(|text| tagged(text).hash(hasher));
    match kind {
        Kind::Paragraph(_) | Kind::Rule | Kind::Quote(_) => {}
        Kind::Heading { level, .. } => level.hash(hasher),
        Kind::Code { info, text } => (info, text).hash(hasher),
        Kind::Html(source) => source.trim_ascii().hash(hasher),
        Kind::Table(table) => table.aligns.hash(hasher),
        Kind::Footnote { label, .. } => label.hash(hasher),
        Kind::List(List { start, loose, items }) => {
            (start, loose).hash(hasher);
            items.iter().for_each(|item| (item.checked, item.nodes.len()).hash(hasher));
        }
    }
    hasher.finish()
}
