//! Makes, updates, withdraws and deletes documents.

use std::{collections::BTreeSet, time::Instant};

use scrim_proto::{
    Millis, Resource, Visibility,
    block::sha256,
    document::{Document, plain_text},
    markdown,
};
use scrim_storage::{Depth, Reader, internal::PublicText};

use super::{
    author::{Author, Written, common_top, plan_each},
    commit::{Committer, PendingWrite, Rehearsed},
    draft::{Base, Draft, Text},
    merging::Target,
    origins::{Origin, Origins},
    page::{Page, Pointer, Published, may_be_private},
};
use crate::{
    error::{Error, Result},
    exposure::Exposure,
    tasks::blocking,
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
    /// What Markdown has no form for stays, and so do the edits since the draft's [base](Draft::based_on), if it has one.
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
        let resources = self.get_ready(&resources).await?;
        let Some(top) = resources.iter().cloned().reduce(|top, other| common_top(&top, &other)) else {
            return Ok(Vec::new());
        };
        let depth = if resources.len() == 1 { Depth::Exact } else { Depth::Subtree };
        let file_names = Vec::from_iter(drafts.iter().map(Draft::file_names));
        let origins = self.parts.origins.clone();
        let progress = self.progress.clone();
        let plan = move |write: &mut PendingWrite<'_>, index: usize, text| {
            progress(index as u64, resources.len() as u64);
            plan(write, &origins, &resources[index], text)
        };
        let documents = self.write_drafts(&top, depth, drafts, plan).await?;
        let origin =
            |(names, document): (Option<_>, &Published)| Some(Origin { names: names?, heads: document.base.clone() });
        let files = Vec::from_iter(file_names.into_iter().zip(&documents).filter_map(origin));
        if !files.is_empty() {
            let origins = self.parts.origins.clone();
            let account = self.account();
            blocking(move || {
                origins.note(Some(account), files);
                Ok::<_, Error>(())
            })
            .await?;
        }
        Ok(documents)
    }

    /// What [`Author::publish_all`] would do. It reads the drafts' files, stores nothing, and needs no consent.
    pub async fn preview(&self, drafts: Vec<(Resource, Draft)>) -> Result<Preview> {
        let (resources, drafts): (Vec<_>, Vec<_>) = drafts.into_iter().unzip();
        let resources = self.get_ready(&resources).await?;
        let origins = self.parts.origins.clone();
        let preview = move |committer: &Committer| {
            let texts = drafts.into_iter().map(|draft| draft.store_files(&mut |_| Ok(()))).collect::<Result<_>>()?;
            let Rehearsed { result: documents, exposures } = committer.rehearse(|write| {
                let documents =
                    plan_each(write, texts, |write, index, text| plan(write, &origins, &resources[index], text))?;
                previews(write, documents)
            })?;
            Ok(Preview { documents, exposures })
        };
        self.typed().with_committer(preview).await
    }

    /// What [`Author::publish`] would open beyond the draft, to be shown before [`Draft::confirm_exposure`].
    pub async fn exposures(&self, resource: &Resource, draft: &Draft) -> Result<Vec<Exposure>> {
        let at = self.get_ready(std::slice::from_ref(resource)).await?.swap_remove(0);
        let origins = self.parts.origins.clone();
        let texts = vec![draft.with_stand_ins()];
        let plan = move |write: &mut PendingWrite<'_>| {
            plan_each(write, texts, |write, _, text| plan(write, &origins, &at, text))
        };
        self.with_committer(move |committer| Ok(committer.rehearse(plan)?.exposures)).await
    }

    /// Checks that some documents can be one write, and asks their site for those that the node lacks.
    /// Returns them as they are spelled.
    async fn get_ready(&self, resources: &[Resource]) -> Result<Vec<Resource>> {
        let mut seen = BTreeSet::new();
        if let Some(twice) = resources.iter().find(|resource| !seen.insert(resource.folded())) {
            return Err(Error::Request(format!("two drafts of one write are for {twice}")));
        }
        if resources.windows(2).any(|pair| pair[0].space() != pair[1].space()) {
            return Err(Error::request("the documents of one write must be in one space"));
        }
        for resource in resources {
            let asked = Instant::now();
            self.parts.syncer.fetch_if_unknown(&self.viewer().spelled(resource).await?).await;
            if asked.elapsed().as_secs() >= SILENCE_SECONDS {
                break;
            }
        }
        let typed = resources.to_vec();
        self.viewer().view(move |view| typed.iter().map(|resource| view.spelled(resource)).collect()).await
    }

    /// Makes a document private, which takes it off the web. Peers keep the versions that were public.
    pub async fn unpublish(&self, resource: &Resource) -> Result<Published> {
        let resource = &self.viewer().spelled(resource).await?;
        let at = resource.clone();
        self.write(resource, Depth::Exact, move |write| {
            let page = Page::open(write, &at)?;
            page.existing()?;
            if !may_be_private(&at) {
                return Err(Error::NeverPrivate { resource: at.clone(), unpublishing: true });
            }
            page.write(write, Vec::new(), Visibility::Private)
        })
        .await
    }

    /// Deletes a document. Its blobs stay, and only those who could read it learn of its deletion.
    pub async fn delete(&self, resource: &Resource) -> Result<Published> {
        let resource = &self.viewer().spelled(resource).await?;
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

/// Signs what gives one document a text.
fn plan(write: &mut PendingWrite<'_>, origins: &Origins, resource: &Resource, text: Text) -> Result<Published> {
    let page = Page::open(write, resource)?;
    // Whoever publishes a folder again has not named this path, and may not know that its document has gone.
    if write.intent.is_batch && matches!(text.base, Base::Unknown) {
        page.require_not_gone()?;
    }
    let visibility = text.visibility.map_or_else(|| page.kept_visibility(write), Ok)?;
    if visibility == Visibility::Private && !may_be_private(resource) {
        return Err(Error::NeverPrivate { resource: resource.clone(), unpublishing: false });
    }
    let current = page.current().map(|state| &state.content);
    let before = current.map(Document::blocks).unwrap_or_default();
    if visibility == Visibility::Private {
        write.intent.private.get_or_insert_with(|| resource.clone());
    } else {
        write
            .intent
            .public_by_default
            .extend((text.visibility.is_none() && current.is_none()).then(|| resource.clone()));
        write.note_citations(&text.blocks, &before)?;
        write.intent.texts.push(PublicText {
            resource: resource.clone(),
            text: format!("{}\n{}", text.title, plain_text(&text.blocks)),
            replaces: current.map(|content| format!("{}\n{}", content.title(), content.plain_text())),
        });
    }

    let ts = page.next_time(write)?;
    let target = Target { resource, state: page.current(), origins };
    let edit = target.edit(write, text, block_ids(write.account.as_bytes(), ts))?;
    let published = page.write_edit(write, ts, edit, visibility)?;
    write.require_portable()?;
    Ok(published)
}

fn previews(write: &PendingWrite<'_>, documents: Vec<Published>) -> Result<Vec<Previewed>> {
    let render = |content: &Document| markdown::render(content.title(), &content.blocks());
    let preview = |document: Published| {
        let after = Document::replay(write.changes(&document.heads)?);
        let page = Page::open(write, &document.resource)?;
        let before = page.current().map(|state| render(&state.content)).unwrap_or_default();
        Ok(Previewed { document, before, after: render(&after) })
    };
    documents.into_iter().map(preview).collect()
}

/// Ids for new blocks, which differ for each signer and time.
pub(super) fn block_ids(signer: &[u8], ts: Millis) -> impl FnMut() -> String + use<> {
    let mut hash = sha256(&[signer, &ts.to_be_bytes()].concat());
    move || {
        hash = sha256(&hash);
        data_encoding::BASE64URL_NOPAD.encode(&hash[..6])
    }
}
