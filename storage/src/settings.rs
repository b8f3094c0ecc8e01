//! The operator's settings and home spaces, which are kept in the index so that they travel with it.

use rusqlite::Connection;
use scrim_proto::Space;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    Error, Operator, Result,
    sql::{Key, Sql, Text},
};

const POLICY: &str = "policy";
/// The hosted spaces, oldest first. One that release 0.1.0 hosted is not listed, and is older than any that is.
pub(crate) const HOSTING_ORDER: &str = "hosting_order";

/// What the node accepts from others, and how far it trusts their links.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Policy {
    /// Whether only a blob's records of the highest standing count.
    pub link_guard: bool,
    /// Who may push.
    pub pushers: Pushers,
    /// The most bytes that no member vouches for, from all peers together.
    pub total_quota: u64,
    /// The same, from any one peer.
    pub peer_quota: u64,
}

impl Default for Policy {
    fn default() -> Self {
        Self { link_guard: true, pushers: Pushers::Anyone, total_quota: 1 << 30, peer_quota: 256 << 20 }
    }
}

impl Policy {
    pub(crate) fn read(db: &Connection) -> Result<Self> {
        read(db, POLICY)
    }
}

/// Whose pushes the node takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Pushers {
    /// Any peer's, within the quotas.
    Anyone,
    /// Only blobs that belong to a home space, or that one of its members signed.
    Home,
    /// None.
    Nobody,
}

/// Why a space is a home space.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HomeReason {
    /// The node holds its key.
    Key,
    /// The node is its site.
    Host,
    /// The operator joined it.
    Join,
}

impl HomeReason {
    /// Its name in the index.
    pub fn name(self) -> &'static str {
        ["key", "host", "join"][self as usize]
    }
}

impl std::str::FromStr for HomeReason {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        [Self::Key, Self::Host, Self::Join].into_iter().find(|reason| reason.name() == name).ok_or(())
    }
}

fn unreadable(name: &str) -> impl Fn(serde_json::Error) -> Error {
    move |error| Error::Database(format!("the setting `{name}` is unreadable: {error}"))
}

pub(crate) fn read<T: DeserializeOwned + Default>(db: &Connection, name: &str) -> Result<T> {
    let json: Option<String> = db.value("SELECT value FROM settings WHERE name = ?", [name])?;
    json.map_or_else(|| Ok(T::default()), |json| serde_json::from_str(&json).map_err(unreadable(name)))
}

pub(crate) fn write<T: Serialize>(db: &Connection, name: &str, value: &T) -> Result<()> {
    let json = serde_json::to_string(value).map_err(unreadable(name))?;
    db.run("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json)).map(drop)
}

impl Operator {
    /// The policy in force.
    pub fn policy(&self) -> Result<Policy> {
        self.setting(POLICY)
    }

    /// Changes the policy.
    pub fn update_policy(&self, change: impl FnOnce(&mut Policy)) -> Result<Policy> {
        self.0.write(|tx| {
            let mut policy = tx.policy.clone();
            change(&mut policy);
            if policy.link_guard != tx.policy.link_guard {
                tx.withdraw_everything()?;
            }
            tx.changes.rights |= policy != tx.policy;
            write(tx.db, POLICY, &policy).map(|()| policy)
        })
    }

    /// A setting that storage keeps for its caller, or its default.
    #[doc(hidden)]
    pub fn setting<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T> {
        read(&*self.0.database.snapshot()?, name)
    }

    /// Changes such a setting, and returns its new value.
    #[doc(hidden)]
    pub fn update_setting<T>(&self, name: &str, change: impl FnOnce(&mut T)) -> Result<T>
    where
        T: Serialize + DeserializeOwned + Default,
    {
        self.0.write(|tx| {
            let mut value = read(tx.db, name)?;
            change(&mut value);
            write(tx.db, name, &value).map(|()| value)
        })
    }

    /// The home spaces. A space is listed once for each of its reasons.
    pub fn homes(&self) -> Result<Vec<(Space, HomeReason)>> {
        let rows = self.0.database.snapshot()?.rows("SELECT space, reason FROM homes", ())?;
        Ok(rows.into_iter().map(|(Key(space), Text(reason))| (space, reason)).collect())
    }

    /// Adds or removes one reason for a space to be a home space. Returns whether that changed anything.
    pub fn set_home(&self, space: Space, reason: HomeReason, is_home: bool) -> Result<bool> {
        let sql = match is_home {
            true => "INSERT OR IGNORE INTO homes VALUES (?, ?)",
            false => "DELETE FROM homes WHERE space = ? AND reason = ?",
        };
        self.0.write(|tx| {
            let changed = tx.db.run(sql, (space.as_bytes(), reason.name()))? > 0;
            if changed {
                tx.home_changed(space)?;
            }
            if changed && reason == HomeReason::Host {
                let mut order: Vec<Space> = read(tx.db, HOSTING_ORDER)?;
                order.retain(|&hosted| hosted != space);
                order.extend(is_home.then_some(space));
                write(tx.db, HOSTING_ORDER, &order)?;
            }
            Ok(changed)
        })
    }
}
