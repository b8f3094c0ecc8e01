//! `scrim publish`, `scrim unpublish` and `scrim delete`.

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::Args;
use scrim_node::{Published, Space, Visibility, proto::text::printable};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    delivery::deliver,
    manuscript::Manuscript,
    place::{path, resource},
};
use crate::{
    context::{Context, Input, Local},
    files,
    values::{self, CidArg},
};

#[derive(Args, Serialize, Deserialize)]
struct Place {
    /// The key that signs
    #[arg(long, value_name = "NAME")]
    key: String,
    /// The document's path; `/` is the home document
    #[arg(long, value_parser = path)]
    path: String,
    /// Another's space, in which the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Publish {
    /// A Markdown file; `-` is standard input
    #[serde(skip)]
    file: PathBuf,
    #[command(flatten)]
    place: Place,
    /// For the space's members alone. With neither flag a document keeps its visibility, and a new one is public
    #[arg(long)]
    private: bool,
    /// For everyone. A private document's whole history goes public with it
    #[arg(long, conflicts_with = "private")]
    public: bool,
    #[command(flatten)]
    manuscript: Manuscript,
}

impl Publish {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        let local = self.manuscript.read(&self.file)?;
        // Only this process has the terminal, and only the other may know the document, so the question comes first.
        if self.public && !self.manuscript.yes && io::stdin().is_terminal() && self.file != Path::new("-") {
            files::confirm(&format!(
                "If {} is private now, its whole history goes public with it: every earlier version and file.\n\
                 So does any private file that it links to. That cannot be undone. Publish?",
                printable(if self.place.path.is_empty() { "/" } else { &self.place.path })
            ))?;
            self.manuscript.yes = true;
        }
        Ok(local)
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let (author, confirmed) = (context.node.author(&self.place.key)?, self.manuscript.yes);
        let resource = resource(&author, self.place.space, &self.place.path)?;
        let draft = match (self.manuscript.draft(context, input)?, self.private, self.public) {
            (draft, true, _) => draft.visibility(Visibility::Private),
            (draft, _, true) => draft.visibility(Visibility::Public),
            (draft, ..) => draft,
        };
        if confirmed {
            let exposures = context.wait(author.exposures(&resource, &draft))?;
            exposures.iter().try_for_each(|exposure| context.console.note(&exposure.to_string()))?;
        }
        report(context, &context.wait(author.publish(&resource, draft))?)
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Unpublish {
    #[command(flatten)]
    place: Place,
}

impl Unpublish {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Place { key, path, space } = self.place;
        let author = context.node.author(&key)?;
        let published = context.wait(author.unpublish(&resource(&author, space, &path)?))?;
        if published.changed {
            context.console.note("peers keep, and may pass on, the versions that were public")?;
        }
        report(context, &published)
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Delete {
    /// The key that signs
    #[arg(long, value_name = "NAME")]
    key: String,
    /// The document's path
    #[arg(long, value_parser = path, required_unless_present = "comment")]
    path: Option<String>,
    /// Another's space, in which the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
    /// One of the key's comments, instead of a document
    #[arg(long, value_name = "CID", conflicts_with_all = ["path", "space"])]
    comment: Option<CidArg>,
}

impl Delete {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let author = context.node.author(&self.key)?;
        if let Some(CidArg(cid)) = self.comment {
            return super::comment::report(context, "deletion", &context.wait(author.delete_comment(cid))?);
        }
        let resource = resource(&author, self.space, &self.path.unwrap_or_default())?;
        let Published { visibility, .. } = context.wait(author.delete(&resource))?;
        let line = json!({"resource": resource, "visibility": visibility, "deleted": true});
        context.console.result(line, || format!("{resource} is deleted"))?;
        deliver(context)
    }
}

fn report(context: &Context, published: &Published) -> Result<()> {
    let (Published { resource, visibility, changed, .. }, version) = (published, published.version());
    let line = json!({"resource": resource, "version": version, "visibility": visibility, "changed": changed});
    let state = if *changed { "" } else { ", unchanged" };
    context.console.result(line, || format!("{resource} is {visibility}{state}, at version {version}"))?;
    deliver(context)
}
