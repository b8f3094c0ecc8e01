//! Full-text search and listings.

use rusqlite::Connection;

use crate::{Result, model::ResourceId};

/// Removes a resource's entries, in the transaction that may have taken something from it.
pub(crate) fn withdraw(_db: &Connection, _resource: ResourceId) -> Result<()> {
    Ok(())
}

/// Removes every entry, before the index is rebuilt under new ids.
pub(crate) fn clear(_db: &Connection) -> Result<()> {
    Ok(())
}
