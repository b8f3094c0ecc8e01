//! Footnotes and their references, which mean something only in pairs.

use std::collections::{HashMap, HashSet};

use super::syntax::*;

/// Replaces each footnote that no reader can reach with what `otherwise` makes of its line, its label and its content.
/// A reference that has no footnote becomes text.
pub(super) fn pair(nodes: &mut Vec<Node>, otherwise: &mut impl FnMut(usize, &str, Vec<Node>) -> Vec<Node>) {
    let mut from_footnotes = HashMap::new();
    let mut pending = references(nodes, &mut from_footnotes);
    let mut wanted = HashSet::new();
    while let Some(label) = pending.pop() {
        pending.extend(from_footnotes.remove(&label).unwrap_or_default());
        wanted.insert(label);
    }
    let mut defined = HashSet::new();
    keep(nodes, &mut |label| wanted.contains(&folded(label)) && defined.insert(folded(label)), otherwise);
    visit(nodes, 0, &mut |node, _| {
        for text in node.kind.texts() {
            *text = joined(text.drain(..).map(|piece| match piece {
                Piece::Note(label) if !defined.contains(&folded(&label)) => Piece::Text(format!("[^{label}]")),
                piece => piece,
            }));
        }
    });
}

fn folded(label: &str) -> String {
    label.to_lowercase().to_uppercase()
}

/// The labels that some nodes refer to. Those that a footnote among them refers to go under its own label instead.
fn references(nodes: &mut [Node], from_footnotes: &mut HashMap<String, Vec<String>>) -> Vec<String> {
    let mut labels = Vec::new();
    for node in nodes {
        if let Kind::Footnote { label, nodes } = &mut node.kind {
            let inner = references(nodes, from_footnotes);
            from_footnotes.entry(folded(label)).or_insert(inner);
            continue;
        }
        for piece in node.kind.texts().into_iter().flatten() {
            if let Piece::Note(label) = piece {
                labels.push(folded(label));
            }
        }
        labels.extend(node.kind.inside().into_iter().flat_map(|nodes| references(nodes, from_footnotes)));
    }
    labels
}

fn keep(
    nodes: &mut Vec<Node>,
    is_kept: &mut impl FnMut(&str) -> bool,
    otherwise: &mut impl FnMut(usize, &str, Vec<Node>) -> Vec<Node>,
) {
    for mut node in std::mem::take(nodes) {
        match node.kind {
            Kind::Footnote { label, nodes: content } if !is_kept(&label) => {
                let mut replacement = otherwise(node.line, &label, content);
                keep(&mut replacement, is_kept, otherwise);
                nodes.append(&mut replacement);
            }
            _ => {
                node.kind.inside().into_iter().for_each(|nodes| keep(nodes, is_kept, otherwise));
                nodes.push(node);
            }
        }
    }
}
