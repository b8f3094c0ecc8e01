//! `scrim import` and `scrim export`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::operate::{MovedIn, Unguarded};
use scrim_node::{Imported, Reading, Resource, Trust, storage};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::outbox::deliver_queued;
use crate::{
    context::{Context, Input, Local},
    failure::Failure,
    files,
    values::{Who, count},
};

/// How many unguarded spaces an import names.
const NAMED_SPACES: usize = 100;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Import {
    /// A CAR file, version 1 or 2; `-` is standard input
    #[arg(required_unless_present = "seed_daemon")]
    #[serde(skip)]
    file: Option<PathBuf>,
    /// Store the blobs as if a peer had sent them
    #[arg(long)]
    untrusted: bool,
    /// Store the blobs in the data folder of Seed's daemon, as a peer's. The folder is only read, and may be in use
    #[arg(long, value_name = "DIR", conflicts_with = "file")]
    seed_daemon: Option<PathBuf>,
    /// Take that daemon's peer id too. This node's old key is kept in its data folder
    #[arg(long, requires = "seed_daemon", conflicts_with = "file")]
    peer_key: bool,
}

impl Import {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        self.seed_daemon = self.seed_daemon.take().map(std::path::absolute).transpose()?;
        Ok(Local { input: self.file.as_deref().map(files::open).transpose()?, output: None })
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let (console, trust) = (&context.console, if self.untrusted { Trust::Peer } else { Trust::Operator });
        let Imported { stored, known, waiting, invalid, problems, damage, .. } = match &self.seed_daemon {
            Some(folder) => self.move_in(folder, context)?,
            None => context.wait(context.node.import(input, trust, Some(console.progress())))?,
        };
        problems.iter().try_for_each(|problem| console.note(problem))?;
        console.result(json!({"stored": stored, "known": known, "waiting": waiting, "invalid": invalid}), || {
            format!("{stored} stored, {known} already known, {waiting} waiting, {invalid} invalid")
        })?;
        deliver_queued(context)?;
        match damage {
            Some(damage) => bail!("{damage}; the blobs before that point are stored"),
            None if invalid > 0 => bail!("{} invalid; the others are stored", count(invalid, "blob")),
            None => Ok(()),
        }
    }

    fn move_in(&self, folder: &Path, context: &Context) -> Result<Imported> {
        let console = &context.console;
        let MovedIn { imported, unguarded, peer_key, .. } =
            context.wait(context.node.import_seed_daemon(folder, self.peer_key, Some(console.progress())))?;
        let guarding = context.node.operator().policy()?.link_guard;
        for Unguarded { space, linked_by_outsiders, .. } in unguarded.iter().take(NAMED_SPACES) {
            let now = match *linked_by_outsiders {
                0 => String::new(),
                linked => format!(", as outsiders' links do now for {}", count(linked, "blob")),
            };
            let guard = if guarding { "" } else { " --link-guard true" };
            console.note(&format!(
                "{space} has private blobs here and is not guarded, so anyone's link to one makes it public{now}: \
                 `scrim config --host {space}{guard}` guards it as its site, and `scrim join {space}` as a member"
            ))?;
        }
        if unguarded.len() > NAMED_SPACES {
            console.note(&format!("the same holds for {} more spaces", unguarded.len() - NAMED_SPACES))?;
        }
        if let Some(key) = peer_key {
            let kept =
                key.former.map(|file| format!("; its old key is kept in {}", file.display())).unwrap_or_default();
            console.note(&format!("this node is peer {}, so stop the daemon before it serves{kept}", key.peer_id))?;
        }
        Ok(imported)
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
