//! Where a write goes.

use anyhow::Result;
use scrim_node::{Resource, Space};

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
pub(super) fn resource(author: &scrim_node::Author, space: Option<Space>, path: &str) -> Result<Resource> {
    Ok(Resource::new(space.unwrap_or(author.account()), path)?)
}
