//! How the outbox is told, and emptied once a site is known.

use anyhow::Result;
use scrim_node::peers::{Obstacle, Undelivered};

use crate::context::Context;

/// After blobs have come in: sends the writes that were waiting for their site to be known, unless `serve` does.
pub(super) fn deliver_queued(context: &Context) -> Result<()> {
    if !context.serving
        && let Err(error) = context.wait(context.node.deliver_queued())
    {
        context.console.note(&format!("an earlier write is not at its site yet ({error:#}): see `scrim status`"))?;
    }
    Ok(())
}

/// Why a write waits, and what would change that.
pub(super) fn reason(listed: &Undelivered) -> String {
    let Undelivered { resource, obstacle, .. } = listed;
    let space = resource.space();
    let advice = match obstacle {
        Obstacle::SiteUnknown => format!("if it has a site, `scrim sync` that site's URL, or hm://{space} from a peer"),
        Obstacle::NoSite => "it is sent once there is one, and `scrim push` sends it to a peer".into(),
        Obstacle::Withheld(cid) => format!("`scrim why {cid} --as PEER`, with the site's peer id, says why"),
        Obstacle::Queued => "`scrim serve` sends it".into(),
        _ => "`scrim serve` keeps trying".into(),
    };
    format!("{obstacle}; {advice}")
}
