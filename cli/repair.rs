//! `scrim repair`.

use std::{path::Path, sync::Arc};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use scrim_node::{
    Node,
    operate::{Loss, Repaired},
    peers::PeerAddress,
};
use serde_json::json;

use crate::{console::Console, context, control, interrupt, printer::Printer, values::count};

#[derive(clap::Args)]
pub(crate) struct Repair {
    /// A peer to fetch from, besides the sites and the subscriptions' peers. The member keys are proved to it
    #[arg(long, value_name = "MULTIADDR")]
    peer: Vec<PeerAddress>,
    /// Agree to serve without what the last repair listed as lost
    #[arg(long, conflicts_with = "peer")]
    accept: bool,
}

pub(crate) fn run(data_dir: &Path, repair: &Repair, json: bool) -> Result<()> {
    if control::is_served(data_dir) {
        bail!("a repair may have to take the node off the network: stop `scrim serve` first");
    }
    interrupt::tidy_up_on_stop();
    let runtime = context::runtime()?;
    let printer = Arc::new(Mutex::new(Printer::new(None, None)?));
    let console = Console::new(json, printer.clone());
    let result = if repair.accept {
        runtime.block_on(Node::open_existing(data_dir)).map_err(Into::into).and_then(|node| accept(&console, &node))
    } else {
        let repaired = runtime.block_on(Node::repair(data_dir, &repair.peer, Some(console.progress())));
        repaired.map_err(Into::into).and_then(|repaired| report(&console, repaired))
    };
    printer.lock().finish(result)
}

fn accept(console: &Console, node: &Node) -> Result<()> {
    let losses = node.operator().losses()?;
    node.operator().accept_losses()?;
    console.result(json!({"accepted": losses.len()}), || match losses.len() {
        0 => "Nothing is listed as lost.".into(),
        _ => "The node may serve again, without what was lost.".into(),
    })
}

fn report(console: &Console, Repaired { set_aside, fetched, failures, losses, .. }: Repaired) -> Result<()> {
    failures.iter().try_for_each(|failure| console.note(&format!("not fetched: {failure}")))?;
    let set_aside: Vec<String> = set_aside.iter().map(|path| path.display().to_string()).collect();
    set_aside.iter().try_for_each(|path| console.text(&format!("set aside: {path}")))?;
    losses.iter().try_for_each(|loss| console.text(&format!("lost: {loss}")))?;
    let mut missing = Vec::new();
    let mut lost = Vec::new();
    for loss in &losses {
        match loss {
            Loss::Blob(cid, _) => missing.push(cid.to_string()),
            other => lost.push(other.to_string()),
        }
    }
    console.result(json!({"fetched": fetched, "missing": missing, "lost": lost, "set_aside": set_aside}), || {
        format!("{} fetched, {} still missing", count(fetched, "blob"), missing.len())
    })?;
    if losses.is_empty() { Ok(()) } else { Err(scrim_node::Error::NeedsAcceptance(losses).into()) }
}
