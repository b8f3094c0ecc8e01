//! The one way to read documents, listings, comments and files: a [`Viewer`], which reads as one subject.

mod catalog;
mod changes;
mod file;
mod search;
mod search_index;
mod view_source;
mod viewer;

pub use self::{
    changes::{Changes, Heard},
    file::FileStream,
    search::SearchConfig,
    viewer::Viewer,
};
pub(crate) use self::{search_index::SearchIndex, viewer::Viewers};
