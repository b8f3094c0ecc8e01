//! `scrim revoke`.

use std::io::{self, IsTerminal};

use anyhow::Result;
use clap::Args;
use scrim_node::{
    Principal,
    write::{DroppedRef, Revocation},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::signing::{say_members, subjects};
use crate::{
    context::Context,
    values::{self, Account, count},
};

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Revoke {
    /// The member, or the lost device's account
    account: Account,
    /// The key that made the grants [default: the only one]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// For a stolen key: keep only the work that this node held by then. A date, a time, or how long ago (2d)
    #[arg(long, value_name = "WHEN", value_parser = values::past_time)]
    held_by: Option<i64>,
    /// Show what would be kept, and sign nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask on a terminal
    #[arg(long, short)]
    yes: bool,
    /// This run only shows the plan, before the question.
    #[arg(skip)]
    asking: bool,
}

impl Revoke {
    /// The run that shows the plan, if there is a terminal to ask on.
    pub(super) fn preview(&self) -> Option<Self> {
        (!self.yes && !self.dry_run && io::stdin().is_terminal()).then(|| Self { asking: true, ..self.clone() })
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let key = context.key_name(self.key.as_deref())?;
        let author = context.node.author(&key)?;
        let account = context.account(&self.account)?;
        let is_plan = self.dry_run || self.asking;
        let revocation = match is_plan {
            true => context.wait(author.revocation(account, self.held_by))?,
            false => context.wait(author.revoke(account, self.held_by))?,
        };
        let lines = describe(account, &revocation, is_plan);
        let home = author.resource("")?;
        let readers = context.wait(author.private_readers(&home))?;
        if self.asking {
            lines.iter().try_for_each(|line| context.console.note(line))?;
        } else {
            let mut line = to_json(&revocation, self.dry_run);
            if !is_plan {
                line["readers"] = json!(subjects(&readers));
            }
            context.console.result(line, || lines[0].clone())?;
            lines[1..].iter().try_for_each(|line| context.console.text(line))?;
        }
        Self::warnings(&key, &revocation).iter().try_for_each(|warning| context.console.note(warning))?;
        if is_plan {
            return Ok(());
        }
        warn_of_other_rights(context, author.account(), account)?;
        say_members(context, &home, &readers)
    }

    fn warnings(key: &str, revocation: &Revocation) -> Vec<String> {
        let Revocation { dropped, siteless, displaced_sites, unsynced, undelivered, .. } = revocation;
        let dropped = dropped.iter().map(|DroppedRef { resource, cid, opens, freezes, .. }| match opens {
            Some(blob) => format!("not kept: {cid} at {resource}, since signing it could open {blob}"),
            None if *freezes => format!("not kept: {cid} at {resource}, since no later version could follow it"),
            None => format!("not kept: {cid} at {resource}, which came after --held-by"),
        });
        let siteless = siteless.iter().map(|space| {
            format!(
                "that account named the site of {space}, which ends with its grant: if you trust the site, name it again \
                 with `scrim site URL --key {key} --space {space}`"
            )
        });
        let displaced = displaced_sites.iter().map(|(space, url)| {
            format!(
                "that account took {space} away from the site {url}, which still holds it and is sent the revocation too: \
                 name it again with `scrim site URL --key {key} --space {space}`"
            )
        });
        let unsynced = unsynced.iter().map(|(space, cause)| {
            format!("the site of {space} is out of reach, so work that only it has is not kept: {cause}")
        });
        let undelivered = undelivered.iter().map(|(space, cause)| {
            format!(
                "the revocation holds here and waits in the outbox; until the site of {space} has it, the account still \
                 reads there: {cause}"
            )
        });
        dropped.chain(siteless).chain(displaced).chain(unsynced).chain(undelivered).collect()
    }
}

fn describe(account: Principal, revocation: &Revocation, is_plan: bool) -> Vec<String> {
    let (verb, kept) = if is_plan { ("Would revoke", "would keep") } else { ("Revoked", "kept") };
    let grants = count(revocation.revoked.len() as u64, "grant");
    let documents = count(revocation.kept.len() as u64, "document");
    let first = format!("{verb} {grants} to {account}, and {kept} its work in {documents}");
    [first].into_iter().chain(revocation.kept.iter().map(|resource| format!("  {resource}"))).collect()
}

fn to_json(revocation: &Revocation, dry_run: bool) -> Value {
    let dropped = revocation.dropped.iter().map(|DroppedRef { resource, cid, opens, freezes, .. }| {
        let opens = opens.map(|blob| blob.to_string());
        json!({"resource": resource, "cid": cid.to_string(), "opens": opens, "freezes": freezes})
    });
    json!({
        "revoked": revocation.revoked.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "kept": revocation.kept,
        "dropped": dropped.collect::<Vec<_>>(),
        "siteless": revocation.siteless,
        "displaced_sites": revocation.displaced_sites.values().collect::<Vec<_>>(),
        "undelivered": revocation.undelivered.keys().collect::<Vec<_>>(),
        "dry_run": dry_run,
    })
}

/// Only its issuer voids a grant, so the account may still come in as another writer's agent.
fn warn_of_other_rights(context: &Context, space: Principal, account: Principal) -> Result<()> {
    let operator = context.node.operator();
    if !operator.spaces_of(account, usize::MAX)?.contains(&space) {
        return Ok(());
    }
    context
        .console
        .note(&format!("{account} is still a member, as another writer's agent: see `scrim members {space}`"))
}
