//! The settings that are stored in the data folder, and hold for every command.

use scrim_proto::wire::PROTOCOL;
use serde::{Deserialize, Serialize};

use crate::{Error, Node, Result, reader::blocking};

pub(crate) const NAME: &str = "node";

/// A node's stored settings. Who may push, and the link guard, are the operator's [`scrim_storage::Policy`].
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// The name of a test network; none for the main one.
    pub network: Option<String>,
    /// Whether a `siteUrl` may be plain HTTP, or lead to a loopback or private address.
    pub allow_private_sites: bool,
}

impl Settings {
    /// The libp2p protocol of its network.
    pub(crate) fn protocol(&self) -> String {
        self.network.as_ref().map_or_else(|| PROTOCOL.to_owned(), |name| format!("{PROTOCOL}-{name}"))
    }
}

impl Node {
    /// The stored settings.
    pub fn settings(&self) -> Settings {
        self.inner.settings.lock().clone()
    }

    /// Changes the stored settings. The network cannot change once the node is on it.
    pub async fn configure(&self, change: impl FnOnce(&mut Settings)) -> Result<Settings> {
        let _one_at_a_time = self.inner.configuring.lock().await;
        let before = self.settings();
        let mut after = before.clone();
        change(&mut after);
        if after == before {
            return Ok(after);
        }
        if let Some(name) = &after.network
            && (name.is_empty()
                || name.len() > 64
                || !name.chars().all(|char| char.is_ascii_alphanumeric() || "-_.".contains(char)))
        {
            return Err(Error::Request(format!(
                "{name:?} is not a network name: use up to 64 letters, digits and - _ ."
            )));
        }
        if after.network != before.network && self.inner.network.initialized() {
            return Err(Error::request("the network cannot change while the node is on it: stop `scrim serve` first"));
        }
        let (operator, stored) = (self.operator(), after.clone());
        blocking(move || operator.update_setting(NAME, |settings: &mut Settings| *settings = stored)).await?;
        *self.inner.settings.lock() = after.clone();
        if after.allow_private_sites != before.allow_private_sites {
            self.inner.resolver.allow_private(after.allow_private_sites).await?;
        }
        Ok(after)
    }
}
