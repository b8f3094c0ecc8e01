//! Shares out an edit that is too large for one Change.

use crate::{
    blob::{MAX_LINKS, Op, named},
    block::MAX_BLOCK_BYTES,
};

/// What a Change's ops may take. The rest is for its signature and its deps.
const MAX_BYTES: usize = MAX_BLOCK_BYTES - (64 << 10);
const MAX_OP_LINKS: usize = MAX_LINKS - 1024;

/// The ops of [`Document::edit`](super::Document::edit), for as few Changes as hold them. Each must depend on the one
/// before it, and be later. An op that is too large by itself gets a Change of its own, which then cannot be signed.
pub fn split(ops: Vec<Op>) -> Vec<Vec<Op>> {
    let mut parts: Vec<Vec<Op>> = Vec::new();
    let mut bytes = 0;
    let mut links = 0;
    for op in ops {
        let (own_bytes, own_links) = (op.encoded_len(), count_links(&op));
        bytes += own_bytes;
        links += own_links;
        match parts.last_mut() {
            Some(part) if bytes <= MAX_BYTES && links <= MAX_OP_LINKS => part.push(op),
            _ => {
                parts.push(vec![op]);
                (bytes, links) = (own_bytes, own_links);
            }
        }
    }
    parts
}

/// Repeats count here, so it is never too few.
fn count_links(op: &Op) -> usize {
    match op {
        Op::ReplaceBlock(block) => {
            let urls = block.annotations.iter().map(|span| &span.link).chain([&block.link]);
            urls.map(|url| named(url)).map(|named| named.cids.len() + usize::from(named.resource.is_some())).sum()
        }
        Op::SetAttributes { attrs, .. } => attrs.len(),
        _ => 0,
    }
}
