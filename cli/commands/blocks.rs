//! `scrim offload` and `scrim recall`.

use anyhow::Result;
use clap::Subcommand;
use scrim_node::{BlockPlaces, Location};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    context::{Context, Local},
    failure::Usage,
    values::{self, count},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Blocks {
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
}

fn location(url: Option<&str>) -> Result<Option<Location>> {
    Ok(url.map(str::parse).transpose().map_err(|error| Usage(format!("the object store's URL: {error}")))?)
}

impl Blocks {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        if let Self::Offload { url, .. } = self {
            location(url.as_deref())?;
        }
        Ok(Local::default())
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (node, progress) = (&context.node, Some(context.console.progress()));
        let moved = match self {
            Self::Offload { url, cache } => context.wait(node.offload(location(url.as_deref())?, cache, progress))?,
            Self::Recall => context.wait(node.recall(progress))?,
        };
        let Some(places) = context.wait(node.block_places())? else { return Ok(()) };
        let mut json = blocks_json(&places);
        json["moved"] = moved.into();
        context.console.result(json, || format!("Moved {}. {}", count(moved, "block"), blocks_text(&places)))
    }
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
