//! Takes an edited Markdown file into a document that may have changed since the file was made of it.
//!
//! [`History`] finds the file's *base*, the version that it came from. [`Revision`] is the file's edit of that base, as
//! ops for a Change that depends on the base alone. The network merges that Change with the later ones as it merges any
//! concurrent edit, and the history goes on saying truly what the file has seen. This module only has to find the places
//! where that merge would drop somebody's text.

mod history;
mod revision;
mod side;
mod unprinted;

pub use self::{
    history::{Clues, History},
    revision::{Conflict, Revision},
};
use crate::blob::Content;

/// Whether a block has neither text nor a link: a list's holder, a table's column, an empty line.
fn is_blank(block: &Content) -> bool {
    block.text.trim().is_empty() && block.link.is_empty()
}
