//! The calls that let a space's owner make this node its site.

use std::time::Duration;

use scrim_proto::Space;

use super::open::Node;
use crate::{error::Result, sync::RegistrationLink, tasks::blocking};

impl Node {
    /// Makes a link to paste into the Seed app. `origin` is where the app reaches this node's HTTP routes.
    ///
    /// Whoever uses it first makes a space of their choice, or else `space`, a home space that this node hosts.
    pub async fn registration_link(
        &self,
        origin: &str,
        space: Option<Space>,
        life: Duration,
    ) -> Result<RegistrationLink> {
        let (operator, origin) = (self.operator(), origin.to_owned());
        let allow_plain = self.settings().allow_private_sites;
        blocking(move || RegistrationLink::issue(&operator, &origin, space, life, allow_plain)).await
    }

    /// Ends every registration link that has not been used, and returns how many there were.
    pub async fn cancel_registration_links(&self) -> Result<usize> {
        let operator = self.operator();
        blocking(move || RegistrationLink::cancel_all(&operator)).await
    }
}
