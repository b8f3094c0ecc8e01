//! Finds what an embed or a mention stands for, within what the page may still spend.

use std::sync::Arc;

use scrim_proto::{
    Resource,
    blob::{Annotation, Content},
    clients::{Address, weight},
    document::walk,
};
use scrim_storage::{CommentState, Edition, Error as StorageError, RecordId, Remark, Shown};

use super::context::{Context, Made};

pub(super) enum Target {
    Document(Shown),
    Comment(Box<Remark>),
    /// It is not here, or not for this visitor.
    Absent,
    Masked,
    /// The page has looked up all that it may.
    Unexamined,
}

/// The comment whose address this is: `hm://ACCOUNT/ID`.
pub(super) fn comment_at(context: &Context<'_>, address: &Resource) -> scrim_storage::Result<Option<CommentState>> {
    let record = RecordId { account: address.space(), id: address.path().trim_start_matches('/').to_owned() };
    Ok(context.view().latest_comment(&record)?.filter(|comment| !comment.is_deleted()))
}

fn look_up(context: &Context<'_>, address: &Address) -> scrim_storage::Result<Target> {
    let view = context.view();
    if let Some(shown) = view.shown_at(&address.resource)? {
        let is_affordable = context.consulted.spend(shown.edition.weight());
        return Ok(if is_affordable { Target::Document(shown) } else { Target::Unexamined });
    }
    let Some(comment) = comment_at(context, &address.resource)? else { return Ok(Target::Absent) };
    if !context.consulted.spend(view.read(&[comment.cid])?.iter().flatten().map(|data| weight(data)).sum()) {
        return Ok(Target::Unexamined);
    }
    Ok(Target::Comment(view.remark(comment)?.into()))
}

pub(super) fn target(context: &Context<'_>, address: &Address) -> Made<Target> {
    if context.consulted.left() == 0 || !context.lookups.spend(1) {
        return Ok(Target::Unexamined);
    }
    match look_up(context, address) {
        Err(StorageError::Masked(_)) => Ok(Target::Masked),
        target => Ok(target?),
    }
}

/// The part of a document that an embed shows.
pub(super) struct Excerpt {
    pub(super) edition: Arc<Edition>,
    pub(super) blocks: Vec<Content>,
}

/// `None` if the page cannot afford it, or the document has no such version or block.
pub(super) fn excerpt(context: &Context<'_>, shown: &Shown, address: &Address, link: &str) -> Made<Option<Excerpt>> {
    let mut edition = shown.edition.clone();
    if !address.latest && address.version != edition.state.heads {
        // An earlier version is merged anew, from up to all of the history.
        if !context.consulted.spend(edition.weight()) {
            return Ok(None);
        }
        let Some(earlier) = context.view().earlier_edition(&edition, &address.version)? else { return Ok(None) };
        edition = Arc::new(earlier);
    }
    let blocks = edition.state.content.blocks();
    let Some(id) = &address.block else { return Ok(Some(Excerpt { edition, blocks })) };
    let Some(mut block) = walk(&blocks).find(|(_, block)| block.id == *id).map(|(_, block)| block.clone()) else {
        return Ok(None);
    };
    // `#id+` takes the block's children along, and `#id[2:5]` points at some of its text.
    if let Some((start, end)) = range(link) {
        let kind = "Range".into();
        block.annotations.push(Annotation { kind, link: String::new(), starts: vec![start], ends: vec![end] });
    }
    if !link.trim_end().ends_with('+') && !block.text.is_empty() {
        block.children.clear();
    }
    Ok(Some(Excerpt { edition, blocks: vec![block] }))
}

fn range(link: &str) -> Option<(i64, i64)> {
    let (start, end) = link.trim_end().strip_suffix(']')?.rsplit_once('[')?.1.split_once(':')?;
    Some((start.parse().ok()?, end.parse().ok()?))
}
