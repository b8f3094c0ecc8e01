//! The names by which a document's text points at its own blocks, besides their ids.

use std::collections::{HashMap, HashSet};

use scrim_proto::{blob::Content, document::walk};

use super::fields;

pub(super) struct Anchors<'a> {
    /// Each footnote's block, by its label.
    pub(super) footnotes: HashMap<&'a str, &'a str>,
    /// What a Markdown link calls each heading, by its block.
    pub(super) slugs: HashMap<&'a str, String>,
}

/// `Who's there?` is `whos-there`.
fn slug(heading: &str) -> String {
    let letters = heading.trim().chars().take(fields::NAME_CHARS).flat_map(char::to_lowercase);
    let kept = letters.filter(|&char| char.is_alphanumeric() || matches!(char, ' ' | '-' | '_'));
    kept.map(|char| if char == ' ' { '-' } else { char }).collect()
}

impl<'a> Anchors<'a> {
    pub(super) fn of(blocks: &'a [Content]) -> Self {
        let mut anchors = Self { footnotes: HashMap::new(), slugs: HashMap::new() };
        let mut taken: HashSet<String> = walk(blocks).map(|(_, block)| block.id.clone()).collect();
        let mut repeats: HashMap<String, usize> = HashMap::new();
        for (_, block) in walk(blocks) {
            let label = fields::attribute(block, "footnote");
            if !label.is_empty() {
                anchors.footnotes.insert(label, &block.id);
            }
            let Some(plain) = (block.kind == "Heading").then(|| slug(&block.text)).filter(|slug| !slug.is_empty())
            else {
                continue;
            };
            let earlier = repeats.entry(plain.clone()).or_default();
            let name = if *earlier == 0 { plain } else { format!("{plain}-{earlier}") };
            *earlier += 1;
            if taken.insert(name.clone()) {
                anchors.slugs.insert(&block.id, name);
            }
        }
        anchors
    }
}
