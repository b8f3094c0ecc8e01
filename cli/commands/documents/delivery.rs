//! What follows every write.

use anyhow::Result;

use crate::context::Context;

/// Sends local writes to their sites, unless `serve` does. The write stands whether or not that works.
pub(super) fn deliver(context: &Context) -> Result<()> {
    if !context.serving
        && let Err(error) = context.wait(context.node.deliver())
    {
        context.console.note(&format!("stored here, and not at the site yet ({error}); `scrim serve` keeps trying"))?;
    }
    Ok(())
}
