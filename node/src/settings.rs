//! The settings that are stored in the data folder, and hold for every command.

use std::sync::Arc;

use parking_lot::Mutex;
use scrim_proto::wire::PROTOCOL;
use scrim_storage::Operator;
use serde::{Deserialize, Serialize};

use crate::{
    error::{Error, Result},
    tasks::blocking,
};

const NAME: &str = "node";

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

/// The settings as they are now. Clones share them.
#[derive(Clone)]
pub(crate) struct StoredSettings {
    operator: Operator,
    current: Arc<Mutex<Settings>>,
}

impl StoredSettings {
    pub(crate) fn load(operator: Operator) -> Result<Self> {
        Ok(Self { current: Arc::new(Mutex::new(operator.setting(NAME)?)), operator })
    }

    pub(crate) fn get(&self) -> Settings {
        self.current.lock().clone()
    }

    /// Checks new settings, and stores them. The caller makes one change at a time.
    pub(crate) async fn set(&self, after: Settings, on_the_network: bool) -> Result<()> {
        if let Some(name) = &after.network
            && (name.is_empty()
                || name.len() > 64
                || !name.chars().all(|char| char.is_ascii_alphanumeric() || "-_.".contains(char)))
        {
            return Err(Error::Request(format!(
                "{name:?} is not a network name: use up to 64 letters, digits and - _ ."
            )));
        }
        if after.network != self.get().network && on_the_network {
            return Err(Error::request("the network cannot change while the node is on it: stop `scrim serve` first"));
        }
        let operator = self.operator.clone();
        let stored = after.clone();
        blocking(move || operator.update_setting(NAME, |settings: &mut Settings| *settings = stored)).await?;
        *self.current.lock() = after;
        Ok(())
    }
}
