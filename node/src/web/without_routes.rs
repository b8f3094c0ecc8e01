//! All that is left of this room without the feature `http`. An app can still sign a token for another node's site.

mod config;
mod token;

pub use self::{
    config::{Collection, WebConfig},
    token::Token,
};
