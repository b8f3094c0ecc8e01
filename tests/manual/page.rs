//! Reads a page of the manual as steps to run.

/// Languages of blocks that are there to be read. Any other is a mistake, so that a typing error skips nothing.
const SHOWN_ONLY: [&str; 7] = ["sh skip", "rust", "toml", "json", "ini", "nginx", "markdown"];

/// A fenced block of code.
pub(crate) struct Fence {
    pub(crate) line: usize,
    pub(crate) language: String,
    pub(crate) text: String,
}

/// A block of commands, and what the page says of their result.
pub(crate) struct Step {
    pub(crate) line: usize,
    pub(crate) commands: String,
    pub(crate) fails: bool,
    pub(crate) shown: Option<String>,
}

pub(crate) fn fences(markdown: &str) -> Vec<Fence> {
    let mut lines = (1..).zip(markdown.lines());
    let mut fences = Vec::new();
    while let Some((line, opening)) = lines.find(|(_, text)| text.trim_start().starts_with("```")) {
        let (indent, rest) = opening.split_at(opening.len() - opening.trim_start().len());
        let language = rest.trim_start_matches('`');
        let ticks = &rest[..rest.len() - language.len()];
        let inside = lines.by_ref().map(|(_, text)| text).take_while(|text| text.trim() != ticks);
        let text = inside.flat_map(|text| [text.strip_prefix(indent).unwrap_or(text), "\n"]).collect();
        fences.push(Fence { line, language: language.trim().to_owned(), text });
    }
    fences
}

pub(crate) fn steps(markdown: &str) -> Result<Vec<Step>, String> {
    let mut fences = fences(markdown).into_iter().peekable();
    let mut steps = Vec::new();
    while let Some(Fence { line, language, text }) = fences.next() {
        match language.as_str() {
            "sh" | "sh fails" => {}
            "text" => return Err(format!("line {line}: this output follows no commands that run")),
            language if SHOWN_ONLY.contains(&language) => continue,
            _ => return Err(format!("line {line}: mark the block sh, sh fails, text or one of {SHOWN_ONLY:?}")),
        }
        let fails = language == "sh fails";
        let shown = fences.next_if(|next| next.language == "text").map(|output| output.text);
        if fails && shown.is_none() {
            return Err(format!("line {line}: show how this fails, in a text block after it"));
        }
        if let Some(word) = text.split_whitespace().find(|word| leaves_loopback(word)) {
            return Err(format!("line {line}: {word} is not on loopback; use 127.0.0.1, or mark the block sh skip"));
        }
        steps.push(Step { line, commands: text, fails, shown });
    }
    Ok(steps)
}

fn leaves_loopback(word: &str) -> bool {
    let hosts = ["http://", "https://", "/ip4/"].into_iter().flat_map(|start| word.split(start).skip(1));
    hosts.into_iter().any(|host| !host.starts_with("127.0.0.1"))
        || ["0.0.0.0", "[::]", "/ip6/", "/dns", "--mdns", "s3://"].iter().any(|part| word.contains(part))
}

#[test]
fn a_block_that_would_go_unchecked_is_refused() {
    let good = "```sh\ntrue\n```\nIt prints:\n```text\n```\n```sh skip\ncargo test\n```";
    assert_eq!(steps(good).unwrap().len(), 1);
    for bad in ["```bash\ntrue\n```", "```\ntrue\n```", "```sh fails\nfalse\n```", "```sh skip\n```\n```text\n```"] {
        assert!(steps(bad).is_err(), "{bad}");
    }
}

#[test]
fn an_address_beyond_loopback_is_refused() {
    for word in ["http://127.0.0.1:8080/", "/ip4/127.0.0.1/tcp/4001", "hm://$SPACE/plan"] {
        assert!(!leaves_loopback(word), "{word}");
    }
    for word in ["\"https://example.org\"", "/ip4/192.0.2.7/tcp/4001", "0.0.0.0:80", "/dns4/example.org", "--mdns"] {
        assert!(leaves_loopback(word), "{word}");
    }
}
