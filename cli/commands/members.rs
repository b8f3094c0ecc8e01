//! `scrim members`.

use anyhow::Result;
use clap::Args;
use scrim_node::{
    operate::GrantInfo,
    write::{Role, Space},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    context::Context,
    values::{Account, show_time},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Members {
    /// The space's account, or its key's name [default: every home space]
    space: Option<Account>,
}

type Row = (Value, [String; 5]);

fn grant_row(space: Space, grant: &GrantInfo) -> Row {
    let GrantInfo { issuer, delegate, path, label, .. } = grant;
    let role = if grant.role == Role::Agent { "agent" } else { "writer" };
    let revocations: Vec<String> = grant.revocations.iter().map(ToString::to_string).collect();
    let json = json!({
        "space": space, "subject": delegate, "role": role, "path": path, "label": label, "issuer": issuer,
        "cid": grant.cid.to_string(), "time": show_time(grant.ts), "revoked": !revocations.is_empty(),
        "revocations": revocations,
    });
    let place = match (*issuer == space, path.as_str()) {
        (false, _) => format!("for {issuer}"),
        (true, "") => "/".into(),
        (true, path) => path.into(),
    };
    let role = if revocations.is_empty() { role.into() } else { format!("{role}, revoked") };
    (json, [delegate.to_string(), role, place, grant.cid.to_string(), label.clone()])
}

impl Members {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let operator = context.node.operator();
        let mut spaces = match &self.space {
            Some(space) => vec![context.account(space)?],
            None => operator.homes()?.into_iter().map(|(space, _)| space).collect(),
        };
        spaces.dedup();
        if spaces.is_empty() {
            context.console.note("this node has no home space: name a space")?;
        }
        for space in spaces {
            let other = |subject: String, role: &str, place: &str| -> Row {
                let json = json!({"space": space, "subject": subject, "role": role});
                (json, [subject, role.into(), place.into(), String::new(), String::new()])
            };
            let mut rows = vec![other(space.to_string(), "owner", "/")];
            rows.extend(operator.grants(space)?.iter().map(|grant| grant_row(space, grant)));
            if let Some(site) = context.wait(context.node.site_report(space))? {
                let (mut json, cells) =
                    other(site.peer.clone().unwrap_or_else(|_| "unknown".into()), "site", &site.url);
                json["url"] = site.url.into();
                json["error"] = site.peer.err().into();
                rows.push((json, cells));
            }
            context.console.table(["SUBJECT", "ROLE", "WHERE", "GRANT", "LABEL"], rows)?;
        }
        Ok(())
    }
}
