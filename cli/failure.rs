//! How a failure is told: its text, with advice in the command line's terms, and a `code` that scripts can rely on.

use std::io::ErrorKind;

use scrim_node::{Error, storage};
use serde::{Deserialize, Serialize};

const USAGE: &str = "usage";
const SITE_UNREACHABLE: &str = "site_unreachable";
const CONFLICT: &str = ". Give those blocks the document's text, or settle them in the file and say --keep-mine";
const DAMAGED: &str = ". Put the right file back, or restore a backup, or run `scrim repair`";
const DENIED: &str = ". Run scrim as its owner, or change its owner or permissions";
const ACCEPT: &str = ". What was closed may now be open. `scrim repair --peer MULTIADDR` fetches from a peer, and \
    `scrim blobs --as public` shows what strangers would get. Put back masks and exclusions, then `scrim repair --accept`";

/// A failure as `--json` prints it, and as it crosses the control socket.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) error: String,
    pub(crate) code: String,
    /// All that a write needs consent to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) exposures: Vec<String>,
}

impl Failure {
    pub(crate) fn of(error: &anyhow::Error) -> Self {
        if let Some(told) = error.downcast_ref::<Self>() {
            return told.clone();
        }
        let (code, advice) = match (error.downcast_ref(), error.downcast_ref()) {
            (Some(node), _) => code_and_advice(node),
            (_, Some(storage)) => of_storage(storage),
            _ if error.is::<Usage>() => (USAGE, ""),
            _ => ("failed", ""),
        };
        let exposures = match error.downcast_ref() {
            Some(Error::NeedsConsent(exposures)) => exposures.iter().map(ToString::to_string).collect(),
            _ => Vec::new(),
        };
        Self { error: format!("{error:#}{advice}"), code: code.into(), exposures }
    }

    pub(crate) fn site_unreachable(text: &str) -> Self {
        Self { error: text.into(), code: SITE_UNREACHABLE.into(), exposures: Vec::new() }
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
        Error::MayNotWrite { .. } => ("may_not_write", ""),
        Error::UnclearVisibility { may_be_private: true, .. } => {
            ("unclear_visibility", ", or say --public or --private")
        }
        Error::UnclearVisibility { .. } => ("unclear_visibility", ", or say --public"),
        Error::NeverPrivate { unpublishing: true, resource } if !resource.path().is_empty() => {
            ("never_private", "; `scrim delete` takes it off the web")
        }
        Error::NeverPrivate { .. } => ("never_private", ""),
        Error::Conflict { .. } => ("conflict", CONFLICT),
        Error::UnrelatedText(_) => ("conflict", ": edit what `scrim cat -o FILE` writes, or say --replace"),
        Error::Gone { moved_to: None, .. } => {
            ("conflict", ": take its note out of the folder, or publish that file by itself to start a new document")
        }
        Error::Gone { .. } => {
            ("conflict", ": rename its note to match, or publish that file by itself to start a new document")
        }
        Error::NoGrant { .. } => ("no_grant", ": see `scrim members`"),
        Error::NoSuchKey(_) => ("no_such_key", ": see `scrim key list`"),
        Error::OverQuota { .. } => {
            ("over_quota", "; its operator can raise --quota and --peer-quota, or --host the space")
        }
        Error::SiteUnreachable { .. } | Error::UrlUnreachable { .. } => (SITE_UNREACHABLE, ""),
        Error::Peer { .. } => ("peer_failed", ""),
        Error::InUse(_) => ("in_use", ""),
        Error::Listen { .. } => ("cannot_listen", ""),
        Error::NeedsAcceptance(_) => ("needs_acceptance", ACCEPT),
        Error::Io { cause, .. } if cause.kind() == ErrorKind::PermissionDenied => ("failed", DENIED),
        Error::Storage(error) => of_storage(error),
        _ => ("failed", ""),
    }
}

fn of_storage(error: &storage::Error) -> (&'static str, &'static str) {
    match error {
        storage::Error::DiskFull => ("disk_full", ""),
        storage::Error::NewerSchema { .. } => ("newer_format", ""),
        storage::Error::ReadOnly => ("read_only", ""),
        storage::Error::Masked(_) => ("masked", ""),
        storage::Error::Damaged { .. } => ("damaged", DAMAGED),
        storage::Error::Unsound { .. } => ("damaged", ". Run `scrim repair`"),
        storage::Error::NoData(_) => ("no_data", ": check --data-dir, and that its disk is mounted"),
        storage::Error::File { cause, .. } if cause.kind() == ErrorKind::PermissionDenied => ("failed", DENIED),
        _ => ("failed", ""),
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
