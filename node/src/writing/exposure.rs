//! The one check that every write goes through: what it opens, less what its author asked for.
//!
//! The store indexes the write, and the gate says who can then read what and could not before. Nothing here knows how
//! visibility flows. It only sorts the gate's findings into what was meant, what needs consent, and what is never allowed.

use std::collections::{BTreeMap, BTreeSet};

use scrim_proto::{Cid, Principal, Resource, Space, Visibility};
use scrim_storage::{
    Reader,
    internal::{Effects, Likeness, Opening, PublicText, Was},
};

use crate::{
    error::{Error, Result},
    exposure::Exposure,
};

/// What a write is meant to do, besides showing what it signs to the readers of its place.
#[derive(Default)]
pub(super) struct Intent {
    /// Whether it has several drafts.
    pub(super) is_batch: bool,
    /// The roots of the files whose bytes came with it.
    pub(super) attached: BTreeSet<Cid>,
    /// While those files are stored, the readers of the text that will link to them.
    pub(super) readers: Vec<Reader>,
    /// The documents that get a public Ref, each with the visibility that it had.
    pub(super) public: BTreeMap<Resource, Visibility>,
    /// Their new texts.
    pub(super) texts: Vec<PublicText>,
    /// Those of them that are new, and public only since their drafts name no visibility.
    pub(super) public_by_default: Vec<Resource>,
    /// One of the documents that are published as private.
    pub(super) private: Option<Resource>,
    /// The private versions and comments whose addresses a public text gives.
    pub(super) citations: BTreeSet<Cid>,
    pub(super) site: Option<NamedSite>,
}

/// A site that a write names.
#[derive(Clone)]
pub(super) struct NamedSite {
    pub(super) url: String,
    /// A space that it says it hosts, if it does not say so of this one.
    pub(super) hosts_instead: Option<Space>,
}

impl Intent {
    /// What a write opens beyond this.
    ///
    /// It fails if that is something which its signer may not read: the keys of one node all have a member's standing,
    /// so the link guard does not keep them from each other, and none can consent for another.
    pub(super) fn exposures(&self, signer: Principal, effects: Effects) -> Result<Vec<Exposure>> {
        let mut histories = BTreeSet::new();
        let mut files: BTreeMap<Cid, Exposure> = BTreeMap::new();
        let mut others: BTreeMap<(Option<Resource>, Vec<Reader>), Vec<Cid>> = BTreeMap::new();
        for Opening { blob, mut readers, link, public_at, was } in effects.openings {
            let from = match was {
                Was::Readable(resource) => Some(resource),
                Was::Unknown => None,
                Was::Withheld => {
                    let cid = link.unwrap_or(blob);
                    return Err(Error::Request(format!("this would link to {cid}, which {signer} may not read")));
                }
            };
            readers.retain(|reader| !self.readers.contains(reader) && !self.readers.contains(&Reader::Public));
            let goes_public = readers == [Reader::Public];
            let document = public_at.into_iter().find(|resource| goes_public && self.public.contains_key(resource));
            match (link, document) {
                _ if readers.is_empty() => {}
                (Some(file), _) if goes_public && from.is_some() => _ = files.insert(file, Exposure::PrivateFile(file)),
                (Some(file), _) if goes_public => _ = files.entry(file).or_insert(Exposure::UnknownFile(file)),
                // The text names a file that was nobody's, so it is meant for the text's readers.
                (Some(_), _) if from.is_none() => {}
                (None, Some(document)) => _ = histories.insert(document),
                _ => others.entry((from, readers)).or_default().push(blob),
            }
        }

        let histories = histories.into_iter().map(|resource| match self.public.get(&resource) {
            Some(Visibility::Private) => Exposure::History(resource),
            _ => Exposure::PrivatePart(resource),
        });
        let others = others.into_iter().map(|((from, readers), blobs)| Exposure::Blobs { blobs, from, readers });
        let sites = effects.sites.into_iter().filter_map(|(space, url)| match &self.site {
            Some(named) if named.url == url => {
                named.hosts_instead.map(|other| Exposure::Site { space, url, hosts_instead: Some(other) })
            }
            _ => Some(Exposure::Site { space, url, hosts_instead: None }),
        });
        let citations = self.citations.iter().copied().map(Exposure::Citation);
        let strays = self.public_by_default.iter().filter_map(|public| {
            Some(Exposure::BesidePrivate { public: public.clone(), private: self.private.clone()? })
        });
        Ok(histories.chain(files.into_values()).chain(citations).chain(others).chain(sites).chain(strays).collect())
    }
}

/// A copy opens no blob, and shows the same words.
pub(super) fn of_copy(Likeness { public, private, shares_text }: Likeness) -> Exposure {
    if shares_text { Exposure::SameText { public, private } } else { Exposure::SamePath { public, private } }
}
