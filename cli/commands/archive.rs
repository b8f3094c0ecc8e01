//! `scrim import` and `scrim export`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::{Imported, Reading, Resource, Trust, storage};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::{Context, Input, Local},
    failure::Failure,
    files,
    values::{Who, count},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Import {
    /// A CAR file, version 1 or 2; `-` is standard input
    #[serde(skip)]
    file: PathBuf,
    /// Store the blobs as if a peer had sent them
    #[arg(long)]
    untrusted: bool,
}

impl Import {
    pub(super) fn prepare(&self) -> Result<Local> {
        Ok(Local { input: Some(files::open(&self.file)?), output: None })
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let (console, trust) = (&context.console, if self.untrusted { Trust::Peer } else { Trust::Operator });
        let Imported { stored, known, waiting, invalid, problems, damage, .. } =
            context.wait(context.node.import(input, trust, Some(console.progress())))?;
        problems.iter().try_for_each(|problem| console.note(problem))?;
        console.result(json!({"stored": stored, "known": known, "waiting": waiting, "invalid": invalid}), || {
            format!("{stored} stored, {known} already known, {waiting} waiting, {invalid} invalid")
        })?;
        match damage {
            Some(damage) => bail!("{damage}; the blobs before that point are stored"),
            None if invalid > 0 => bail!("{} invalid; the others are stored", count(invalid, "blob")),
            None => Ok(()),
        }
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Export {
    /// The CAR file to write; `-` is standard output
    #[serde(skip)]
    file: PathBuf,
    /// Only this resource, what is below it, and their related material
    resource: Option<Resource>,
    /// Only what this subject may read: `public`, an account or a peer id
    #[arg(long = "as", value_name = "SUBJECT")]
    subject: Option<Who>,
    /// Leave out the resource's masked blobs, instead of failing
    #[arg(long)]
    skip_masked: bool,
}

impl Export {
    pub(super) fn prepare(&self) -> Result<Local> {
        Ok(Local { input: None, output: Some(self.file.clone()) })
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, strict) = (&context.console, self.resource.is_some() && !self.skip_masked);
        let subject = self.subject.map(|who| context.subject(&who)).transpose()?;
        let reading = subject.map_or(Reading::AsOperator, Reading::As);
        let exported =
            context.wait(context.node.export(console.clone(), reading, self.resource, Some(console.progress())))?;
        if strict && !exported.masked.is_empty() {
            let masked = Failure::of(&storage::Error::Masked(exported.masked).into());
            bail!(Failure { error: format!("{masked}; --skip-masked leaves these out"), ..masked });
        }
        exported.masked.iter().try_for_each(|masked| console.note(&format!("left out: {masked}")))?;
        console.result(json!({"blobs": exported.blobs, "masked": exported.masked}), || {
            format!("{} written", count(exported.blobs, "blob"))
        })
    }
}
