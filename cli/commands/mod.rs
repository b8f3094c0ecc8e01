//! The commands that work on a data folder.

mod archive;
mod documents;
mod exclusions;
mod inspect;
mod keys;
mod maintenance;
mod masks;
mod scale;
mod search;
mod settings;
mod status;
mod sync;
mod web;
mod why;

use std::{io::Read, path::PathBuf};

use anyhow::Result;
use clap::Subcommand;
use scrim_node::Node;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

pub(crate) use self::settings::Stored;
use crate::console::Console;

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Command {
    /// Show peers, what each has proved, and how subscriptions are doing
    Status,
    /// Make, import, export and list account keys
    #[command(subcommand)]
    Key(keys::Key),
    #[command(flatten)]
    Documents(documents::Documents),
    #[command(flatten)]
    Search(search::Search),
    /// Pull a resource from a peer once
    Sync(sync::Sync),
    /// Push a resource to a peer once
    Push(sync::Sync),
    /// Keep a resource, and all below it, in sync while `serve` runs
    Subscribe(sync::Subscribe),
    /// End a subscription
    Unsubscribe(sync::Unsubscribe),
    /// Store the blobs of a CAR file
    Import(archive::Import),
    /// Write blobs to a CAR file
    Export(archive::Export),
    /// Show one blob's status and visibility
    Inspect(inspect::Inspect),
    /// List the blobs held, or those that a subject may read
    Blobs(inspect::Blobs),
    /// Explain why a subject may or may not read a blob
    Why(why::Why),
    /// Make a space a home space, so that its members' blobs are guarded here
    Join(settings::Home),
    /// Undo `join`
    Leave(settings::Home),
    /// Give a Ref, a Comment or a Profile a member's standing
    Approve(settings::Approve),
    #[command(flatten)]
    Web(web::Web),
    /// Withhold content, and say so
    #[command(subcommand)]
    Mask(masks::Mask),
    /// Silently hide a resource from one client
    #[command(subcommand)]
    Exclude(exclusions::Exclude),
    #[command(flatten)]
    Scale(scale::Scale),
    /// Show or change the stored settings
    Config(Stored),
    /// Verify every hash, work out visibility again, and compare with the index
    Check,
    /// Build the index again from the blobs
    Reindex,
    /// Remove old blobs from peers that nothing uses
    Gc(maintenance::Gc),
    /// Copy the blobs, their origins, the settings and the keys into a new data folder
    Backup(maintenance::Backup),
}

/// What a command takes from, and leaves with, the process that the user started.
#[derive(Default)]
pub(crate) struct Local {
    /// Its input, with the size if that is known.
    pub(crate) input: Option<(Input, Option<u64>)>,
    /// Where its data goes; `-` is standard output.
    pub(crate) output: Option<PathBuf>,
}

pub(crate) type Input = Box<dyn Read + Send>;

/// What a command runs with, on a thread that may block.
pub(crate) struct Context {
    pub(crate) node: Node,
    pub(crate) runtime: Handle,
    pub(crate) console: Console,
    /// Whether the node goes on running after the command.
    pub(crate) serving: bool,
}

impl Context {
    pub(crate) fn wait<T>(&self, call: impl Future<Output = scrim_node::Result<T>>) -> Result<T> {
        Ok(self.runtime.block_on(call)?)
    }
}

impl Command {
    /// Does the part that needs the user's own terminal, environment and working directory.
    pub(crate) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Key(key) => key.prepare(),
            Self::Scale(scale) => scale.prepare(),
            Self::Web(web) => web.prepare(),
            Self::Search(search) => search.prepare(),
            Self::Documents(documents) => documents.prepare(),
            Self::Import(import) => import.prepare(),
            Self::Export(export) => export.prepare(),
            Self::Mask(mask) => mask.prepare(),
            Self::Backup(backup) => backup.prepare(),
            _ => Ok(Local::default()),
        }
    }

    pub(crate) fn run(self, context: Context, input: Input) -> Result<()> {
        let context = &context;
        match self {
            Self::Status => status::run(context),
            Self::Key(key) => key.run(context),
            Self::Scale(scale) => scale.run(context, input),
            Self::Web(web) => web.run(context, input),
            Self::Search(search) => search.run(context, input),
            Self::Documents(documents) => documents.run(context, input),
            Self::Sync(sync) => sync.pull(context),
            Self::Push(sync) => sync.push(context),
            Self::Subscribe(subscribe) => subscribe.run(context),
            Self::Unsubscribe(unsubscribe) => unsubscribe.run(context),
            Self::Import(import) => import.run(context, input),
            Self::Export(export) => export.run(context),
            Self::Inspect(inspect) => inspect.run(context),
            Self::Blobs(blobs) => blobs.run(context),
            Self::Why(why) => why.run(context),
            Self::Join(home) => home.run(context, true),
            Self::Leave(home) => home.run(context, false),
            Self::Approve(approve) => approve.run(context),
            Self::Mask(mask) => mask.run(context, input),
            Self::Exclude(exclude) => exclude.run(context),
            Self::Config(stored) => stored.run(context),
            Self::Check => maintenance::check(context),
            Self::Reindex => maintenance::reindex(context),
            Self::Gc(gc) => gc.run(context),
            Self::Backup(backup) => backup.run(context),
        }
    }
}
