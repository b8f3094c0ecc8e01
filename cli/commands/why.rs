//! `scrim why`.

use anyhow::{Context as _, Result};
use clap::Args;
use scrim_node::storage::{Explanation, RecordInfo, Step};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::target::Target;
use crate::{
    context::Context,
    values::{Who, name},
};

/// A longer chain is shown by its two ends.
const SHOWN_STEPS: usize = 12;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Why {
    /// A resource, a version, a CID, or enough of one to tell it from the others
    target: Target,
    /// Who asks: `public`, an account, a key's name or a peer id
    #[arg(long = "as", value_name = "SUBJECT", default_value = "public")]
    subject: Who,
    /// Decide as for HTTP and search, where the public gets only what is live
    #[arg(long)]
    web: bool,
}

fn describe(record: &RecordInfo) -> String {
    let audience = record.audience.map_or_else(|| "public".into(), |space| format!("private to {space}"));
    let live = if record.audience.is_none() && !record.live { ", not live" } else { "" };
    let aside = if record.set_aside { ", set aside by the link guard" } else { "" };
    format!("{audience}, from {} ({} standing{live}{aside})", record.resource, name(record.standing))
}

fn chain(steps: &[Step]) -> impl Iterator<Item = String> {
    let hidden = SHOWN_STEPS / 2..steps.len().saturating_sub(SHOWN_STEPS / 2);
    steps.iter().enumerate().filter_map(move |(index, Step { cid, kind, link, .. })| match link {
        _ if hidden.contains(&index) => (index == hidden.start).then(|| format!("  ⋮  {} more links", hidden.len())),
        None => Some(format!("  {kind} {cid}")),
        Some(link) => Some(format!("  └─ {link} → {kind} {cid}")),
    })
}

impl Why {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let console = &context.console;
        let subject = context.subject(&self.subject)?;
        let subject = if self.web { subject.on_web() } else { subject };
        let operator = context.node.operator();
        let explained = self.target.blobs(context)?.into_iter().map(|cid| operator.explain(&cid, &subject));
        // A reader needs every blob of a document or a version, so the first that is refused decides.
        let deciding = explained.collect::<Result<Vec<_>, _>>()?.into_iter().min_by_key(|why| why.allowed);
        let Explanation { blob, allowed, reason, records, grants, .. } = deciding.context("nothing is named")?;
        let cid = blob.cid.to_string();
        let path: Vec<String> =
            records.iter().take(1).flat_map(|record| &record.chain).map(|step| step.cid.to_string()).collect();
        let grants: Vec<String> = grants.iter().map(ToString::to_string).collect();
        let json = json!({"cid": cid, "allowed": allowed, "reason": reason, "path": path, "grants": grants, "records": records, "masks": blob.masks});
        let who = if matches!(self.subject, Who::Public) { "The public".into() } else { self.subject.to_string() };
        console.result(json, || format!("{who} {} read {}", if allowed { "may" } else { "may not" }, cid))?;
        console.text(&format!("because {reason}."))?;
        for record in &records {
            [String::new(), describe(record)]
                .into_iter()
                .chain(chain(&record.chain))
                .try_for_each(|line| console.text(&line))?;
        }
        Ok(())
    }
}
