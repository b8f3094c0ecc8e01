//! A revocation is written as a Capability that grants nothing, so that every node of the network carries it.

use super::{Capability, Role};
use crate::{Cid, Principal, Resource, block};

const PATH: &str = "/revoked";
const LABEL: &str = "revokes ";

impl Capability {
    /// What an issuer signs to void one of its own grants for good.
    pub fn revocation(issuer: Principal, grant: &Cid) -> Self {
        Self {
            delegate: issuer,
            resource: Resource::new(issuer, PATH).expect("the path is well-formed"),
            role: Some(Role::Writer),
            label: format!("{LABEL}{}", block::v1(grant)),
            audience: None,
        }
    }

    /// The grant that this names, if it is a revocation. It voids that grant only if one key signed both.
    pub fn revokes(&self) -> Option<Cid> {
        let Self { delegate, resource, role, label, .. } = self;
        let is_revocation = *delegate == resource.space() && *role == Some(Role::Writer) && resource.path() == PATH;
        label.strip_prefix(LABEL).filter(|_| is_revocation).and_then(|cid| block::parse_cid(cid).ok())
    }
}
