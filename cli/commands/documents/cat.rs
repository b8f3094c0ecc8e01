//! `scrim cat`.

use std::{
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use scrim_node::{
    Cid, Resource, Viewer,
    proto::{Kind, blob::version_text, document::Document, markdown, text::printable},
    read::{Destination, Followed, MAX_REDIRECTS},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::file_names;
use crate::{
    console::Console,
    context::{Context, Local},
    values::{Address, CidArg, Who},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Cat {
    /// A resource, a version, or the CID of a file, a comment, a Ref or a Change
    target: Address,
    /// Only if this subject may read it: `public`, an account or a peer id
    #[arg(long = "as", value_name = "SUBJECT")]
    subject: Option<Who>,
    /// Write to this file, which appears only once it is whole
    #[arg(long, short, value_name = "FILE")]
    #[serde(skip)]
    output: Option<PathBuf>,
    #[arg(skip)]
    to_file: bool,
    #[arg(skip)]
    to_terminal: bool,
    /// What the file that it goes to is known by.
    #[arg(skip)]
    file_names: Vec<String>,
}

impl Cat {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        let output = self.output.clone().filter(|path| path != Path::new("-"));
        self.to_file = output.is_some();
        self.to_terminal = match &output {
            None => io::stdout().is_terminal(),
            Some(path) => crate::platform::is_terminal(path),
        };
        self.file_names = output.as_deref().map_or_else(file_names::of_standard_output, file_names::of_replaced);
        Ok(Local { input: None, output })
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let viewer = context.viewer(self.subject.as_ref())?;
        let render = |document: &Document| markdown::render(document.title(), &document.blocks());
        let version = |heads: &[Cid]| -> Result<_> {
            let (document, version) = (context.wait(viewer.version(heads))?, version_text(heads));
            let document = document.with_context(|| self.nothing_at(&version))?;
            Ok((json!({"version": version, "title": document.title()}), render(&document), heads.to_vec()))
        };
        let (mut line, text, heads) = match &self.target {
            Address::Document(resource) => {
                let Followed { resource, source, state, .. } = self.follow(context, &viewer, resource)?;
                let line = json!({
                    "resource": resource, "source": source, "version": version_text(&state.heads),
                    "visibility": state.visibility, "title": state.content.title(),
                });
                (line, render(&state.content), state.heads)
            }
            Address::Version(heads) => version(&heads.iter().map(|head| head.0).collect::<Vec<_>>())?,
            &Address::Blob(CidArg(cid)) if Kind::of_codec(cid.codec()).is_some() => {
                return self.file(context, &viewer, cid);
            }
            &Address::Blob(CidArg(cid)) => match context.wait(viewer.comment(cid))? {
                Some(comment) => {
                    let (author, content) = (comment.author, comment.content);
                    let line = json!({
                        "cid": cid.to_string(), "resource": content.target, "visibility": content.visibility,
                        "author": author,
                    });
                    (line, markdown::render("", &content.body), Vec::new())
                }
                None => version(&[cid])?,
            },
        };
        let is_markdown = self.to_file || !context.console.json;
        if is_markdown {
            let mut output = self.sink(context);
            output.write(text.as_bytes()).and_then(|()| output.finish())?;
        } else {
            line["markdown"] = text.into();
        }
        context.node.note_printed(heads, if is_markdown { self.file_names.clone() } else { Vec::new() });
        self.json(context, &line)
    }

    /// The document that a path leads to. If it is elsewhere, that is said on standard error.
    fn follow(&self, context: &Context, viewer: &Viewer, asked: &Resource) -> Result<Followed> {
        let followed = match context.wait(viewer.follow(asked))? {
            Destination::Document(followed) => *followed,
            Destination::Dangling(to) => bail!("{asked} redirects to {to}, and {}", self.nothing_at(&"that path")),
            Destination::Loop => bail!("{asked} leads to no document: its redirects go round in a loop"),
            Destination::TooLong => {
                bail!("{asked} leads to no document: it has more than {MAX_REDIRECTS} redirects in a row")
            }
            _ => bail!(self.nothing_at(asked)),
        };
        let Followed { resource, source, .. } = &followed;
        if resource.folded() != asked.folded() {
            context.console.note(&format!("{asked} has moved to {resource}"))?;
        }
        if source != resource {
            context.console.note(&format!("{resource} republishes {source}"))?;
        }
        Ok(followed)
    }

    fn file(&self, context: &Context, viewer: &Viewer, cid: Cid) -> Result<()> {
        let mut file = context.wait(viewer.file(cid))?.with_context(|| self.nothing_at(&cid))?;
        if context.console.json && !self.to_file {
            bail!("a file's bytes are not JSON: give --output, or leave out --json");
        }
        let mut output = self.sink(context);
        while let Some(bytes) = context.wait(file.next())? {
            output.write(&bytes)?;
        }
        output.finish()?;
        self.json(context, &json!({"cid": cid.to_string(), "size": file.size()}))
    }

    fn json(&self, context: &Context, line: &serde_json::Value) -> Result<()> {
        if context.console.json { context.console.result(line, String::new) } else { Ok(()) }
    }

    fn nothing_at(&self, target: &dyn std::fmt::Display) -> String {
        let reader = self.subject.as_ref().map(|who| format!(" that {who} may read")).unwrap_or_default();
        format!("this node has no document, comment or file at {target}{reader}")
    }

    fn sink(&self, context: &Context) -> Output {
        Output { console: context.console.clone(), screen: self.to_terminal.then(Screen::default) }
    }
}

/// A pipe or a file gets the exact bytes, and a terminal gets them through a [`Screen`].
struct Output {
    console: Console,
    screen: Option<Screen>,
}

impl Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.screen {
            Some(screen) => self.console.write_all(screen.show(bytes).as_bytes()),
            None => self.console.write_all(bytes),
        }
    }

    fn finish(mut self) -> io::Result<()> {
        self.console.write_all(self.screen.map(Screen::finish).unwrap_or_default().as_bytes())
    }
}

/// Makes a stream of bytes safe to show: lines and tabs stay, and other controls and stray bytes are spelled out.
#[derive(Default)]
struct Screen {
    /// At most three bytes that may be the start of a character.
    partial: Vec<u8>,
}

impl Screen {
    fn show(&mut self, bytes: &[u8]) -> String {
        let (bytes, mut shown) = ([&std::mem::take(&mut self.partial), bytes].concat(), String::new());
        for chunk in bytes.utf8_chunks() {
            shown += &self.partial.escape_ascii().to_string();
            for piece in chunk.valid().split_inclusive(['\n', '\t']) {
                let text = piece.trim_end_matches(['\n', '\t']);
                shown.extend([&*printable(text), &piece[text.len()..]]);
            }
            self.partial = chunk.invalid().to_vec();
        }
        shown
    }

    fn finish(self) -> String {
        self.partial.escape_ascii().to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_is_shown_controls_wherever_the_blocks_end() {
        let bytes = ["a\té🙂\x1b[2J\r\u{9b}\u{202e}\n".as_bytes(), b"\x9b\xf0\x9f"].concat();
        for size in 1..=bytes.len() {
            let mut screen = Screen::default();
            let shown: String = bytes.chunks(size).map(|chunk| screen.show(chunk)).collect();
            assert_eq!(shown + &screen.finish(), "a\té🙂\\u{1b}[2J\\r\\u{9b}\\u{202e}\n\\x9b\\xf0\\x9f");
        }
    }
}
