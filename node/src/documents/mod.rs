//! Writing documents as one account, and reading them as another.
//!
//! An [`Author`] signs with one key, and a [`Viewer`] reads as one subject. Each sees only what that account may read.

mod author;
mod changes;
mod comment;
mod draft;
mod exposure;
mod file;
mod linked_files;
mod publish;
mod space;
mod viewer;

pub use scrim_proto::blob::Role;
pub use scrim_storage::{CommentState, DocumentState, Update};

pub use self::{
    author::Author,
    changes::{Changes, Heard},
    comment::{CommentOn, Commented},
    draft::{Draft, MAX_MARKDOWN_BYTES},
    exposure::Exposure,
    file::FileStream,
    linked_files::LinkedFile,
    publish::Published,
    viewer::Viewer,
};
