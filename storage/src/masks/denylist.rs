//! Denylists.
pub(super) fn double_hashes(_: &scrim_proto::Cid) -> Vec<Vec<u8>> {
    Vec::new()
}
