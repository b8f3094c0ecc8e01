//! The commands that write and read documents.

mod cat;
mod comment;
mod conflicts;
mod delivery;
mod difference;
mod file_names;
mod folder;
mod history;
mod links;
mod manuscript;
mod moving;
mod place;
mod profile;
mod publish;
mod revoke;
mod signing;
mod space;
mod withdraw;

use std::{collections::BTreeSet, path::Path};

use anyhow::Result;
use clap::Subcommand;

use serde::{Deserialize, Serialize};

use crate::context::{Context, Input, Local};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Documents {
    /// Make or update a document from a Markdown file, or one from each in a folder, with the files that they link to
    Publish(publish::Publish),
    /// Make a document private, which takes it off the web
    Unpublish(withdraw::Unpublish),
    /// Delete a document, or one of your comments
    Delete(withdraw::Delete),
    /// Move a document and those below it, and leave redirects
    Move(moving::Move),
    /// Set the name and the picture that the network shows for a key
    Profile(profile::Profile),
    /// Comment on a document, reply to a comment, or edit one of yours
    Comment(comment::Comment),
    /// List the comments on a document
    Comments(comment::Comments),
    /// List a document's Changes, newest first
    History(history::History),
    /// Let another account write, and read what is private, in your space
    Grant(space::Grant),
    /// End an account's membership everywhere, and keep its work
    Revoke(revoke::Revoke),
    /// Set or clear a space's site, and send it the whole space
    Site(space::Site),
    /// Print a document or a comment as Markdown, or a file's bytes
    Cat(cat::Cat),
}

impl Documents {
    pub(super) fn preview(&self) -> Option<Self> {
        match self {
            Self::Revoke(revoke) => revoke.preview().map(Self::Revoke),
            _ => None,
        }
    }

    /// Where a write keeps the exposures that the user has agreed to, unless its input cannot be read a second time.
    pub(super) fn agreed(&mut self) -> Option<&mut BTreeSet<String>> {
        let (signing, input) = match self {
            Self::Publish(publish) => (&mut publish.signing, Some(&publish.file)),
            Self::Comment(comment) => (&mut comment.signing, comment.file.as_ref()),
            Self::Profile(profile) => (&mut profile.signing, profile.picture.as_ref()),
            Self::Unpublish(withdraw::Unpublish { signing, .. })
            | Self::Delete(withdraw::Delete { signing, .. })
            | Self::Move(moving::Move { signing, .. })
            | Self::Grant(space::Grant { signing, .. })
            | Self::Site(space::Site { signing, .. }) => (signing, None),
            _ => return None,
        };
        let can_be_read_again = |path: &Path| path != Path::new("-") && (path.is_file() || path.is_dir());
        input.is_none_or(|path| can_be_read_again(path)).then_some(&mut signing.agreed)
    }

    pub(super) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Publish(publish) => publish.prepare(),
            Self::Comment(comment) => comment.prepare(),
            Self::Profile(profile) => profile.prepare(),
            Self::Cat(cat) => cat.prepare(),
            _ => Ok(Local::default()),
        }
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        match self {
            Self::Publish(publish) => publish.run(context, input),
            Self::Unpublish(unpublish) => unpublish.run(context),
            Self::Delete(delete) => delete.run(context),
            Self::Move(moving) => moving.run(context),
            Self::Profile(profile) => profile.run(context, input),
            Self::Comment(comment) => comment.run(context, input),
            Self::Comments(comments) => comments.run(context),
            Self::History(history) => history.run(context),
            Self::Grant(grant) => grant.run(context),
            Self::Revoke(revoke) => revoke.run(context),
            Self::Site(site) => site.run(context),
            Self::Cat(cat) => cat.run(context),
        }
    }
}
