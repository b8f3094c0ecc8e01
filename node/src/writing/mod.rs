//! Writing documents, comments and grants. An [`Author`] signs with one key, and sees only what that account may read.

mod author;
mod comment;
mod commit;
mod draft;
mod exposure;
mod linked_files;
mod merging;
mod moving;
mod origins;
mod page;
mod profile;
mod publish;
mod revoke;
mod site_choice;
mod space;

pub use self::{
    author::Author,
    comment::{CommentOn, Commented},
    draft::{Draft, MAX_MARKDOWN_BYTES},
    linked_files::{LinkedFile, is_markdown},
    page::Published,
    profile::{MAX_PICTURE_BYTES, ProfileEdit, Profiled},
    publish::{Preview, Previewed},
    revoke::{DroppedRef, Revocation},
};
pub(crate) use self::{
    author::Authoring,
    origins::{Origin, Origins},
};
