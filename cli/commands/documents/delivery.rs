//! What follows every write.

use anyhow::Result;
use scrim_node::peers::{Obstacle, Undelivered};

use crate::{commands::outbox::reason, context::Context};

/// Sends local writes to their sites, unless `serve` does, and says what has not arrived. The write stands either way.
pub(super) fn deliver(context: &Context) -> Result<()> {
    let newest = context.wait(context.node.outbox())?.into_iter().max_by_key(|listed| listed.written);
    let failure = if context.serving { None } else { context.wait(context.node.deliver()).err() };
    let outbox = context.wait(context.node.outbox())?;
    let (own, earlier): (Vec<_>, Vec<_>) =
        outbox.iter().partition(|listed| newest.as_ref().is_some_and(|newest| newest.resource == listed.resource));
    for listed in own {
        let space = listed.resource.space();
        let is_owner = context.node.keys().list().iter().any(|(_, account)| *account == space);
        match (&listed.obstacle, &failure) {
            (Obstacle::NoSite, _) if is_owner => {}
            (Obstacle::Queued, None) => {}
            (Obstacle::Queued, Some(error)) => note(context, listed, &format!("{error:#}"))?,
            _ => note(context, listed, &reason(listed))?,
        }
    }
    if failure.is_some() && earlier.iter().any(|listed| has_failed(listed)) {
        context.console.note("earlier writes are not at their site yet: `scrim status` says why")?;
    }
    Ok(())
}

fn note(context: &Context, listed: &Undelivered, reason: &str) -> Result<()> {
    context.console.note(&format!("{} is stored here, and not at the site yet: {reason}", listed.resource))
}

fn has_failed(listed: &Undelivered) -> bool {
    !matches!(listed.obstacle, Obstacle::Queued | Obstacle::NoSite | Obstacle::SiteUnknown)
}
