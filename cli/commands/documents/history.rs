//! `scrim history`.

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::{Resource, read::Found};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    values::{Who, show_time},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct History {
    /// The document
    resource: Resource,
    /// Only what this subject may read: `public`, an account or a peer id
    #[arg(long = "as", value_name = "SUBJECT")]
    subject: Option<Who>,
}

impl History {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Self { resource, subject } = self;
        let edition = match context.wait(context.viewer(subject.as_ref())?.find(&resource))? {
            Found::Document(shown) => shown.edition,
            Found::Deleted => bail!("{resource} is deleted"),
            _ => {
                let reader = subject.map(|who| format!(" that {who} may read")).unwrap_or_default();
                bail!("this node has no document at {resource}{reader}")
            }
        };
        let rows = edition.changes.iter().map(|change| {
            let (cid, time) = (change.cid.to_string(), show_time(change.ts));
            let deps = Vec::from_iter(change.deps.iter().map(ToString::to_string));
            let line = json!({
                "resource": edition.resource, "cid": cid, "author": change.author, "time": time, "deps": deps,
                "head": edition.state.heads.contains(&change.cid),
            });
            (line, [cid, change.author.to_string(), time])
        });
        context.console.table(["CHANGE", "AUTHOR", "TIME"], rows)
    }
}
