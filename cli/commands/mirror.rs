//! `scrim mirror`.

use anyhow::{Result, bail};
use scrim_node::{MirrorStatus, storage::MirrorBacklog};
use serde_json::{Value, json};

use crate::{context::Context, values::count};

pub(super) fn run(context: &Context) -> Result<()> {
    let status = context.wait(context.node.sync_mirror())?;
    context.console.result(mirror_json(&status), || mirror_text(&status))?;
    if let Some(error) = &status.backlog.error {
        bail!("{} could not be brought up to date: {error}", count(status.backlog.failing, "blob"));
    }
    Ok(())
}

pub(super) fn mirror_json(status: &MirrorStatus) -> Value {
    let MirrorBacklog { outdated, unpurged, failing, error, .. } = &status.backlog;
    json!({
        "url": status.location,
        "dry_run": status.dry_run,
        "files": status.files,
        "outdated": outdated,
        "unpurged": unpurged,
        "failing": failing,
        "error": error,
    })
}

pub(super) fn mirror_text(status: &MirrorStatus) -> String {
    let MirrorBacklog { outdated, unpurged, failing, error, .. } = &status.backlog;
    let what = status.location.as_ref().map_or_else(
        || "Caches:".into(),
        |location| format!("Mirror {location}: {} current, {outdated} outdated,", count(status.files, "file")),
    );
    let dry_run = if status.dry_run { " (dry run)" } else { "" };
    let failures = error.as_ref().map(|error| format!(", {failing} failing: {error}")).unwrap_or_default();
    format!("{what} {unpurged} to purge{dry_run}{failures}")
}
