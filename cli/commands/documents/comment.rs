//! `scrim comment` and `scrim comments`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use scrim_node::{
    CommentOn, CommentState, Commented, Resource, Visibility,
    proto::{document::plain_text, markdown, text::excerpt},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    delivery::deliver,
    manuscript::Manuscript,
    signing::{Signing, say_readers, subjects},
};
use crate::{
    context::{Context, Input, Local},
    values::{Address, CidArg, Who, show_time},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Comment {
    /// A document's resource, or the CID of the comment to reply to or to edit
    target: Address,
    /// The comment, in Markdown
    #[arg(required_unless_present = "file")]
    #[serde(skip)]
    text: Option<String>,
    /// A Markdown file that holds the comment; `-` is standard input
    #[arg(long, conflicts_with = "text")]
    #[serde(skip)]
    pub(super) file: Option<PathBuf>,
    /// For your space and the document's alone, even if the document is public
    #[arg(long)]
    private: bool,
    /// Replace the text of this comment of yours, instead of replying to it
    #[arg(long)]
    #[serde(default)]
    edit: bool,
    #[command(flatten)]
    manuscript: Manuscript,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Comment {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        match &self.file {
            Some(file) => self.manuscript.read(file),
            None => self.manuscript.take(self.text.take().unwrap_or_default(), Path::new(".")),
        }
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let draft = self.manuscript.draft(context, input)?;
        let draft = if self.private { draft.visibility(Visibility::Private) } else { draft };
        let on = match self.target {
            Address::Blob(CidArg(cid)) if self.edit => {
                let edited = self.signing.write(context, |author| context.wait(author.edit_comment(cid, draft)))?;
                return report(context, "comment", &edited);
            }
            _ if self.edit => anyhow::bail!("--edit takes a comment's CID, which `scrim comments` lists"),
            Address::Document(resource) => CommentOn::Document(resource),
            Address::Blob(CidArg(cid)) => CommentOn::Comment(cid),
            Address::Version(_) => anyhow::bail!("a comment goes on a document's current version: leave out ?v="),
        };
        report(context, "comment", &self.signing.write(context, |author| context.wait(author.comment(on, draft)))?)
    }
}

pub(super) fn report(context: &Context, noun: &str, commented: &Commented) -> Result<()> {
    let Commented { cid, resource, visibility, readers, .. } = commented;
    let line =
        json!({"cid": cid.to_string(), "resource": resource, "visibility": visibility, "readers": subjects(readers)});
    context.console.result(line, || format!("{cid} is a {visibility} {noun} on {resource}"))?;
    deliver(context)?;
    say_readers(context, "it", readers)
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Comments {
    /// The document
    resource: Resource,
    /// Only what this subject may read: `public`, an account or a peer id
    #[arg(long = "as", value_name = "SUBJECT")]
    subject: Option<Who>,
}

impl Comments {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let comments = context.wait(context.viewer(self.subject.as_ref())?.comments(&self.resource))?;
        let rows = comments.into_iter().map(|CommentState { cid, author, ts, content, .. }| {
            let (cid, time, visibility) = (cid.to_string(), show_time(ts), content.visibility);
            let parent = content.reply_parent.or(content.thread_root).map(|parent| parent.to_string());
            let line = json!({
                "cid": cid, "author": author, "time": time, "visibility": visibility, "reply_to": parent,
                "markdown": markdown::render("", &content.body),
            });
            let text = excerpt(&plain_text(&content.body).replace('\n', " "));
            (line, [cid, author.to_string(), time, visibility.to_string(), text])
        });
        context.console.table(["CID", "AUTHOR", "TIME", "VISIBILITY", "TEXT"], rows)
    }
}
