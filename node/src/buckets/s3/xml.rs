//! Picks fields out of the XML that S3 and STS answer with.
//!
//! Text has its `<` escaped, so nothing that someone put in a name can pass for a tag.

/// The text of each element of that name which holds text alone.
pub(super) fn texts<'a>(xml: &'a str, name: &'a str) -> impl Iterator<Item = String> + 'a {
    xml.split('<').filter_map(move |element| Some(unescape(element.strip_prefix(name)?.strip_prefix('>')?)))
}

pub(super) fn text(xml: &str, name: &str) -> Option<String> {
    texts(xml, name).next()
}

/// What an error's document says, or else the whole answer.
pub(super) fn complaint(xml: &str) -> String {
    let fields: Vec<_> = ["Code", "Message"].into_iter().filter_map(|name| text(xml, name)).collect();
    if fields.is_empty() { xml.trim().to_owned() } else { fields.join(": ") }
}

fn unescape(escaped: &str) -> String {
    let mut pieces = escaped.split('&');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let known = piece.split_once(';').and_then(|(name, rest)| Some((entity(name)?, rest)));
        let (first, rest) = known.unwrap_or(('&', piece));
        text.push(first);
        text.push_str(rest);
    }
    text
}

fn entity(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::texts;

    #[test]
    fn a_field_is_its_own_text_whatever_that_holds() {
        let xml = "<R><KeyCount>3</KeyCount><Key>&lt;Key&gt;a&amp;lt;</Key><Key> &#x1;&#43;é&</Key><Key></Key></R>";
        assert_eq!(texts(xml, "Key").collect::<Vec<_>>(), ["<Key>a&lt;", " \u{1}+é&", ""]);
    }
}
