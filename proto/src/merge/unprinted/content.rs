//! Does to one real block what the author has done to its print.

use std::collections::HashMap;

use crate::{
    blob::{Annotation, Content, Ipld},
    document::EMBED_MARK,
};

/// A real block, with what the author has changed in its print.
pub(super) fn revised(real: &Content, printed: &Content, edited: &Content) -> Content {
    if printed == edited {
        return real.clone();
    }
    let mut block = real.clone();
    if real.kind != printed.kind {
        // It was printed as a link. While that is all there is, only its label can have changed.
        let label = edited.attributes.get("name").cloned().unwrap_or_else(|| edited.text.as_str().into());
        let is_whole = |span: &Annotation| {
            span.link == real.link && span.starts == [0] && span.ends == [edited.text.chars().count() as i64]
        };
        if real.link.is_empty() || edited.link != real.link && !edited.annotations.iter().any(is_whole) {
            return edited.clone();
        }
        match label {
            Ipld::String(text) if text == real.link => {}
            Ipld::String(text) if !real.attributes.contains_key("name") => block.text = text,
            label => _ = block.attributes.insert("name".to_owned(), label),
        }
        return block;
    }
    if printed.link != edited.link {
        block.link.clone_from(&edited.link);
        block.attributes.remove("size");
    }
    if (&printed.text, &printed.annotations) != (&edited.text, &edited.annotations) {
        block.text.clone_from(&edited.text);
        block.annotations.clone_from(&edited.annotations);
        restore_inline_embeds(&mut block, real);
    }
    block.attributes.retain(|key, _| edited.attributes.contains_key(key) || !printed.attributes.contains_key(key));
    let changed = edited.attributes.iter().filter(|&(key, value)| printed.attributes.get(key) != Some(value));
    block.attributes.extend(changed.map(|(key, value)| (key.clone(), value.clone())));
    block
}

/// An inline embed is printed as a link on its mark.
fn restore_inline_embeds(block: &mut Content, real: &Content) {
    let embeds = real.annotations.iter().filter(|span| span.kind == "Embed");
    let embeds: HashMap<&str, &str> = embeds.map(|span| (span.link.as_str(), span.kind.as_str())).collect();
    let chars: Vec<char> = block.text.chars().collect();
    for span in &mut block.annotations {
        let mut covered =
            span.starts.iter().zip(&span.ends).map(|(&start, &end)| chars.get(start as usize..end as usize));
        if let Some(&kind) = embeds.get(span.link.as_str())
            && covered.all(|text| text.is_some_and(|text| text.iter().all(|&char| char == EMBED_MARK)))
        {
            kind.clone_into(&mut span.kind);
        }
    }
}
