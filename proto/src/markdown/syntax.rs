//! What Markdown says, apart from how it is spelled.

use super::vocabulary::Mark;

/// The highest number that a list's item can have.
pub(super) const MAX_ITEM_NUMBER: usize = 999_999_999;

/// A block of Markdown.
#[derive(Debug, Clone)]
pub(super) struct Node {
    /// Its first line, if it was read from a file.
    pub(super) line: usize,
    pub(super) kind: Kind,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    Paragraph(Vec<Piece>),
    Heading {
        level: usize,
        text: Vec<Piece>,
    },
    /// Each line of the text ends with a line feed.
    Code {
        info: String,
        text: String,
    },
    Html(String),
    Rule,
    Table(Table),
    Quote(Vec<Node>),
    List(List),
    Footnote {
        label: String,
        nodes: Vec<Node>,
    },
}

#[derive(Debug, Clone)]
pub(super) struct Table {
    /// For each column: `left`, `center`, `right` or nothing.
    pub(super) aligns: Vec<String>,
    /// The header, and then the body.
    pub(super) rows: Vec<Vec<Vec<Piece>>>,
}

#[derive(Debug, Clone)]
pub(super) struct List {
    /// The first item's number, if they are numbered.
    pub(super) start: Option<usize>,
    /// Whether blank lines set its paragraphs apart.
    pub(super) loose: bool,
    pub(super) items: Vec<Item>,
}

#[derive(Debug, Clone)]
pub(super) struct Item {
    /// Whether it is done, if it is a task.
    pub(super) checked: Option<bool>,
    pub(super) nodes: Vec<Node>,
}

/// A part of a block's inline content. What opens also closes, and no two texts are neighbours.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Piece {
    Text(String),
    Code(String),
    /// The end of a line that reads as a space.
    Wrap,
    Break,
    /// One tag.
    Html(String),
    /// A reference to the footnote with this label.
    Note(String),
    Open(Mark),
    Close(Mark),
    Link(Target),
    EndLink,
    Image(Target),
    EndImage,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Target {
    pub(super) url: String,
    pub(super) title: String,
}

/// Where inline content stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Paragraph,
    Heading,
    Cell,
}

impl Target {
    pub(super) fn untitled(url: &str) -> Self {
        Self { url: url.to_owned(), title: String::new() }
    }
}

impl Piece {
    pub(super) fn tag(mark: Mark, opens: bool) -> Self {
        Self::Html(format!("<{}{}>", if opens { "" } else { "/" }, mark.elements()[0]))
    }

    pub(super) fn ends_a_line(&self) -> bool {
        matches!(self, Self::Wrap | Self::Break) || matches!(self, Self::Html(tag) if tag.contains('\n'))
    }
}

/// Joins texts that are neighbours, and drops empty ones. So too for code, since Markdown cannot keep two spans apart.
pub(super) fn joined(pieces: impl IntoIterator<Item = Piece>) -> Vec<Piece> {
    let mut joined = Vec::new();
    for piece in pieces {
        match (joined.last_mut(), piece) {
            (_, Piece::Text(text)) if text.is_empty() => {}
            (Some(Piece::Text(text)), Piece::Text(more)) | (Some(Piece::Code(text)), Piece::Code(more)) => {
                text.push_str(&more);
            }
            (_, piece) => joined.push(piece),
        }
    }
    joined
}

/// The same content, with HTML tags for its emphasis.
pub(super) fn tagged(pieces: &[Piece]) -> Vec<Piece> {
    let tag = |piece: &Piece| match *piece {
        Piece::Open(mark) => Piece::tag(mark, true),
        Piece::Close(mark) => Piece::tag(mark, false),
        _ => piece.clone(),
    };
    pieces.iter().map(tag).collect()
}

impl From<Kind> for Node {
    fn from(kind: Kind) -> Self {
        Self { line: 0, kind }
    }
}

impl Kind {
    /// Each sequence of nodes directly inside it.
    pub(super) fn inside(&mut self) -> Vec<&mut Vec<Node>> {
        match self {
            Self::Quote(nodes) | Self::Footnote { nodes, .. } => vec![nodes],
            Self::List(list) => list.items.iter_mut().map(|item| &mut item.nodes).collect(),
            _ => Vec::new(),
        }
    }

    /// Its own inline content.
    pub(super) fn texts(&mut self) -> Vec<&mut Vec<Piece>> {
        match self {
            Self::Paragraph(text) | Self::Heading { text, .. } => vec![text],
            Self::Table(table) => table.rows.iter_mut().flatten().collect(),
            _ => Vec::new(),
        }
    }
}

/// Visits each node in reading order, with its depth.
pub(super) fn visit(nodes: &mut [Node], depth: usize, visitor: &mut impl FnMut(&mut Node, usize)) {
    for node in nodes {
        visitor(node, depth);
        node.kind.inside().into_iter().for_each(|nodes| visit(nodes, depth + 1, visitor));
    }
}

/// Puts a text that ends with a space at the start of some nodes: in their first paragraph, or as one of its own.
pub(super) fn add_prefix(nodes: &mut Vec<Node>, prefix: &str) {
    match nodes.first_mut().map(|first| &mut first.kind) {
        Some(Kind::Paragraph(text)) => *text = joined([Piece::Text(prefix.into())].into_iter().chain(text.drain(..))),
        _ => nodes.insert(0, Kind::Paragraph(vec![Piece::Text(prefix.trim_end().into())]).into()),
    }
}

/// Undoes [`add_prefix`], and says whether the prefix was there.
pub(super) fn remove_prefix(nodes: &mut Vec<Node>, prefix: &str) -> bool {
    let Some(Kind::Paragraph(pieces)) = nodes.first_mut().map(|first| &mut first.kind) else { return false };
    match &mut pieces[..] {
        [Piece::Text(text)] if text == prefix || text == prefix.trim_end() => drop(nodes.remove(0)),
        [Piece::Text(text), ..] if text.starts_with(prefix) => {
            text.drain(..prefix.len());
            *pieces = joined(pieces.drain(..));
        }
        _ => return false,
    }
    true
}
