//! `scrim search` and `scrim ls`.

use anyhow::Result;
use clap::Subcommand;
use scrim_node::{
    Depth, Resource,
    storage::{Hit, HitKind, Hits, Paging},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    values::{Who, show_time, space},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Search {
    /// Find the documents and comments that have every word of a query, best first
    Search {
        /// Any text. Case, accents and punctuation do not count
        #[arg(allow_hyphen_values = true)]
        query: String,
        /// Only what this subject finds on the web: `public`, an account or a peer id
        #[arg(long = "as", value_name = "SUBJECT")]
        subject: Option<Who>,
        /// Stop after this many results
        #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
        limit: Option<u32>,
    },
    /// List documents, with their visibility
    Ls {
        /// Only the documents in this space, or at and below this resource
        #[arg(value_name = "SPACE|RESOURCE", value_parser = top)]
        top: Option<Resource>,
        /// Only what this subject sees on the web: `public`, an account or a peer id
        #[arg(long = "as", value_name = "SUBJECT")]
        subject: Option<Who>,
    },
}

fn top(text: &str) -> Result<Resource, String> {
    match text.trim() {
        text if text.starts_with("hm://") => text.parse::<Resource>().map_err(|error| error.to_string()),
        text => space(text).map(Resource::home),
    }
}

impl Search {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let console = &context.console;
        match self {
            Self::Search { query, subject, limit } => {
                let limit = limit.map_or(usize::MAX, |limit| limit as usize);
                let viewer = context.viewer(subject.as_ref())?;
                let fetch = |paging| context.wait(viewer.search(&query, paging));
                each_page(context, limit, fetch, |hits| {
                    hits.iter().try_for_each(|hit| {
                        let comment = if hit.kind == HitKind::Comment { " (a comment)" } else { "" };
                        console.result(hit, || format!("{}  {}{comment}", hit.resource, hit.title))?;
                        let mut snippet = hit.snippet.iter().filter(|snippet| !snippet.is_empty());
                        snippet.try_for_each(|snippet| console.text(&format!("    {snippet}")))
                    })
                })
            }
            Self::Ls { top, subject } => {
                let viewer = context.viewer(subject.as_ref())?;
                let fetch = |paging| context.wait(viewer.list_documents(top.clone(), Depth::Subtree, paging));
                let headers = ["RESOURCE", "VISIBILITY", "TITLE", "UPDATED", "AUTHORS", "VERSION"];
                each_page(context, usize::MAX, fetch, |hits| console.table(headers, hits.iter().map(row)))
            }
        }
    }
}

fn each_page(
    context: &Context,
    mut limit: usize,
    fetch: impl Fn(Paging) -> Result<Hits>,
    show: impl Fn(&[Hit]) -> Result<()>,
) -> Result<()> {
    let mut page = None;
    while limit > 0 {
        let mut paging = Paging::first(limit.min(Paging::MAX_LIMIT));
        paging.page = page;
        let hits = fetch(paging)?;
        if hits.total == 0 {
            return context.console.text("Nothing found.");
        }
        show(&hits.results)?;
        limit = hits.next.as_ref().map_or(0, |_| limit - hits.results.len());
        page = hits.next;
    }
    Ok(())
}

/// For people, authors and versions are cut to the ends that tell them apart. JSON has them whole.
fn row(hit: &Hit) -> (serde_json::Value, [String; 6]) {
    let short = |name: &str| format!("…{}", name.get(name.len().saturating_sub(8)..).unwrap_or(name));
    let authors: Vec<_> = hit.authors.iter().flatten().map(|author| short(&author.to_string())).collect();
    let heads: Vec<_> = hit.version.iter().flat_map(|version| version.split_terminator('.')).map(short).collect();
    let (resource, updated) = (hit.resource.to_string(), hit.updated.map(show_time).unwrap_or_default());
    (json!(hit), [resource, hit.visibility.to_string(), hit.title.clone(), updated, authors.join(" "), heads.join(" ")])
}
