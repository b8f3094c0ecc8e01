//! Whether the files of a data folder belong together, and what is done when they do not.
//!
//! The index counts its own commits (`history`), and a small file beside it repeats the latest (`stamp`). So an index
//! that is older than its packs, or another node's, is told from one that a crash interrupted (`survey`). Bytes that
//! the index cannot account for are never written over or deleted: they are refused, or moved (`aside`).

pub(crate) mod aside;
pub(crate) mod files;
pub(crate) mod history;
mod orphans;
pub(crate) mod pages;
pub(crate) mod salvage;
pub(crate) mod scratch;
pub(crate) mod stamp;
pub(crate) mod survey;
