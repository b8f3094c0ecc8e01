//! `scrim why`.

use anyhow::Result;
use clap::Args;
use scrim_node::storage::{Explanation, RecordInfo, Step};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    values::{CidArg, Who, name},
};

/// A longer chain is shown by its two ends.
const SHOWN_STEPS: usize = 12;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Why {
    cid: CidArg,
    /// Who asks: `public`, an account or a peer id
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
        let (console, subject) =
            (&context.console, if self.web { self.subject.subject().on_web() } else { self.subject.subject() });
        let Explanation { blob, allowed, reason, records, grants, .. } =
            context.node.operator().explain(&self.cid.0, &subject)?;
        let path: Vec<String> =
            records.iter().take(1).flat_map(|record| &record.chain).map(|step| step.cid.to_string()).collect();
        let grants: Vec<String> = grants.iter().map(ToString::to_string).collect();
        let json = json!({"cid": self.cid, "allowed": allowed, "reason": reason, "path": path, "grants": grants, "records": records, "masks": blob.masks});
        let who = if matches!(self.subject, Who::Public) { "The public".into() } else { self.subject.to_string() };
        console.result(json, || format!("{who} {} read {}", if allowed { "may" } else { "may not" }, self.cid))?;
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
