//! The site: the HTTP routes that anyone may call.
//!
//! A request becomes a `Subject` in `visitor`, and reads only through that subject's viewer.

mod answers;
mod api;
mod app;
mod config;
mod cookie;
mod edge;
mod gateway;
mod guesses;
mod order;
mod pages;
mod routes;
mod search;
mod sessions;
mod shelf;
mod sign_in_link;
mod site;
mod spaces;
mod token;
mod upload;
mod veil;
mod visitor;

pub use self::{
    config::{Collection, WebConfig},
    sign_in_link::SignInLink,
    token::Token,
};
pub(crate) use self::{edge::Edge, routes::site_routes, site::SiteParts};
