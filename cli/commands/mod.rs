//! The commands that work on a data folder.

mod archive;
mod blocks;
mod documents;
mod exclusions;
mod guard;
mod inspect;
mod keys;
mod maintenance;
mod masks;
mod members;
mod mirror;
mod outbox;
mod register_link;
mod search;
mod settings;
mod status;
mod sync;
mod target;
mod token;
mod who;
mod why;

use std::collections::BTreeSet;

use anyhow::Result;
use clap::Subcommand;

use serde::{Deserialize, Serialize};

pub(crate) use self::settings::Stored;
use crate::{
    context::{Context, Input, Local},
    needs::Needs,
};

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
    Push(sync::Push),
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
    /// Explain why a subject may or may not read a document or a blob
    Why(why::Why),
    /// List everyone who may read a document or a blob, and through which grant
    Who(who::Who),
    /// List a space's owner, grants, agents, revocations and site
    Members(members::Members),
    /// Make a space a home space, so that its members' blobs are guarded here
    Join(settings::Home),
    /// Undo `join`
    Leave(settings::Home),
    /// Give a Ref, a Comment or a Profile a member's standing
    Approve(settings::Approve),
    /// Print a short-lived bearer token that makes HTTP requests to one site an account's
    Token(token::Token),
    /// Print a one-use link by which a space's owner, in the Seed app, makes this node its site
    RegisterLink(register_link::RegisterLink),
    /// Withhold content, and say so
    #[command(subcommand)]
    Mask(masks::Mask),
    /// Silently hide a resource from one client
    #[command(subcommand)]
    Exclude(exclusions::Exclude),
    #[command(flatten)]
    Blocks(blocks::Blocks),
    /// Bring the mirror and the caches up to date now, trying every outdated file again
    Mirror,
    /// Show or change the stored settings
    Config(Stored),
    /// Verify every hash, work out visibility again, and compare with the index
    Check,
    /// Build the index again from the blobs
    Reindex,
    /// Remove old blobs from peers that nothing uses
    Gc(maintenance::Gc),
    /// Copy the blobs, their origins, the settings and the keys into a data folder; again, only what is new
    Backup(maintenance::Backup),
}

impl Command {
    /// A command that shows what this one would do, if the user is to be asked first.
    pub(crate) fn preview(&self) -> Option<Self> {
        match self {
            Self::Documents(documents) => documents.preview().map(Self::Documents),
            _ => None,
        }
    }

    /// Where it keeps the exposures that the user has agreed to, if it is a write that can be run again with them.
    pub(crate) fn agreed(&mut self) -> Option<&mut BTreeSet<String>> {
        if let Self::Documents(documents) = self { documents.agreed() } else { None }
    }

    pub(crate) fn needs(&self) -> Needs {
        use self::documents::Documents;
        match self {
            Self::Check | Self::Backup(_) | Self::Export(_) => Needs::Audit,
            Self::Gc(gc) if gc.dry_run => Needs::Audit,
            Self::Gc(_) | Self::Reindex => Needs::Upkeep,
            Self::Status
            | Self::Key(keys::Key::List | keys::Key::Export { .. })
            | Self::Documents(Documents::Cat(_) | Documents::Comments(_))
            | Self::Search(_)
            | Self::Inspect(_)
            | Self::Blobs(_)
            | Self::Why(_)
            | Self::Who(_)
            | Self::Members(_)
            | Self::Mask(masks::Mask::List | masks::Mask::Show { .. })
            | Self::Exclude(exclusions::Exclude::List | exclusions::Exclude::Kept { .. }) => Needs::Look,
            Self::Mask(_) | Self::Exclude(_) | Self::Documents(Documents::Revoke(_)) => Needs::Takedown,
            _ => Needs::Use,
        }
    }

    /// Does the part that needs the user's own terminal, environment and working directory.
    pub(crate) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Key(key) => key.prepare(),
            Self::Blocks(blocks) => blocks.prepare(),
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
        if matches!(self, Self::Status | Self::Check | Self::Backup(_)) {
            warn_of_losses(context)?;
        }
        match self {
            Self::Status => status::run(context),
            Self::Key(key) => key.run(context),
            Self::Blocks(blocks) => blocks.run(context),
            Self::Mirror => mirror::run(context),
            Self::Token(token) => token.run(context),
            Self::RegisterLink(link) => link.run(context),
            Self::Search(search) => search.run(context),
            Self::Documents(documents) => documents.run(context, input),
            Self::Sync(sync) => sync.run(context),
            Self::Push(push) => push.run(context),
            Self::Subscribe(subscribe) => subscribe.run(context),
            Self::Unsubscribe(unsubscribe) => unsubscribe.run(context),
            Self::Import(import) => import.run(context, input),
            Self::Export(export) => export.run(context),
            Self::Inspect(inspect) => inspect.run(context),
            Self::Blobs(blobs) => blobs.run(context),
            Self::Why(why) => why.run(context),
            Self::Members(members) => members.run(context),
            Self::Who(who) => who.run(context),
            Self::Join(home) => home.run(context, true),
            Self::Leave(home) => home.run(context, false),
            Self::Approve(approve) => approve.run(context),
            Self::Mask(mask) => mask.run(context, input),
            Self::Exclude(exclude) => exclude.run(context),
            Self::Config(stored) => stored.run(context),
            Self::Check => maintenance::check(context),
            Self::Reindex => maintenance::reindex(context),
            Self::Gc(gc) => require_no_losses(context).and_then(|()| gc.run(context)),
            Self::Backup(backup) => backup.run(context),
        }
    }
}

/// A folder that has lost things can be consistent, and so look well.
fn warn_of_losses(context: &Context) -> Result<()> {
    match context.node.operator().losses()? {
        losses if losses.is_empty() => Ok(()),
        losses => context.console.note(&format!("{}: see `scrim repair`", scrim_node::Error::NeedsAcceptance(losses))),
    }
}

/// `gc` would be refused too, and this gives the code and the advice.
fn require_no_losses(context: &Context) -> Result<()> {
    let losses = context.node.operator().losses()?;
    if losses.is_empty() {
        return Ok(());
    }
    Err(anyhow::Error::new(scrim_node::Error::NeedsAcceptance(losses)).context("gc waits until the repair is over"))
}
