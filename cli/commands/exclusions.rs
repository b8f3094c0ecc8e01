//! `scrim exclude`.

use anyhow::Result;
use clap::Subcommand;
use scrim_node::{
    Resource,
    storage::{Client, Exclusion},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    values::{self, show_time},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Exclude {
    /// Hide a resource, and all below it, from one client
    Add {
        /// hm://<space> or hm://<space>/<path>
        resource: Resource,
        /// An account, a peer id, or an address or range such as 192.0.2.0/24
        #[arg(long, value_name = "WHO", value_parser = |text: &str| text.trim().parse::<Client>().map(|client| client.to_string()))]
        from: String,
        /// When it ends: a date (2027-01-31, in UTC), a time, or a duration (30d)
        #[arg(long, value_name = "WHEN", value_parser = values::time)]
        until: Option<i64>,
    },
    /// List the exclusions in force
    List,
    /// End an exclusion
    Remove {
        /// Its number in the list
        id: i64,
    },
}

impl Exclude {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, operator) = (&context.console, context.node.operator());
        let only = match self {
            Self::Add { resource, from, until } => Some(operator.exclude(&resource, &from.parse()?, until)?),
            Self::List => None,
            Self::Remove { id } => {
                operator.remove_exclusion(id)?;
                return console.result(json!({"id": id}), || format!("Exclusion {id} is removed"));
            }
        };
        let row = |Exclusion { id, resource, client, added, until, .. }| {
            let (added, until) = (show_time(added), until.map(show_time));
            let json =
                json!({"id": id, "resource": resource, "from": client.to_string(), "added": added, "until": until});
            (json, [id.to_string(), resource.to_string(), client.to_string(), until.unwrap_or_else(|| "-".into())])
        };
        let exclusions =
            operator.exclusions()?.into_iter().filter(|exclusion| only.is_none_or(|id| id == exclusion.id));
        console.table(["ID", "RESOURCE", "FROM", "UNTIL"], exclusions.map(row))
    }
}
