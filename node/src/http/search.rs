//! `GET /search` and `GET /documents`.

use axum::Router;

use super::site::Site;
use crate::{Node, SearchConfig};

pub(super) fn routes(_node: &Node, _config: &SearchConfig) -> Router<Site> {
    Router::new()
}
