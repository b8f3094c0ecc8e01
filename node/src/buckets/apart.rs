//! Keeps the private bucket and the public one apart.

use scrim_storage::Operator;

use super::location::Location;
use crate::error::{Error, Result};

/// The setting that holds the location which the mirror's ledger describes.
pub(crate) const MIRROR_LOCATION: &str = "mirror_location";

/// Where the mirror was last filled, even if `serve` has run without it since.
pub(crate) fn last_mirror(operator: &Operator) -> Result<Option<Location>> {
    Ok(operator.setting(MIRROR_LOCATION)?)
}

/// The object store holds private blocks, and everything in the mirror is public.
pub(crate) fn keep_apart(blocks: &Location, mirror: &Location) -> Result<()> {
    if mirror.contains(blocks) || blocks.contains(mirror) {
        return Err(Error::Request(format!(
            "the blocks in {blocks} are private and the mirror in {mirror} is public: neither may lie inside the other"
        )));
    }
    Ok(())
}
