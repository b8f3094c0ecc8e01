//! As much YAML as front matter and a denylist's header need: a mapping's keys, and their values as text.

/// A line that is not indented, with the indented lines under it.
pub(crate) struct Entry<'a> {
    /// Its first line's number, from 1.
    pub(crate) line: usize,
    pub(crate) source: &'a str,
}

/// Splits a mapping into entries. Together they are the whole text.
pub(crate) fn entries(mut text: &str) -> impl Iterator<Item = Entry<'_>> {
    let mut next_line = 1;
    std::iter::from_fn(move || {
        let mut lines = text.split_inclusive('\n');
        let (line, mut length) = (next_line, lines.next()?.len());
        next_line += 1;
        for under in lines.take_while(|line| line.starts_with(char::is_whitespace) || line.starts_with("- ")) {
            length += under.len();
            next_line += 1;
        }
        let source;
        (source, text) = text.split_at(length);
        Some(Entry { line, source })
    })
}

impl<'a> Entry<'a> {
    /// Whether it holds only comments and blank lines.
    pub(crate) fn is_blank(&self) -> bool {
        self.source.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#'))
    }

    /// Its key and the source of its value, if it has the form `key: value`.
    pub(crate) fn pair(&self) -> Option<(&'a str, &'a str)> {
        let (key, value) = self.source.split_once(':')?;
        let is_key = key.starts_with(|char: char| char.is_alphanumeric() || "_\"'".contains(char));
        (is_key && !key.contains('\n') && value.chars().next().is_none_or(char::is_whitespace))
            .then(|| (key.trim().trim_matches(['"', '\'']), value))
    }
}

/// A mapping less its comments, and the numbers of the lines that had one.
pub(crate) fn without_comments(text: &str) -> (String, Vec<usize>) {
    let mut kept = String::new();
    let mut numbers = Vec::new();
    let mut quote = None;
    // The indent of the line that opened a block scalar, in which a `#` is text.
    let mut block = None;
    for (number, mut line) in (1..).zip(text.lines()) {
        let indent = line.len() - line.trim_start().len();
        if !line.trim().is_empty() && block.is_none_or(|opening| indent <= opening) {
            quote = quote.filter(|_| indent > 0);
            if let Some(start) = comment_in(line, &mut quote) {
                numbers.push(number);
                line = line[..start].trim_end();
            }
            if line.is_empty() {
                continue;
            }
            let end = line.trim_end().trim_end_matches(|char: char| char.is_ascii_digit() || "+-".contains(char));
            let opens = end.strip_suffix(['|', '>']).is_some_and(|before| before.trim_end().ends_with([':', '-']));
            block = opens.then_some(indent);
        }
        kept.extend([line, "\n"]);
    }
    (kept, numbers)
}

/// Where a line's comment starts. `quote` is the one that is open, before the line and after it.
fn comment_in(line: &str, quote: &mut Option<char>) -> Option<usize> {
    let mut chars = line.char_indices().peekable();
    while let Some((at, char)) = chars.next() {
        let before = &line[..at];
        match (*quote, char) {
            (Some('"'), '\\') => _ = chars.next(),
            (Some('\''), '\'') if chars.next_if(|&(_, next)| next == '\'').is_some() => {}
            (Some(open), _) => *quote = Some(open).filter(|&open| open != char),
            (None, '#') if before.chars().next_back().is_none_or(char::is_whitespace) => return Some(at),
            (None, '"' | '\'') if before.trim_end().chars().next_back().is_none_or(|last| ":-[{,".contains(last)) => {
                *quote = Some(char);
            }
            _ => {}
        }
    }
    None
}

/// A plain, quoted or block scalar, with its lines folded into one.
pub(crate) fn scalar(source: &str) -> String {
    let lines: Vec<&str> = source.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    if let Some((&("|" | "|-" | "|+" | ">" | ">-" | ">+"), block)) = lines.split_first() {
        return block.join(" ");
    }
    let text = lines.join(" ");
    let double = || serde_json::Deserializer::from_str(&text).into_iter::<String>().next()?.ok();
    let quoted = |quote: char| Some(text.strip_prefix(quote)?.rsplit_once(quote)?.0);
    double()
        .or_else(|| quoted('"').map(str::to_owned))
        .or_else(|| quoted('\'').map(|inner| inner.replace("''", "'")))
        .unwrap_or_else(|| text.split(" #").next().unwrap_or_default().trim_end().to_owned())
}
