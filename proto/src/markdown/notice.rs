//! What the author of a file is told about it.

use std::fmt;

use serde::Serialize;

/// Something in a Markdown file that is not published as it was written. It never quotes the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Notice {
    /// Where it starts, or where the block that holds it does. The first line is 1.
    pub line: usize,
    /// Where it ends.
    pub last_line: usize,
    /// What it is.
    pub kind: NoticeKind,
}

/// What a [`Notice`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoticeKind {
    /// A comment, in HTML or in front matter.
    Comment,
    /// A script, a style sheet, a declaration or a hidden element.
    HiddenHtml,
    /// A link definition that no link uses.
    UnusedDefinition,
    /// A footnote that nothing refers to.
    UnusedFootnote,
    /// Cells beyond the last column of their table.
    ExtraCells,
    /// Front matter besides the title, which readers will see.
    FrontMatter,
    /// Something like `<T>`, which reads as a tag. It is published, and shown nowhere.
    UnknownTag,
    /// A `<!--` inside a paragraph or a cell that does not end there. It starts no comment, so it is published as text.
    OpenComment,
    /// A local file that an HTML tag names, other than by an image's `src` or a link's `href`.
    Unattached,
    /// A block that will not read back with the same meaning.
    Changed,
}

impl NoticeKind {
    /// Whether what it is about is no part of what is published.
    pub fn is_left_out(self) -> bool {
        matches!(
            self,
            Self::Comment | Self::HiddenHtml | Self::UnusedDefinition | Self::UnusedFootnote | Self::ExtraCells
        )
    }

    pub(super) fn at(self, line: usize) -> Notice {
        self.over(line, line)
    }

    pub(super) fn over(self, line: usize, last_line: usize) -> Notice {
        Notice { line, last_line, kind: self }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.kind {
            NoticeKind::Comment => "a comment is left out",
            NoticeKind::HiddenHtml => "HTML that a browser does not show is left out",
            NoticeKind::UnusedDefinition => "a link definition that nothing uses is left out",
            NoticeKind::UnusedFootnote => "a footnote that nothing refers to is left out",
            NoticeKind::ExtraCells => "cells beyond the table's last column are left out",
            NoticeKind::FrontMatter => "front matter besides the title is published, as a code block",
            NoticeKind::UnknownTag => {
                "text in <> reads as a tag, so it is published but not shown: write \\< to show it"
            }
            NoticeKind::OpenComment => {
                "this <!-- does not end in its own block, so what follows is published: start a line with it to hide that"
            }
            NoticeKind::Unattached => "a file that HTML names is not attached: only <img src> and <a href> are",
            NoticeKind::Changed => "this block will not read back quite as it was written",
        };
        if self.last_line > self.line {
            write!(formatter, "lines {}-{}: {what}", self.line, self.last_line)
        } else {
            write!(formatter, "line {}: {what}", self.line)
        }
    }
}
