//! Moves a document as the network's apps do: a Ref to the same history at the new path, and a redirect at the old one.

use scrim_proto::{Resource, Visibility, blob::Redirect};
use scrim_storage::Depth;

use super::{
    author::{Author, common_top},
    commit::PendingWrite,
    page::{Page, Pointer, Published, may_be_private},
};
use crate::error::{Error, Result};

impl Author {
    /// Moves a document to another path of its space, and the documents below it along with it. Returns each at its new
    /// path, the named one first.
    ///
    /// Each keeps its history, its visibility and its comments. Its old path redirects, for those who could read it.
    pub async fn move_document(&self, from: &Resource, to: &str) -> Result<Vec<Published>> {
        let to = Resource::new(from.space(), to).map_err(Error::request)?;
        self.parts.syncer.fetch_if_unknown(&to).await;
        let from = self.viewer().spelled(from).await?;
        let to = self.viewer().spelled(&to).await?;
        if from.path().is_empty() || to.path().is_empty() {
            return Err(Error::request("a space's home document cannot be moved, and no other can become it"));
        }
        if from.contains(&to) {
            return Err(Error::Request(format!("{from} cannot move to its own path, or below it")));
        }
        let top = common_top(&from, &to);
        let plan = move |write: &mut PendingWrite<'_>| {
            let mut moved = vec![move_one(write, &from, &to)?];
            for below in write.view.written_within(&from)?.into_iter().filter(|below| *below != from) {
                if Page::open(write, &below)?.current().is_some() {
                    let path = format!("{}{}", to.path(), &below.path()[from.path().len()..]);
                    moved.push(move_one(write, &below, &Resource::new(to.space(), &path).map_err(Error::request)?)?);
                }
            }
            Ok(moved)
        };
        self.typed().write(&top, Depth::Subtree, plan).await
    }
}

fn move_one(write: &mut PendingWrite<'_>, from: &Resource, to: &Resource) -> Result<Published> {
    let source = Page::open(write, from)?;
    let target = Page::open(write, to)?;
    let state = source.existing()?;
    if target.shown().is_some() {
        return Err(Error::Request(format!("there is a document at {to}: delete it first, or choose another path")));
    }
    if state.visibility == Visibility::Private && !may_be_private(to) {
        return Err(Error::NeverPrivate { resource: to.clone(), unpublishing: false });
    }
    for (page, resource) in [(&source, from), (&target, to)] {
        if page.awaits_private_ref(write)? {
            return Err(Error::Request(format!("a private version of {resource} has only partly arrived: sync again")));
        }
    }

    let ts = write.tick(state.updated)?;
    let generation = target.next_generation(state.generation)?;
    let moved =
        target.point(write, ts, Pointer { generation, heads: state.heads.clone(), ..Pointer::tombstone(state) })?;
    write.require_portable()?;
    let redirect = Some(Redirect { to: to.clone(), republish: false });
    source.point(write, ts, Pointer { redirect, ..Pointer::tombstone(state) })?;
    write.excuse_from_portability();
    Ok(moved)
}
