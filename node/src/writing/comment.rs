//! Writes and deletes comments.

use scrim_proto::{
    Cid, Millis, Resource, Visibility,
    blob::{Body, Comment, Content},
};
use scrim_storage::{CommentState, Depth, Reader};

use super::{
    author::{Author, Written},
    commit::PendingWrite,
    draft::{Draft, Text},
    publish::block_ids,
};
use crate::error::{Error, Result};

/// What a comment answers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommentOn {
    /// A document, at its current version.
    Document(Resource),
    /// Another comment.
    Comment(Cid),
}

/// A comment, or its deletion, that has been written.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commented {
    /// Its blob.
    pub cid: Cid,
    /// The document.
    pub resource: Resource,
    /// Whom it is for.
    pub visibility: Visibility,
    /// Who can read it, as far as this node knows.
    pub readers: Vec<Reader>,
}

impl Commented {
    fn new(write: &PendingWrite<'_>, cid: Cid, resource: Resource, visibility: Visibility) -> Result<Self> {
        let readers = write.readers(&resource, visibility, &[resource.space(), write.account])?;
        Ok(Self { cid, resource, visibility, readers })
    }
}

impl Written for Commented {
    fn readers(&self) -> &[Reader] {
        &self.readers
    }
}

impl Author {
    /// Comments on a document, or replies to a comment.
    ///
    /// It is public only if the document, its version and the comments that it answers are all known to be.
    /// Otherwise it is for the author's own space and the document's.
    pub async fn comment(&self, on: CommentOn, draft: Draft) -> Result<Commented> {
        let (resource, parent) = match on {
            CommentOn::Document(resource) => (self.viewer().spelled(&resource).await?, None),
            CommentOn::Comment(cid) => {
                let parent = self.look(move |write| find(write, &cid)).await?;
                (parent.content.target.clone(), Some(parent))
            }
        };
        let target = resource.clone();
        self.write_draft(&resource, draft, move |write, text| comment(write, &target, parent.as_ref(), text)).await
    }

    /// Replaces the text of one of its own comments, by the CID of any version. Peers keep the versions that they have.
    ///
    /// The new version is public only if the latest one is, and the document still is.
    pub async fn edit_comment(&self, cid: Cid, draft: Draft) -> Result<Commented> {
        let typed = self.typed();
        let resource = typed.look(move |write| find(write, &cid)).await?.content.target;
        typed.write_draft(&resource, draft, move |write, text| edit(write, &cid, text)).await
    }

    /// Deletes one of its own comments, by the CID of any version. Peers keep the versions that they have.
    pub async fn delete_comment(&self, cid: Cid) -> Result<Commented> {
        let resource = self.look(move |write| find(write, &cid)).await?.content.target;
        self.write(&resource, Depth::Exact, move |write| delete(write, &cid)).await
    }
}

/// An author can find its own comment on a document that has left the web, so this asks as a peer would.
fn find(write: &PendingWrite<'_>, cid: &Cid) -> Result<CommentState> {
    let found = write.as_peer()?.comment(cid)?;
    found.ok_or_else(|| Error::Request(format!("{cid} is not a comment that {} can read here", write.account)))
}

fn comment(
    write: &mut PendingWrite<'_>,
    target: &Resource,
    parent: Option<&CommentState>,
    text: Text,
) -> Result<Commented> {
    if write.view.is_shut_out_of(target)? {
        return Err(Error::Request(format!("{} may not comment on {target} through this node", write.account)));
    }
    let state = write.view.follow(target)?.document().map(|followed| followed.state);
    let version = state.as_ref().map(|state| state.heads.clone()).unwrap_or_default();
    let thread_root = parent.map(|parent| parent.content.thread_root.unwrap_or(parent.cid));
    let reply_parent = parent.map(|parent| parent.cid).filter(|&parent| Some(parent) != thread_root);
    let parents = parent.map(|parent| write.as_peer()?.comment_versions(parent).map_err(Error::from)).transpose()?;
    let public = text.visibility != Some(Visibility::Private)
        && state.is_some_and(|state| state.visibility == Visibility::Public)
        && parents.iter().flatten().all(|parent| parent.content.visibility == Visibility::Public)
        && write.are_public(&version.iter().copied().chain(thread_root).chain(reply_parent).collect::<Vec<_>>())?
        && !write.operator.awaits_private_ref(target, i64::MIN)?;
    let visibility = if public { Visibility::Public } else { Visibility::Private };
    if public {
        write.note_citations(&text.blocks, &[])?;
    }

    let ts = write.tick(0)?;
    let body = body_of(text, write, ts);
    let comment = Comment { id: None, target: target.clone(), version, thread_root, reply_parent, body, visibility };
    let cid = write.sign(ts, Body::Comment(comment))?;
    write.require_portable()?;
    Commented::new(write, cid, target.clone(), visibility)
}

fn edit(write: &mut PendingWrite<'_>, cid: &Cid, text: Text) -> Result<Commented> {
    let named = find(write, cid)?;
    if named.author != write.account {
        return Err(Error::Request(format!("{cid} is a comment of {}, and only its author edits it", named.author)));
    }
    let latest = write.as_peer()?.comment_versions(&named)?.pop().unwrap_or(named);
    if latest.is_deleted() {
        return Err(Error::Request(format!("the comment {cid} is deleted")));
    }
    let target = latest.content.target.clone();
    if write.view.is_shut_out_of(&target)? {
        return Err(Error::Request(format!("{} may not comment on {target} through this node", write.account)));
    }
    let public = text.visibility != Some(Visibility::Private)
        && latest.content.visibility == Visibility::Public
        && write.view.follow(&target)?.document().is_some_and(|found| found.state.visibility == Visibility::Public)
        && !write.operator.awaits_private_ref(&target, i64::MIN)?;
    let visibility = if public { Visibility::Public } else { Visibility::Private };
    if public {
        write.note_citations(&text.blocks, &[])?;
    }

    let ts = write.tick(latest.ts)?;
    let comment = Comment { id: Some(latest.id), body: body_of(text, write, ts), visibility, ..latest.content };
    if comment.body.is_empty() {
        return Err(Error::request("the new text is empty, which would delete the comment"));
    }
    let cid = write.sign(ts, Body::Comment(comment))?;
    write.require_portable()?;
    Commented::new(write, cid, target, visibility)
}

/// A comment's blocks, each with a new id.
fn body_of(text: Text, write: &PendingWrite<'_>, ts: Millis) -> Vec<Content> {
    let Text { title, blocks: mut body, .. } = text;
    // A comment has no title, and a title that holds a link is its first block already.
    if !title.is_empty() && body.first().is_none_or(|first| first.text != title) {
        body.insert(0, Content { kind: "Heading".into(), text: title, ..Content::default() });
    }
    scrim_proto::document::with_ids(body, block_ids(write.account.as_bytes(), ts))
}

fn delete(write: &mut PendingWrite<'_>, cid: &Cid) -> Result<Commented> {
    let named = find(write, cid)?;
    if named.author != write.account {
        return Err(Error::Request(format!("{cid} is a comment of {}, and only its author deletes it", named.author)));
    }
    let versions = write.as_peer()?.comment_versions(&named)?;
    // Everyone who can read a version must see the deletion, and it must tell them nothing that they could not read.
    let public = versions.iter().rfind(|version| version.content.visibility == Visibility::Public);
    let newest = versions.last().unwrap_or(&named);
    let widest = public.unwrap_or(newest);
    let Comment { target, version, visibility, .. } = widest.content.clone();
    let cid = if widest.is_deleted() && newest.is_deleted() {
        widest.cid
    } else {
        let (ts, id, target) = (write.tick(newest.ts)?, Some(named.id.clone()), target.clone());
        let body = Vec::new();
        write.sign(
            ts,
            Body::Comment(Comment { id, target, version, thread_root: None, reply_parent: None, body, visibility }),
        )?
    };
    Commented::new(write, cid, target, visibility)
}
