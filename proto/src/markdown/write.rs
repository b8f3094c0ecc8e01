//! From nodes to text.

use super::{
    scan,
    spell::{entity, heading_place, spell},
    syntax::*,
};

/// Writes nodes after the front matter, which may be empty.
pub(super) fn file(front_matter: String, nodes: &[Node]) -> String {
    let mut writer = Writer { output: front_matter, ..Writer::default() };
    if !writer.output.is_empty() && !nodes.is_empty() {
        writer.lines("");
    }
    writer.nodes(nodes, true, false);
    writer.output
}

/// Whether something in an item of a list can be set apart only by a blank line, which makes the list loose.
pub(super) fn needs_gaps(list: &List) -> bool {
    let mut neighbours = list.items.iter().flat_map(|item| item.nodes.windows(2));
    neighbours.any(|pair| needs_gap(&pair[0].kind, &pair[1].kind))
}

fn needs_gap(before: &Kind, after: &Kind) -> bool {
    let is_in_text = matches!(before, Kind::Paragraph(_) | Kind::Table(_));
    match (before, after) {
        (Kind::Html(html), _) => scan::part(&format!("{html}\nafter")).len() < 2,
        (Kind::Quote(_), Kind::Quote(_)) | (Kind::Table(_), Kind::Table(_)) => true,
        (_, Kind::List(List { start, items, .. })) => {
            let starts_empty = items.first().is_some_and(|item| item.nodes.is_empty() && item.checked.is_none());
            is_in_text && (starts_empty || start.is_some_and(|start| start != 1))
        }
        _ if !is_in_text && !ends_in_paragraph(before) => false,
        (_, Kind::Paragraph(_)) => true,
        (_, Kind::Table(_)) => !is_in_text,
        (_, Kind::Heading { text, .. }) => heading_place(text) == Place::Paragraph,
        (_, Kind::Html(html)) => scan::part(&format!("before\n{html}")).len() < 2,
        _ => false,
    }
}

/// Whether a line of text right after a node would go on with a paragraph of that node.
fn ends_in_paragraph(kind: &Kind) -> bool {
    let last = match kind {
        Kind::Paragraph(_) => return true,
        Kind::Quote(nodes) | Kind::Footnote { nodes, .. } => nodes.last(),
        Kind::List(list) => list.items.last().and_then(|item| item.nodes.last()),
        _ => None,
    };
    last.is_some_and(|last| ends_in_paragraph(&last.kind))
}

/// An HTML block without its indent, where that would put it in the list before it or move the edge of its own item.
pub(super) fn unindented<'a>(html: &'a str, before: Option<&Node>, follows_marker: bool) -> &'a str {
    let matters = before.map_or(follows_marker, |node| matches!(node.kind, Kind::List(_) | Kind::Footnote { .. }));
    if matters || html.trim_start_matches(' ').starts_with('\t') { html.trim_ascii_start() } else { html }
}

#[derive(Default)]
struct Writer {
    output: String,
    /// What the open items and quotes put before each line.
    indent: String,
    /// What goes before the next line instead, while an item or a quote has yet to begin.
    markers: Option<String>,
    /// The last character of the marker of a list that has just ended.
    ended_list: Option<char>,
}

impl Writer {
    fn nodes(&mut self, nodes: &[Node], has_gaps: bool, follows_marker: bool) {
        let mut before = None;
        for node in nodes {
            if has_gaps && before.is_some() {
                self.lines("");
            }
            let ended_list = self.ended_list.take();
            match &node.kind {
                Kind::Paragraph(text) => self.lines(&spell(text, Place::Paragraph)),
                Kind::Heading { level, text } => self.heading(*level, text),
                Kind::Code { info, text } => self.fenced(info, text),
                Kind::Html(html) => self.lines(unindented(html, before, follows_marker)),
                // Dashes could start front matter, underline a paragraph, or join an item's marker.
                Kind::Rule => self.lines(if has_gaps && before.is_some() { "---" } else { "***" }),
                Kind::Table(table) => self.table(table),
                Kind::Quote(nodes) => self.contain("> ", "> ", |writer| writer.nodes(nodes, true, false)),
                Kind::List(list) => self.list(list, ended_list),
                Kind::Footnote { label, nodes } => {
                    self.contain(&format!("[^{label}]: "), "    ", |writer| writer.nodes(nodes, true, true));
                }
            }
            before = Some(node);
        }
    }

    fn heading(&mut self, level: usize, text: &[Piece]) {
        if level <= 2 && heading_place(text) == Place::Paragraph {
            self.lines(&spell(text, Place::Paragraph));
            self.lines(if level == 1 { "===" } else { "---" });
        } else {
            self.lines(format!("{} {}", "#".repeat(level), spell(text, Place::Heading)).trim_ascii_end());
        }
    }

    fn fenced(&mut self, info: &str, code: &str) {
        let longest = code.split(|char| char != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(3.max(longest + 1));
        let escape =
            |char: char| if char.is_ascii_control() || "`&\\".contains(char) { entity(char) } else { char.into() };
        let info: String = info.chars().map(escape).collect();
        self.lines(&format!("{fence}{info}\n{code}{fence}"));
    }

    fn table(&mut self, Table { aligns, rows }: &Table) {
        let line = |cells: Vec<String>| format!("| {} |", cells.join(" | "));
        let dashes = |align: &String| match align.as_str() {
            "left" => ":--".to_owned(),
            "center" => ":-:".to_owned(),
            "right" => "--:".to_owned(),
            _ => "---".to_owned(),
        };
        for (position, row) in rows.iter().enumerate() {
            self.lines(&line(row.iter().map(|cell| spell(cell, Place::Cell)).collect()));
            if position == 0 {
                self.lines(&line(aligns.iter().map(dashes).collect()));
            }
        }
    }

    fn list(&mut self, list: &List, ended_list: Option<char>) {
        // Only another marker keeps a list apart from the one before it, and three dashes on a line are a rule.
        let follows_dash = self.markers.as_ref().is_some_and(|line| line.ends_with("- "));
        let sign = match (list.start, ended_list) {
            (Some(_), Some('.')) => ')',
            (Some(_), _) => '.',
            (None, ended) if ended == Some('-') || follows_dash => '+',
            (None, _) => '-',
        };
        let has_gaps = list.loose || needs_gaps(list);
        for (position, item) in list.items.iter().enumerate() {
            if has_gaps && position > 0 {
                self.lines("");
            }
            let number = list.start.map(|start| (start + position).min(MAX_ITEM_NUMBER).to_string());
            let marker = format!("{}{sign} ", number.unwrap_or_default());
            self.contain(&marker, &" ".repeat(marker.len()), |writer| {
                item.checked.into_iter().for_each(|checked| writer.task_box(checked, item.nodes.first()));
                writer.nodes(&item.nodes, has_gaps, true);
            });
        }
        self.ended_list = Some(sign);
    }

    fn task_box(&mut self, checked: bool, first: Option<&Node>) {
        let marker = if checked { "[x] " } else { "[ ] " };
        match (&mut self.markers, first.map(|first| &first.kind)) {
            (Some(markers), Some(Kind::Paragraph(_))) => markers.push_str(marker),
            _ => self.lines(marker),
        }
    }

    fn contain(&mut self, marker: &str, indent: &str, content: impl FnOnce(&mut Self)) {
        self.markers.get_or_insert_with(|| self.indent.clone()).push_str(marker);
        self.indent.push_str(indent);
        content(self);
        if self.markers.is_some() {
            self.lines("");
        }
        self.indent.truncate(self.indent.len() - indent.len());
        self.ended_list = None;
    }

    fn lines(&mut self, text: &str) {
        for line in text.split('\n') {
            let markers = self.markers.take();
            let prefix = markers.as_deref().unwrap_or(&self.indent);
            self.output.extend([if line.is_empty() { prefix.trim_end() } else { prefix }, line, "\n"]);
        }
    }
}
