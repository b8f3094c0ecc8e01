//! DAG-PB, the codec of a file's and a directory's inner nodes.

use bytes::{Buf, Bytes};
use cid::Cid;
use prost::Message;

use crate::{
    Unportable,
    blob::{Invalid, Link, Links, MAX_LINKS},
    block::{cid_from_bytes, v1},
    wire::generated::dagpb,
};

const DATA_TAG: u8 = 0x0a;
const LINK_TAG: u8 = 0x12;

/// A DAG-PB node.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Node {
    /// Its links, in order.
    pub links: Vec<NodeLink>,
    /// Its data: a UnixFS record, in a file or a directory.
    pub data: Bytes,
}

/// A link of a [`Node`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NodeLink {
    /// The child, as a CIDv1.
    pub cid: Cid,
    /// Its name in a directory; empty in a file.
    pub name: String,
    /// The total size of the blocks below the link.
    pub size: u64,
}

impl Node {
    /// Decodes a node. As in the specification, an unknown or repeated field is an error.
    pub fn decode(bytes: Bytes) -> Result<Self, Invalid> {
        let mut node = Self::decode_as_written(bytes)?;
        node.links.iter_mut().for_each(|link| link.cid = v1(&link.cid));
        Ok(node)
    }

    /// As [`Self::decode`], but a link that is written as a CIDv0 stays one.
    #[doc(hidden)]
    pub fn decode_as_written(mut bytes: Bytes) -> Result<Self, Invalid> {
        const MALFORMED: Invalid = Invalid::Rule("it is not a DAG-PB node");
        let (mut links, mut data) = (Vec::new(), None);
        while let Ok(tag) = bytes.try_get_u8() {
            let length = prost::decode_length_delimiter(&mut bytes).ok().filter(|&length| length <= bytes.len());
            let field = bytes.split_to(length.ok_or(MALFORMED)?);
            match tag {
                DATA_TAG if data.is_none() => data = Some(field),
                LINK_TAG if links.len() == MAX_LINKS => return Err(Invalid::Rule("it has more than 16,384 links")),
                LINK_TAG => {
                    let length = field.len();
                    let link =
                        dagpb::Link::decode(field).ok().filter(|link| link.encoded_len() == length).ok_or(MALFORMED)?;
                    let cid = link.hash.as_deref().and_then(cid_from_bytes).ok_or(MALFORMED)?;
                    links.push(NodeLink { cid, name: link.name.unwrap_or_default(), size: link.size.unwrap_or(0) });
                }
                _ => return Err(MALFORMED),
            }
        }
        Ok(Self { links, data: data.unwrap_or_default() })
    }

    /// The canonical encoding, in which the links come first.
    pub fn encode(&self) -> Vec<u8> {
        let mut encoded = Vec::new();
        for NodeLink { cid, name, size } in &self.links {
            let link = dagpb::Link { hash: Some(cid.to_bytes().into()), name: Some(name.clone()), size: Some(*size) };
            encoded.push(LINK_TAG);
            encoded.extend(link.encode_length_delimited_to_vec());
        }
        encoded.push(DATA_TAG);
        prost::encoding::encode_varint(self.data.len() as u64, &mut encoded);
        encoded.extend_from_slice(&self.data);
        encoded
    }

    /// Checks that the network's other nodes take a valid node: its links lie together, with their fields in order.
    pub fn check_portable(mut encoded: &[u8]) -> Result<(), Unportable> {
        let mut tags = Vec::new();
        while let Ok(tag) = encoded.try_get_u8() {
            let length = prost::decode_length_delimiter(&mut encoded).ok();
            let field = length.and_then(|length| encoded.split_off(..length)).ok_or(Unportable::Order)?;
            if tag == LINK_TAG && !dagpb::Link::decode(field).is_ok_and(|link| link.encode_to_vec() == field) {
                return Err(Unportable::Order);
            }
            tags.push(tag);
        }
        tags.dedup();
        if tags.len() <= 2 { Ok(()) } else { Err(Unportable::Order) }
    }

    /// Its links, typed as the index holds them.
    pub fn typed_links(&self) -> Result<Links, Invalid> {
        let typed = |NodeLink { cid, name, .. }: &NodeLink| Link {
            kind: if name.is_empty() { "dagpb/chunk".into() } else { Link::type_name("dagpb", name) },
            target: *cid,
        };
        Links { blobs: self.links.iter().map(typed).collect(), resources: Vec::new() }.finish()
    }
}
