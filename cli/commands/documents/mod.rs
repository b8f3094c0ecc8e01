//! The commands that write and read documents.

mod cat;
mod comment;
mod delivery;
mod history;
mod manuscript;
mod place;
mod publish;
mod revoke;
mod space;

use anyhow::Result;
use clap::Subcommand;

use serde::{Deserialize, Serialize};

use crate::context::{Context, Input, Local};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Documents {
    /// Make or update a document from a Markdown file, with the local files that it links to
    Publish(publish::Publish),
    /// Make a document private, which takes it off the web
    Unpublish(publish::Unpublish),
    /// Delete a document, or one of your comments
    Delete(publish::Delete),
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

    pub(super) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Publish(publish) => publish.prepare(),
            Self::Comment(comment) => comment.prepare(),
            Self::Cat(cat) => cat.prepare(),
            _ => Ok(Local::default()),
        }
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        match self {
            Self::Publish(publish) => publish.run(context, input),
            Self::Unpublish(unpublish) => unpublish.run(context),
            Self::Delete(delete) => delete.run(context),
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
