//! The protobuf messages, and a way to decode them in bounded memory.

use bytes::Bytes;
use prost::encoding::{DecodeContext, WireType, decode_key, skip_field};

#[allow(missing_docs, unreachable_pub, clippy::all, reason = "generated from the .proto files")]
pub(crate) mod generated {
    include!(concat!(env!("OUT_DIR"), "/generated.rs"));
}

pub use self::generated::{com::seed::p2p::v1alpha::*, scrim::v1::*};

/// The protocol of the main network. A test network appends `-<name>`.
pub const PROTOCOL: &str = "/hypermedia/0.9.2";
/// The most bytes in one gRPC message.
pub const MAX_MESSAGE_BYTES: usize = 8 << 20;
/// The most CIDs in one push.
pub const MAX_ANNOUNCED: usize = 200_000;
/// The most filters in one request.
pub const MAX_FILTERS: usize = 1024;
/// The most ranges in one reconciliation message.
pub const MAX_RANGES: usize = 65_536;
const MAX_VALUES: usize = 262_144;

/// Why some bytes are not an acceptable message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WireError {
    /// They are not protobuf.
    #[error("malformed message: {0}")]
    Malformed(#[from] prost::DecodeError),
    /// A repeated field is over its limit.
    #[error("the message has more than {1} {0}")]
    TooMany(&'static str, usize),
}

/// A limit on a repeated field: the field numbers that lead to it, its name, and the most there may be.
pub type Limit = (&'static [u32], &'static str, usize);

/// A message whose repeated fields are counted before it is decoded: two bytes on the wire can be a hundred in memory.
pub trait Bounded: prost::Message + Default {
    /// The limits on its repeated fields.
    const LIMITS: &'static [Limit] = &[];

    /// Decodes it, if it is within its limits.
    fn decode_bounded(bytes: Bytes) -> Result<Self, WireError> {
        for &(path, name, most) in Self::LIMITS {
            // An element takes two bytes at least, so a short message needs no counting.
            if bytes.len() > 2 * most && count(&bytes, path)? > most {
                return Err(WireError::TooMany(name, most));
            }
        }
        Ok(Self::decode(bytes)?)
    }
}

fn count(mut bytes: &[u8], path: &[u32]) -> Result<usize, prost::DecodeError> {
    let Some((&wanted, deeper)) = path.split_first() else { return Ok(1) };
    let mut total = 0;
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(&mut bytes)?;
        let before = bytes;
        skip_field(wire_type, number, &mut bytes, DecodeContext::default())?;
        if number == wanted && wire_type == WireType::LengthDelimited {
            let mut content = &before[..before.len() - bytes.len()];
            prost::decode_length_delimiter(&mut content)?;
            total += count(content, deeper)?;
        }
    }
    Ok(total)
}

const FILTERS: Limit = (&[1], "filters", MAX_FILTERS);
const FILTER_TYPES: Limit = (&[1, 3], "filter types", 16 * MAX_FILTERS);

impl Bounded for ReconcileBlobsRequest {
    const LIMITS: &'static [Limit] =
        &[FILTERS, FILTER_TYPES, (&[2], "ranges", MAX_RANGES), (&[2, 4], "listed CIDs", MAX_VALUES)];
}

impl Bounded for ReconcileBlobsResponse {
    const LIMITS: &'static [Limit] = &[(&[1], "ranges", MAX_RANGES), (&[1, 4], "listed CIDs", MAX_VALUES)];
}

impl Bounded for AnnounceBlobsRequest {
    const LIMITS: &'static [Limit] = &[(&[1], "CIDs", MAX_ANNOUNCED)];
}

impl Bounded for WatchRequest {
    const LIMITS: &'static [Limit] = &[FILTERS, FILTER_TYPES];
}

impl Bounded for ListSpacesResponse {
    const LIMITS: &'static [Limit] = &[(&[1], "spaces", MAX_VALUES)];
}

impl Bounded for ListPeersResponse {
    const LIMITS: &'static [Limit] = &[(&[1], "peers", MAX_RANGES), (&[1, 2], "addresses", MAX_VALUES)];
}

impl Bounded for AnnounceBlobsProgress {}
impl Bounded for AuthenticateRequest {}
impl Bounded for AuthenticateResponse {}
impl Bounded for ListBlobsRequest {}
impl Bounded for ListedBlob {}
impl Bounded for ListPeersRequest {}
impl Bounded for ListSpacesRequest {}
impl Bounded for Notice {}
