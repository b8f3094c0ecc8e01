//! All that is left of this room without the feature `http`. An app can still sign in to another node's site.

mod config;
mod sign_in_link;
mod token;

pub use self::{
    config::{Collection, WebConfig},
    sign_in_link::SignInLink,
    token::Token,
};
