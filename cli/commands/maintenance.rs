//! `scrim check`, `reindex`, `gc` and `backup`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, bail};
use clap::{Args, builder::ArgPredicate};
use scrim_node::storage::{BackedUp, Garbage, now};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::{Context, Local},
    values::{self, count, name},
};

pub(super) fn check(context: &Context) -> Result<()> {
    let (console, operator) = (&context.console, context.node.operator());
    let (progress, (total, _)) = (console.progress(), operator.totals()?);
    let report = operator.check(&mut |done| progress(done, total))?;
    report.described.iter().try_for_each(|problem| console.note(problem))?;
    let problems = count(report.problems, "problem");
    console.result(json!({"blobs": report.blobs, "problems": report.problems}), || {
        format!("{} checked, {problems}", count(report.blobs, "blob"))
    })?;
    if report.problems > 0 {
        bail!("the check found {problems}");
    }
    Ok(())
}

pub(super) fn reindex(context: &Context) -> Result<()> {
    let operator = context.node.operator();
    let (progress, (blobs, _)) = (context.console.progress(), operator.totals()?);
    operator.reindex(&mut |done| progress(done, blobs))?;
    context.console.result(json!({"blobs": blobs}), || format!("{} indexed again", count(blobs, "blob")))
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Gc {
    /// Only blobs that arrived at least this long ago
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = values::duration)]
    #[arg(default_value_if("from", ArgPredicate::IsPresent, "0"))]
    older_than: Duration,
    /// Also strangers' pushed documents and comments, which count against the quota
    #[arg(long)]
    unvouched: bool,
    /// All that counts against one sender or address in `status`, or that one stranger signed, with its files, of any age
    #[arg(long, value_name = "SENDER")]
    from: Option<String>,
    /// Also the void work of former members, which readmitting them would bring back
    #[arg(long, conflicts_with = "from")]
    void: bool,
    /// List what would be removed, and remove nothing
    #[arg(long)]
    pub(super) dry_run: bool,
}

impl Gc {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, Self { older_than, unvouched, from, void, dry_run }) = (&context.console, self);
        let arrived_by = now().saturating_sub(older_than.as_millis().try_into()?);
        let operator = context.node.operator();
        let unused_before = operator.unused_bytes()?;
        let collected = match from {
            Some(sender) => operator.collect_from(sender.trim(), Garbage { arrived_by, unvouched: true, dry_run })?,
            None if void => operator.collect_void(Garbage { arrived_by, unvouched, dry_run })?,
            None => operator.collect_garbage(Garbage { arrived_by, unvouched, dry_run })?,
        };
        // A pack that a slow reader still uses is left for the next run.
        let unused = if dry_run { unused_before } else { unused_before.saturating_sub(operator.unused_bytes()?) };
        collected.iter().try_for_each(|blob| {
            console.text(&format!("{:62}  {:7}  {} bytes", blob.cid.to_string(), name(blob.status), blob.size))
        })?;
        if unused > 0 {
            console.text(&format!("{:71}  {unused} bytes", "space in the packs that no blob uses"))?;
        }
        let blobs = collected.len() as u64;
        let bytes = unused + collected.iter().map(|blob| u64::from(blob.size)).sum::<u64>();
        let cids: Vec<String> = collected.iter().map(|blob| blob.cid.to_string()).collect();
        console.result(
            json!({"blobs": blobs, "bytes": bytes, "unused": unused, "dry_run": dry_run, "cids": cids}),
            || {
                format!(
                    "{}, {bytes} bytes, {}",
                    count(blobs, "blob"),
                    if dry_run { "would be removed" } else { "removed" }
                )
            },
        )
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Backup {
    /// A new or empty folder, or an earlier backup of this node. To restore, use it as the data folder
    folder: PathBuf,
}

impl Backup {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        self.folder = std::path::absolute(&self.folder)?;
        Ok(Local::default())
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let BackedUp { blobs, copied, .. } =
            context.wait(context.node.backup_with(&self.folder, Some(context.console.progress())))?;
        context.console.result(json!({"blobs": blobs, "copied": copied, "folder": self.folder}), || {
            format!("{} and the keys are in {}; {copied} bytes copied", count(blobs, "blob"), self.folder.display())
        })
    }
}
