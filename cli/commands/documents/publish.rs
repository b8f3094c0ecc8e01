//! `scrim publish`.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::{
    Author, Draft, Error, Published, Resource, Space, Visibility,
    write::{Preview, Previewed, Reader},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    conflicts,
    delivery::deliver,
    difference::changed_lines,
    manuscript::Manuscript,
    place,
    signing::{Signing, say_readers, subjects},
};
use crate::{
    context::{Context, Input, Local},
    failure::Usage,
    values::{self, Address, count},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Publish {
    /// A Markdown file, or a folder of them; `-` is standard input
    #[serde(skip)]
    pub(super) file: PathBuf,
    /// The document's path; `/` is the home document. For a folder, the path above its notes [default: /]
    #[arg(long, value_parser = place::path)]
    path: Option<String>,
    /// Another's space, in which the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
    /// For the space's members alone. With neither flag a document keeps its visibility, and a new one is public
    #[arg(long)]
    private: bool,
    /// For everyone. A private document's whole history goes public with it
    #[arg(long, conflicts_with = "private")]
    public: bool,
    /// Show the change and who would read it, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// The version that the file came from, if the node cannot know it. Edits since then are kept
    #[arg(long, value_name = "VERSION")]
    base: Option<Address>,
    /// Where the file and the document have changed the same block, take the file's
    #[arg(long)]
    keep_mine: bool,
    /// Make the document equal to the file, whatever others have written since
    #[arg(long, conflicts_with_all = ["base", "keep_mine"])]
    replace: bool,
    #[command(flatten)]
    manuscript: Manuscript,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Publish {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        match (self.file.is_dir() && self.file != Path::new("-"), &self.path) {
            (true, _) if self.base.is_some() => bail!(Usage("--base is for one file, not for a folder".into())),
            (true, top) => self.manuscript.read_folder(&self.file, top.as_ref().is_some_and(|top| !top.is_empty())),
            (false, None) if self.file.exists() || self.file == Path::new("-") => {
                bail!(Usage("a file needs --path, such as --path /notes".into()))
            }
            (false, _) => self.manuscript.read(&self.file),
        }
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let author = self.signing.author(context)?;
        let top = place::resource(&author, self.space, self.path.as_deref().unwrap_or_default())?;
        let visibility = [(self.private, Visibility::Private), (self.public, Visibility::Public)];
        let visibility = visibility.into_iter().find_map(|(said, visibility)| said.then_some(visibility));
        let base = match &self.base {
            None => None,
            Some(Address::Blob(head)) => Some(vec![head.0]),
            Some(Address::Version(heads)) => Some(heads.iter().map(|head| head.0).collect()),
            Some(Address::Document(_)) => bail!(Usage("--base takes a version, as `scrim history` lists them".into())),
        };
        let with_flags = |(resource, draft): (Resource, Draft)| {
            let draft = match &base {
                Some(heads) => draft.based_on(heads),
                None if self.replace => draft,
                None => draft.find_base(),
            };
            let draft = if self.keep_mine { draft.keep_mine() } else { draft };
            (resource, visibility.into_iter().fold(draft, Draft::visibility))
        };
        let drafts = self.manuscript.drafts(context, input, &author, &top)?.into_iter().map(with_flags).collect();
        let outcome = publish_drafts(context, &self.signing, drafts, self.dry_run);
        if let Some(Error::Conflict { conflicts, .. }) = outcome.as_ref().err().and_then(|error| error.downcast_ref()) {
            conflicts::show(context, conflicts)?;
        }
        outcome
    }
}

/// Publishes some documents as one write, or shows what that would do.
fn publish_drafts(context: &Context, signing: &Signing, drafts: Vec<(Resource, Draft)>, dry_run: bool) -> Result<()> {
    if dry_run {
        return show(context, &context.wait(signing.author(context)?.preview(drafts))?);
    }
    let is_folder = drafts.len() > 1;
    let publish = |author: &Author| {
        let author = if is_folder { author.reporting(context.console.progress()) } else { author.clone() };
        context.wait(author.publish_all(drafts))
    };
    report(context, &signing.write(context, publish)?)
}

pub(super) fn to_json(published: &Published) -> Value {
    let Published { resource, visibility, changed, readers, .. } = published;
    json!({
        "resource": resource, "version": published.version(), "visibility": visibility, "changed": changed,
        "readers": subjects(readers), "kept": published.kept,
    })
}

pub(super) fn report(context: &Context, documents: &[Published]) -> Result<()> {
    for published @ Published { resource, visibility, changed, .. } in documents {
        let state = if *changed { "" } else { ", unchanged" };
        let text = || format!("{resource} is {visibility}{state}, at version {}", published.version());
        context.console.result(to_json(published), text)?;
        conflicts::note_kept(context, published)?;
    }
    deliver(context)?;
    say_readers_of(context, documents.iter())
}

/// Says who can read some documents, in a line for each distinct set of readers.
pub(super) fn say_readers_of<'a>(context: &Context, documents: impl Iterator<Item = &'a Published>) -> Result<()> {
    let mut groups: BTreeMap<&[Reader], Vec<&Resource>> = BTreeMap::new();
    documents.for_each(|document| groups.entry(&document.readers).or_default().push(&document.resource));
    groups.iter().try_for_each(|(readers, resources)| {
        let what = match (&resources[..], groups.len()) {
            ([_], 1) => "it".to_owned(),
            (_, 1) => "them".to_owned(),
            ([only], _) => only.to_string(),
            (_, _) => format!("{} and {}", resources[0], count(resources.len() as u64 - 1, "other")),
        };
        say_readers(context, &what, readers)
    })
}

fn show(context: &Context, Preview { documents, exposures, .. }: &Preview) -> Result<()> {
    let exposures: Vec<String> = exposures.iter().map(ToString::to_string).collect();
    for (index, Previewed { document, before, after, .. }) in documents.iter().enumerate() {
        let Published { resource, visibility, changed, readers, .. } = document;
        let lines = changed_lines(before, after);
        let mut line = json!({
            "resource": resource, "visibility": visibility, "changed": changed, "readers": subjects(readers),
            "lines": lines, "kept": document.kept, "dry_run": true,
        });
        if index + 1 == documents.len() {
            line["exposures"] = json!(exposures);
        }
        let state = if *changed { "" } else { ", unchanged" };
        context.console.result(line, || format!("{resource} would be {visibility}{state}. Nothing is stored"))?;
        lines.iter().try_for_each(|line| context.console.text(line))?;
        conflicts::note_kept(context, document)?;
    }
    exposures.iter().try_for_each(|exposure| context.console.text(&format!("Needs consent: {exposure}")))?;
    say_readers_of(context, documents.iter().map(|previewed| &previewed.document))
}
