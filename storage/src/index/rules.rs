//! The rows of `blob_visibility_rules`, which say across which links a record flows.

use rusqlite::Connection;
use scrim_proto::Kind;

use crate::{Result, sql::Sql};

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Rules(Vec<(String, String, String)>);

fn matches(pattern: &str, name: &str) -> bool {
    pattern == "*" || pattern == name
}

impl Rules {
    pub(crate) fn read(db: &Connection) -> Result<Self> {
        db.rows("SELECT source_type, link_type, target_type FROM blob_visibility_rules", ()).map(Self)
    }

    pub(crate) fn allow(&self, source: Kind, link: &str, target: Kind) -> bool {
        self.0
            .iter()
            .any(|(from, by, to)| matches(to, target.name()) && matches(from, source.name()) && matches(by, link))
    }

    /// Whether any record can flow to a blob of this kind.
    pub(crate) fn reach(&self, target: Kind) -> bool {
        self.0.iter().any(|(_, _, to)| matches(to, target.name()))
    }
}
