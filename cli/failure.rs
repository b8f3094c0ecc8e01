//! How a failure is told: its text, with advice in the command line's terms, and a `code` that scripts can rely on.

use scrim_node::{Error, storage};
use serde::{Deserialize, Serialize};

const USAGE: &str = "usage";

/// A failure as `--json` prints it, and as it crosses the control socket.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) error: String,
    pub(crate) code: String,
}

impl Failure {
    pub(crate) fn of(error: &anyhow::Error) -> Self {
        if let Some(told) = error.downcast_ref::<Self>() {
            return told.clone();
        }
        let (code, advice) = match (error.downcast_ref(), error.downcast_ref()) {
            (Some(node), _) => code_and_advice(node),
            (_, Some(storage)) => (storage_code(storage), ""),
            _ if error.is::<Usage>() => (USAGE, ""),
            _ => ("failed", ""),
        };
        Self { error: format!("{error:#}{advice}"), code: code.into() }
    }

    pub(crate) fn exit_status(&self) -> u8 {
        if self.code == USAGE { 2 } else { 1 }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.error)
    }
}

impl std::error::Error for Failure {}

/// docs/cli.md lists the codes. One that has been released keeps its meaning.
fn code_and_advice(error: &Error) -> (&'static str, &'static str) {
    match error {
        Error::NeedsConsent(_) => ("needs_consent", ": confirm it with --yes"),
        Error::HomeNotPublic(_) => ("needs_consent", ": publish the home document with --yes first"),
        Error::MayNotWrite { .. } => ("may_not_write", ""),
        Error::UnclearVisibility { .. } => ("unclear_visibility", ", or say --public or --private"),
        Error::NeverPrivate { unpublishing: true, .. } => ("never_private", "; `scrim delete` takes it off the web"),
        Error::NeverPrivate { .. } => ("never_private", ""),
        Error::NoSuchKey(_) => ("no_such_key", ": see `scrim key list`"),
        Error::OverQuota { .. } => {
            ("over_quota", "; its operator can raise --quota and --peer-quota, or --host the space")
        }
        Error::SiteUnreachable { .. } => ("site_unreachable", ""),
        Error::Peer { .. } => ("peer_failed", ""),
        Error::InUse(_) => ("in_use", ""),
        Error::Listen { .. } => ("cannot_listen", ""),
        Error::Storage(error) => (storage_code(error), ""),
        _ => ("failed", ""),
    }
}

fn storage_code(error: &storage::Error) -> &'static str {
    match error {
        storage::Error::DiskFull => "disk_full",
        storage::Error::NewerSchema { .. } => "newer_format",
        storage::Error::ReadOnly => "read_only",
        storage::Error::Masked(_) => "masked",
        _ => "failed",
    }
}

/// The command was used wrongly, which has an exit status of its own.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}
