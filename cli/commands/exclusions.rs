//! `scrim exclude`.

use anyhow::Result;
use clap::Subcommand;
use scrim_node::{
    Resource,
    storage::{Client, Exclusion, HomeReason, KeptAnchor},
    write::Signer,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    failure::Usage,
    values::{self, count, show_time},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Exclude {
    /// Hide a resource, and all below it, from one client
    Add {
        /// hm://<space> or hm://<space>/<path>
        resource: Resource,
        /// An account, a key's name, a peer id, or an address or range such as 192.0.2.0/24
        #[arg(long, value_name = "WHO")]
        from: String,
        /// When it ends: a date (2027-01-31, in UTC), a time, or a duration (30d)
        #[arg(long, value_name = "WHEN", value_parser = values::time)]
        until: Option<i64>,
    },
    /// List the exclusions in force
    List,
    /// List the work of an excluded account that still counts, since it was here before the exclusion
    Kept {
        /// Its number in the list
        id: i64,
    },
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
            Self::Add { resource, from, until } => {
                let client = client(context, from.trim())?;
                let id = operator.exclude(&resource, &client, until)?;
                explain(context, id, &resource, &client)?;
                Some(id)
            }
            Self::Kept { id } => {
                let row = |KeptAnchor { cid, kind, resource, signer, .. }| {
                    let json = json!({"cid": cid.to_string(), "type": kind, "resource": resource, "signer": signer});
                    (json, [cid.to_string(), kind.to_string(), resource.to_string()])
                };
                return console.table(["CID", "TYPE", "RESOURCE"], operator.kept_by(id)?.into_iter().map(row));
            }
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

fn client(context: &Context, text: &str) -> Result<Client> {
    text.parse().or_else(|error: scrim_node::storage::Error| match context.node.keys().named(text) {
        Ok(key) => Ok(Client::Account(key.principal())),
        Err(_) => Err(Usage(error.to_string()).into()),
    })
}

/// Says what a new exclusion keeps, and where it does not reach.
fn explain(context: &Context, id: i64, resource: &Resource, client: &Client) -> Result<()> {
    let (operator, space) = (context.node.operator(), resource.space());
    let kept = operator.kept_by(id)?.len() as u64;
    if kept > 0 {
        let kept = count(kept, "blob");
        context
            .console
            .note(&format!("{kept} that it signed before still count: `scrim exclude kept {id}` lists them"))?;
    }
    if let Some(url) = operator.site_url(space)?
        && !operator.homes()?.contains(&(space, HomeReason::Host))
    {
        let advice = match client {
            Client::Account(account) => format!("`scrim revoke {account} --key NAME` ends its membership there too"),
            _ => "exclude it there too".into(),
        };
        context
            .console
            .note(&format!("this holds on this node alone, and the site {url} goes on serving it: {advice}"))?;
    }
    Ok(())
}
