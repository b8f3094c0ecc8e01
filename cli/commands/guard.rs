//! Warnings of a space that the link guard does not cover.

use anyhow::Result;
use scrim_node::{Resource, write::Space};

use crate::{context::Context, values::count};

pub(super) const TRUST: &str = "A home space's members are trusted: they store as much as they like, outside the quotas, \
    and can read or publish any blob on that node whose CID they know, another space's private ones too";

const DANGER: &str = "a stranger's link to one of its private files would publish that file from here";
/// How many spaces that the operator never named are listed.
const MAX_LISTED: usize = 3;

/// After the operator has named a space to sync: warns if this node has, or will get, its private blobs unguarded.
pub(super) fn warn_of_named(context: &Context, space: Space) -> Result<()> {
    let operator = context.node.operator();
    if operator.homes()?.iter().any(|(home, _)| *home == space) {
        return Ok(());
    }
    let keys = context.node.keys().list();
    let mut is_exposed = operator.unguarded_spaces()?.contains(&space);
    for (_, account) in &keys {
        is_exposed |= operator.spaces_of(*account, usize::MAX)?.contains(&space);
    }
    if is_exposed {
        context.console.note(&advice(space))
    } else if !keys.is_empty() && operator.current_blobs(&Resource::home(space))?.is_empty() {
        context.console.note(&format!("if a key here turns out to be a member: {}", advice(space)))
    } else {
        Ok(())
    }
}

/// Warns of the unguarded spaces. Anyone can push one, so only those that the operator follows come with advice.
pub(super) fn warn_of_all(context: &Context, unguarded: &[Space], followed: &[Space]) -> Result<()> {
    if !unguarded.is_empty() && !context.node.operator().policy()?.link_guard {
        return context.console.note(&format!("the link guard is off, so in any space here {DANGER}"));
    }
    let (named, others): (Vec<Space>, Vec<Space>) = unguarded.iter().partition(|space| followed.contains(space));
    named.into_iter().try_for_each(|space| context.console.note(&advice(space)))?;
    if others.is_empty() {
        return Ok(());
    }
    let listed: Vec<String> = others.iter().take(MAX_LISTED).map(Space::to_string).collect();
    let more = if others.len() > MAX_LISTED { ", …" } else { "" };
    context.console.note(&format!(
        "private documents of {} are held here unguarded ({}{more}): {DANGER}. Anyone can push such a space, so this \
         matters only for one that you mean to keep here",
        count(others.len() as u64, "space"),
        listed.join(", ")
    ))
}

/// Warns the owner of a site that does not say that it hosts the space.
pub(crate) fn warn_of_site(context: &Context, space: Space) -> Result<()> {
    match context.wait(context.node.site_report(space))? {
        Some(site) if site.peer.is_ok() && !site.hosts_space => context.console.note(&format!(
            "{} does not say that it hosts this space, so it would hold the private blobs unguarded: a stranger's link \
             to one of them could publish it. Its operator can run `scrim config --host {space}`. {TRUST}",
            site.url
        )),
        _ => Ok(()),
    }
}

fn advice(space: Space) -> String {
    format!("{space} is unguarded on this node: {DANGER}. `scrim join {space}` guards it. {TRUST}")
}
