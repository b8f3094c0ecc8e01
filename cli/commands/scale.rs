//! The commands for the object store and the mirror.

use anyhow::{Result, bail};
use clap::Subcommand;
use scrim_node::{BlockPlaces, Location, MirrorStatus, storage::MirrorBacklog};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Context, Input, Local};
use crate::{
    config_file::Usage,
    values::{self, count},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Scale {
    /// Move large blocks to a private object store, where new ones follow while `serve` runs
    Offload {
        /// s3://BUCKET[/PREFIX] or file:///FOLDER [default: the one last given]
        url: Option<String>,
        /// The most that the local cache of those blocks may hold [initially: 1GiB]
        #[arg(long, value_name = "SIZE", value_parser = values::size)]
        cache: Option<u64>,
    },
    /// Move those blocks back to the local disk, and keep new ones there
    Recall,
    /// Bring the mirror and the caches up to date now, trying every outdated file again
    Mirror,
}

fn location(url: Option<&str>) -> Result<Option<Location>> {
    Ok(url.map(str::parse).transpose().map_err(|error| Usage(format!("the object store's URL: {error}")))?)
}

impl Scale {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        if let Self::Offload { url, .. } = self {
            location(url.as_deref())?;
        }
        Ok(Local::default())
    }

    pub(super) fn run(self, context: &Context, _input: Input) -> Result<()> {
        let (node, progress) = (&context.node, Some(context.console.progress()));
        let moved = match self {
            Self::Offload { url, cache } => context.wait(node.offload(location(url.as_deref())?, cache, progress))?,
            Self::Recall => context.wait(node.recall(progress))?,
            Self::Mirror => return mirror(context),
        };
        let Some(places) = context.wait(node.block_places())? else { return Ok(()) };
        let mut json = blocks_json(&places);
        json["moved"] = moved.into();
        context.console.result(json, || format!("Moved {}. {}", count(moved, "block"), blocks_text(&places)))
    }
}

fn mirror(context: &Context) -> Result<()> {
    let status = context.wait(context.node.sync_mirror())?;
    context.console.result(mirror_json(&status), || mirror_text(&status))?;
    if let Some(error) = &status.backlog.error {
        bail!("{} could not be brought up to date: {error}", count(status.backlog.failing, "blob"));
    }
    Ok(())
}

pub(super) fn blocks_json(places: &BlockPlaces) -> Value {
    let BlockPlaces { location, offloading, cache_bytes, local, remote, .. } = places;
    json!({"url": location, "offloading": offloading, "cache": cache_bytes, "local": local, "remote": remote})
}

pub(super) fn blocks_text(places: &BlockPlaces) -> String {
    let BlockPlaces { location, offloading, local, remote, .. } = places;
    let new = if *offloading { "move there" } else { "stay here" };
    format!("Large blocks: {local} here, {remote} in {location}; new ones {new}")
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
