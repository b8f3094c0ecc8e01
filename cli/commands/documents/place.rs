//! Where a write goes.

use anyhow::Result;
use clap::Args;
use scrim_node::{Author, Resource, Space};
use serde::{Deserialize, Serialize};

use crate::values;

#[derive(Args, Serialize, Deserialize)]
pub(super) struct Place {
    /// The document's path; `/` is the home document
    #[arg(long, value_parser = path)]
    path: String,
    /// Another's space, in which the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
}

impl Place {
    pub(super) fn resource(&self, author: &Author) -> Result<Resource> {
        resource(author, self.space, &self.path)
    }
}

/// Reads a path in a space as people type it: `notes`, `/notes/`, or `/` for the home document.
pub(super) fn path(text: &str) -> Result<String, &'static str> {
    match text.trim().trim_matches('/') {
        path if path.contains("://") => Err("expected a path such as /notes; --space names another's space"),
        "" => Ok(String::new()),
        path if path.split('/').any(|segment| matches!(segment, "" | "." | "..")) => {
            Err("a path has no empty, . or .. segment")
        }
        // An address with one of these would not lead back to the document.
        path if path.contains(['?', '#']) || path.contains(char::is_control) => {
            Err("a path has no ?, # or control character")
        }
        path => Ok(format!("/{path}")),
    }
}

/// A path in the named space, or else in the author's own.
pub(super) fn resource(author: &Author, space: Option<Space>, path: &str) -> Result<Resource> {
    Ok(Resource::new(space.unwrap_or(author.account()), path)?)
}
