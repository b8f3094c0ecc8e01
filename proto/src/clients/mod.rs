//! What the network's command line and SDK send to a site, and the forms that they read. It is promised to nobody.

mod address;
mod values;
mod writes;

pub use self::{
    address::Address,
    values::{AnnotationKeys, annotation_keys, dag_json, decode},
    writes::{Offered, Proposal, offered_blobs},
};
pub use crate::cbor::weight;
