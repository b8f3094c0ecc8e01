//! The operator's listener: the inspector, which sees everything, and the metrics.
//!
//! The page and its scripts hold no data. Everything under `/api` needs the secret of this run.

mod api;
mod graph;
mod metrics;
mod routes;

pub(crate) use self::routes::inspector_routes;
