//! Between Markdown and the blocks that the network's apps show. `docs/markdown.md` says what becomes what.
//!
//! Both ways pass through a tree of Markdown's own `syntax`:
//!
//! ```text
//! text ── scan ──▶ nodes ── settle, parse ──▶ blocks
//! text ◀─ write ── nodes ◀───── render ────── blocks
//! ```
//!
//! A block's text and annotations are what a reader sees. Where they cannot say all that the Markdown did, as with a
//! link's title or an HTML tag, the block also keeps that `source`. An app may edit the block and leave the key, so a
//! source is written back only while it still gives the same blocks.

mod bare_url;
mod footnotes;
mod front_matter;
mod hidden;
mod html;
mod links;
mod notice;
mod parse;
mod render;
mod review;
mod scan;
mod scan_inline;
mod settle;
mod shown;
mod source;
mod spans;
mod spell;
mod syntax;
mod vocabulary;
mod write;

pub use self::{
    links::{LocalFile, LocalLink, Resolved, local_files, resolve_links},
    notice::{Notice, NoticeKind},
    parse::{Parsed, parse},
    render::render,
    review::{Reading, read},
    vocabulary::is_own_key,
};
