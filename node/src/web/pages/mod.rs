//! Documents as web pages.
//!
//! `routes` turns a request into an `Ask`, and makes its `Sheet` from one view. Everything else here is a function from
//! that view to markup, through a `Context` that bounds what one page may cost. Nothing here decides who may read.
//! Markup is made only by `maud`, which escapes whatever it is given, and every URL comes from `links`.

mod anchors;
mod ask;
mod blocks;
mod cards;
mod comments;
mod context;
mod detours;
mod document;
mod embeds;
mod feeds;
mod fields;
mod frame;
mod inline;
mod links;
mod math;
mod math_symbols;
mod media;
mod notices;
mod people;
mod queries;
mod routes;
mod scope;
mod search;
mod sheet;
mod sign_in;
mod versions;

pub(super) use self::{
    ask::wants_html,
    routes::{routes, search_page},
};
