//! `scrim publish`.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::Result;
use clap::Args;
use scrim_node::{
    Draft, Published, Resource, Visibility,
    write::{Preview, Previewed, Reader},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    delivery::deliver,
    difference::changed_lines,
    manuscript::Manuscript,
    place::Place,
    signing::{Signing, say_readers, subjects},
};
use crate::{
    context::{Context, Input, Local},
    values::count,
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Publish {
    /// A Markdown file; `-` is standard input
    #[serde(skip)]
    pub(super) file: PathBuf,
    #[command(flatten)]
    place: Place,
    /// For the space's members alone. With neither flag a document keeps its visibility, and a new one is public
    #[arg(long)]
    private: bool,
    /// For everyone. A private document's whole history goes public with it
    #[arg(long, conflicts_with = "private")]
    public: bool,
    /// Show the change and who would read it, and store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    manuscript: Manuscript,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Publish {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        self.manuscript.read(&self.file)
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let resource = self.place.resource(&self.signing.author(context)?)?;
        let draft = match (self.manuscript.draft(context, input)?, self.private, self.public) {
            (draft, true, _) => draft.visibility(Visibility::Private),
            (draft, _, true) => draft.visibility(Visibility::Public),
            (draft, ..) => draft,
        };
        publish_drafts(context, &self.signing, vec![(resource, draft)], self.dry_run)
    }
}

/// Publishes some documents as one write, or shows what that would do.
pub(super) fn publish_drafts(
    context: &Context,
    signing: &Signing,
    drafts: Vec<(Resource, Draft)>,
    dry_run: bool,
) -> Result<()> {
    if dry_run {
        return show(context, &context.wait(signing.author(context)?.preview(drafts))?);
    }
    report(context, &signing.write(context, |author| context.wait(author.publish_all(drafts)))?)
}

pub(super) fn to_json(published: &Published) -> Value {
    let Published { resource, visibility, changed, readers, .. } = published;
    json!({
        "resource": resource, "version": published.version(), "visibility": visibility, "changed": changed,
        "readers": subjects(readers),
    })
}

pub(super) fn report(context: &Context, documents: &[Published]) -> Result<()> {
    for published @ Published { resource, visibility, changed, .. } in documents {
        let state = if *changed { "" } else { ", unchanged" };
        let text = || format!("{resource} is {visibility}{state}, at version {}", published.version());
        context.console.result(to_json(published), text)?;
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
            "lines": lines, "dry_run": true,
        });
        if index + 1 == documents.len() {
            line["exposures"] = json!(exposures);
        }
        let state = if *changed { "" } else { ", unchanged" };
        context.console.result(line, || format!("{resource} would be {visibility}{state}. Nothing is stored"))?;
        lines.iter().try_for_each(|line| context.console.text(line))?;
    }
    exposures.iter().try_for_each(|exposure| context.console.text(&format!("Needs consent: {exposure}")))?;
    say_readers_of(context, documents.iter().map(|previewed| &previewed.document))
}
