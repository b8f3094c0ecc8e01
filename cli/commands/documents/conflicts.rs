//! What `publish` says of other people's edits.

use anyhow::Result;
use scrim_node::{Published, write::Conflict};

use crate::{context::Context, values::count};

/// How many conflicts are shown, and how many lines of each side.
const MAX_SHOWN: usize = 50;

pub(super) fn show(context: &Context, conflicts: &[Conflict]) -> Result<()> {
    for (number, Conflict { base, mine, theirs, .. }) in (1..).zip(conflicts.iter().take(MAX_SHOWN)) {
        context.console.note(&format!("conflict {number} of {}", conflicts.len()))?;
        for (side, text) in [("before", base), ("file", mine), ("document", theirs)] {
            let text = match (text, base) {
                (Some(text), _) => text,
                (None, Some(_)) => "(removed)",
                (None, None) if side == "before" => continue,
                (None, None) => "(its section, row or column is removed)",
            };
            text.lines().take(MAX_SHOWN).try_for_each(|line| context.console.note(&format!("{side:>10} | {line}")))?;
        }
    }
    Ok(())
}

pub(super) fn note_kept(context: &Context, Published { resource, kept, .. }: &Published) -> Result<()> {
    if *kept == 0 {
        return Ok(());
    }
    context.console.note(&format!(
        "{resource} keeps edits to {} that the file lacks: `scrim cat -o FILE` brings the file up to date, and --replace \
         drops them",
        count(*kept as u64, "block")
    ))
}
