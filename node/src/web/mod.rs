//! The site: the HTTP routes that anyone may call.
//!
//! A request becomes a `Subject` in `visitor`, and reads only through that subject's viewer.

mod api;
mod app;
mod config;
mod edge;
mod gateway;
mod guesses;
mod routes;
mod search;
mod site;
mod token;
mod upload;
mod visitor;

pub use self::{
    config::{Collection, WebConfig},
    token::Token,
};
pub(crate) use self::{edge::Edge, routes::site_routes, site::SiteParts};
