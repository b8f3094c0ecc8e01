//! `scrim inspect` and `scrim blobs`.

use anyhow::Result;
use clap::Args;
use scrim_node::storage::{BlobInfo, Status};
use serde::{Deserialize, Serialize};

use crate::{
    console::Console,
    context::Context,
    values::{CidArg, Who, name},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Inspect {
    /// The blob
    cid: CidArg,
}

fn joined<T: ToString>(items: &[T]) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(", ")
}

/// Who may read a blob, or why nobody may.
fn readers(info: &BlobInfo) -> String {
    let readers = match info.status {
        Status::Waiting => format!("nobody: it waits for {}", joined(&info.waits_for)),
        Status::Invalid => format!("nobody: {}", info.problem.as_deref().unwrap_or_default()),
        _ if info.public => "everyone".into(),
        _ if info.spaces.is_empty() => "nobody".into(),
        _ => format!("members of {}", joined(&info.spaces)),
    };
    if info.masks.is_empty() { readers } else { format!("masked; else {readers}") }
}

impl Inspect {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, operator) = (&context.console, context.node.operator());
        for info in operator.inspect(&[self.cid.0])? {
            console.result(&info, || info.cid.to_string())?;
            let masks = info.masks.iter().map(|mask| ("mask", Some(format!("{} ({})", mask.id, mask.state.name()))));
            let [links, _] = operator.links(&info.cid, 200)?;
            let links = links.into_iter().map(|(kind, target)| ("link", Some(format!("{kind} → {target}"))));
            let fields = [
                ("type", Some(name(info.kind))),
                ("status", Some(name(info.status))),
                ("size", info.size.map(|size| format!("{size} bytes"))),
                ("signer", info.signer.map(|signer| signer.to_string())),
                ("resource", info.resource.as_ref().map(ToString::to_string)),
                ("readers", Some(readers(&info))),
            ];
            for (label, value) in fields.into_iter().chain(masks).chain(links) {
                value.map_or(Ok(()), |value| console.text(&format!("  {label:9} {value}")))?;
            }
        }
        Ok(())
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Blobs {
    /// Only what this subject may read: `public`, an account or a peer id
    #[arg(long = "as", value_name = "SUBJECT")]
    subject: Option<Who>,
    /// Only the blobs that wait, with what they wait for
    #[arg(long, conflicts_with_all = ["subject", "invalid"])]
    waiting: bool,
    /// Only the invalid blobs, with what is wrong
    #[arg(long, conflicts_with = "subject")]
    invalid: bool,
}

fn row(console: &Console, info: &BlobInfo) -> Result<()> {
    console.result(info, || {
        format!("{:62}  {:10}  {:7}  {}", info.cid.to_string(), name(info.kind), name(info.status), readers(info))
    })
}

impl Blobs {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, operator) = (context.console.clone(), context.node.operator());
        console.text(&format!("{:62}  {:10}  {:7}  READERS", "CID", "TYPE", "STATUS"))?;
        let Some(who) = self.subject else {
            let status = [(self.waiting, Status::Waiting), (self.invalid, Status::Invalid)]
                .into_iter()
                .find_map(|(chosen, status)| chosen.then_some(status));
            return operator.each_blob(status, |info| row(&console, &info).map(|()| true));
        };
        context.wait(context.node.each_readable(context.subject(&who)?, move |cids| {
            let rows = operator.inspect(cids)?.iter().try_for_each(|info| row(&console, info));
            rows.map_err(|error| scrim_node::Error::Request(error.to_string()))
        }))
    }
}
