//! `/api/KEY`: the site API that the network's command line and SDK call.
//!
//! Each read is one function from a request's parameters to the client's shape, on one view. Nothing here decides
//! who may read.

mod accounts;
mod comments;
mod documents;
mod identify;
mod metadata;
mod parameters;
mod prepare;
mod publish;
mod room;
mod routes;
mod search;
mod shapes;

pub(super) use self::{identify::identify, routes::routes};
