//! Makes, updates, withdraws and deletes documents.

use std::{collections::BTreeSet, time::Instant};

use scrim_proto::{
    Millis, Resource, Visibility,
    blob::Content,
    block::sha256,
    document::{Document, plain_text, walk},
    markdown,
};
use scrim_storage::{Depth, Reader, internal::PublicText};

use super::{
    author::{Author, Written, common_top, plan_each},
    commit::{Committer, PendingWrite, Rehearsed},
    draft::{Draft, Text},
    page::{Page, Pointer, Published, may_be_private},
};
use crate::{
    error::{Error, Result},
    exposure::Exposure,
};

/// A site that has been silent for this many seconds is not asked for the other documents of a write.
const SILENCE_SECONDS: u64 = 5;

/// What publishing some drafts would do.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Preview {
    /// Each document, in the order given.
    pub documents: Vec<Previewed>,
    /// What would need consent.
    pub exposures: Vec<Exposure>,
}

/// What publishing would do to one document.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Previewed {
    /// The document afterwards. The heads of a changed one are never stored.
    pub document: Published,
    /// Its Markdown now; empty if it is new.
    pub before: String,
    /// Its Markdown afterwards.
    pub after: String,
}

impl Written for Published {
    fn readers(&self) -> &[Reader] {
        &self.readers
    }
}

impl Author {
    /// Makes a document, or changes it to the draft's text. Blocks that stay keep their ids, so edits elsewhere merge.
    ///
    /// After a deletion it starts a new history, with the visibility that the old one had. If the node has no document
    /// there, it first asks the space's site for one, for up to five seconds.
    pub async fn publish(&self, resource: &Resource, draft: Draft) -> Result<Published> {
        Ok(self.publish_as_one(vec![(resource.clone(), draft)]).await?.swap_remove(0))
    }

    /// [Publishes](Self::publish) several documents of one space as one write: all of them, or none.
    ///
    /// [`Draft::confirm_exposure`] counts only if each draft has it.
    pub async fn publish_all(&self, drafts: Vec<(Resource, Draft)>) -> Result<Vec<Published>> {
        self.typed().publish_as_one(drafts).await
    }

    async fn publish_as_one(&self, drafts: Vec<(Resource, Draft)>) -> Result<Vec<Published>> {
        let (resources, drafts): (Vec<_>, Vec<_>) = drafts.into_iter().unzip();
        self.get_ready(&resources).await?;
        let Some(top) = resources.iter().cloned().reduce(|top, other| common_top(&top, &other)) else {
            return Ok(Vec::new());
        };
        let depth = if resources.len() == 1 { Depth::Exact } else { Depth::Subtree };
        self.write_drafts(&top, depth, drafts, move |write, index, text| plan(write, &resources[index], text)).await
    }

    /// What [`Author::publish_all`] would do. It reads the drafts' files, stores nothing, and needs no consent.
    pub async fn preview(&self, drafts: Vec<(Resource, Draft)>) -> Result<Preview> {
        let (resources, drafts): (Vec<_>, Vec<_>) = drafts.into_iter().unzip();
        self.get_ready(&resources).await?;
        let preview = move |committer: &Committer| {
            let texts = drafts.into_iter().map(|draft| draft.store_files(&mut |_| Ok(()))).collect::<Result<_>>()?;
            let Rehearsed { result: documents, exposures } = committer.rehearse(|write| {
                let documents = plan_each(write, texts, |write, index, text| plan(write, &resources[index], text))?;
                previews(write, documents)
            })?;
            Ok(Preview { documents, exposures })
        };
        self.typed().with_committer(preview).await
    }

    /// What [`Author::publish`] would open beyond the draft, to be shown before [`Draft::confirm_exposure`].
    pub async fn exposures(&self, resource: &Resource, draft: &Draft) -> Result<Vec<Exposure>> {
        self.parts.syncer.fetch_if_unknown(resource).await;
        let at = resource.clone();
        let texts = vec![draft.with_stand_ins()];
        let plan = move |write: &mut PendingWrite<'_>| plan_each(write, texts, |write, _, text| plan(write, &at, text));
        self.with_committer(move |committer| Ok(committer.rehearse(plan)?.exposures)).await
    }

    /// Checks that some documents can be one write, and asks their site for those that the node lacks.
    async fn get_ready(&self, resources: &[Resource]) -> Result<()> {
        let mut seen = BTreeSet::new();
        if let Some(twice) = resources.iter().find(|resource| !seen.insert(resource.folded())) {
            return Err(Error::Request(format!("two drafts of one write are for {twice}")));
        }
        if resources.windows(2).any(|pair| pair[0].space() != pair[1].space()) {
            return Err(Error::request("the documents of one write must be in one space"));
        }
        for resource in resources {
            let asked = Instant::now();
            self.parts.syncer.fetch_if_unknown(resource).await;
            if asked.elapsed().as_secs() >= SILENCE_SECONDS {
                break;
            }
        }
        Ok(())
    }

    /// Makes a document private, which takes it off the web. Peers keep the versions that were public.
    pub async fn unpublish(&self, resource: &Resource) -> Result<Published> {
        let at = resource.clone();
        self.write(resource, Depth::Exact, move |write| {
            let page = Page::open(write, &at)?;
            page.existing()?;
            if !may_be_private(&at) {
                return Err(Error::NeverPrivate { resource: at.clone(), unpublishing: true });
            }
            page.write(write, |_| Vec::new(), Visibility::Private)
        })
        .await
    }

    /// Deletes a document. Its blobs stay, and only those who could read it learn of its deletion.
    pub async fn delete(&self, resource: &Resource) -> Result<Published> {
        let at = resource.clone();
        self.write(resource, Depth::Exact, move |write| {
            let page = Page::open(write, &at)?;
            if at.path().is_empty() {
                return Err(Error::request("a space's home document cannot be deleted"));
            }
            let state = page.shown().ok_or_else(|| page.absent())?;
            let ts = write.tick(state.updated)?;
            page.point(write, ts, Pointer::tombstone(state))
        })
        .await
    }
}

/// Signs what makes one document equal to a text.
fn plan(write: &mut PendingWrite<'_>, resource: &Resource, mut text: Text) -> Result<Published> {
    let page = Page::open(write, resource)?;
    let visibility = text.visibility.map_or_else(|| page.kept_visibility(write), Ok)?;
    if visibility == Visibility::Private && !may_be_private(resource) {
        return Err(Error::NeverPrivate { resource: resource.clone(), unpublishing: false });
    }
    let current = page.current().map(|state| &state.content);
    let before = current.map(Document::blocks).unwrap_or_default();
    if visibility == Visibility::Public {
        write.note_citations(&text.blocks, &before)?;
        write.intent.texts.push(PublicText {
            resource: resource.clone(),
            text: format!("{}\n{}", text.title, plain_text(&text.blocks)),
            replaces: current.map(|content| format!("{}\n{}", content.title(), content.plain_text())),
        });
    }

    keep_file_sizes(&mut text.blocks, &before);
    let (blank, account) = (Document::default(), write.account);
    let ops = |ts| current.unwrap_or(&blank).edit(Some(&text.title), text.blocks, block_ids(account.as_bytes(), ts));
    let published = page.write(write, ops, visibility)?;
    write.require_portable()?;
    Ok(published)
}

fn previews(write: &PendingWrite<'_>, documents: Vec<Published>) -> Result<Vec<Previewed>> {
    let render = |content: &Document| markdown::render(content.title(), &content.blocks());
    let afterwards = write.versions(documents.iter().map(|document| &document.heads[..]))?;
    let preview = |(document, after): (Published, Document)| {
        let page = Page::open(write, &document.resource)?;
        let before = page.current().map(|state| render(&state.content)).unwrap_or_default();
        Ok(Previewed { document, before, after: render(&after) })
    };
    documents.into_iter().zip(afterwards).map(preview).collect()
}

/// Ids for new blocks, which differ for each signer and time.
pub(super) fn block_ids(signer: &[u8], ts: Millis) -> impl FnMut() -> String + use<> {
    let mut hash = sha256(&[signer, &ts.to_be_bytes()].concat());
    move || {
        hash = sha256(&hash);
        data_encoding::BASE64URL_NOPAD.encode(&hash[..6])
    }
}

/// Markdown has no place for the size of a file that it names by its CID.
fn keep_file_sizes(blocks: &mut [Content], before: &[Content]) {
    let sizes = walk(before).filter_map(|(_, block)| Some(((&block.kind, &block.link), block.attributes.get("size")?)));
    let sizes: std::collections::HashMap<_, _> = sizes.collect();
    let mut pending: Vec<&mut Content> = blocks.iter_mut().collect();
    while let Some(block) = pending.pop() {
        if let Some(size) = sizes.get(&(&block.kind, &block.link)).map(|&size| size.clone()) {
            block.attributes.entry("size".into()).or_insert(size);
        }
        pending.extend(&mut block.children);
    }
}
