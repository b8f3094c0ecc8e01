//! Pulls a resource from a peer.
//!
//! What this node describes and asks for is also something that the peer observes, so both come from the peer's view.

use std::{
    collections::HashSet,
    iter::repeat_n,
    time::{Duration, Instant},
};

use scrim_proto::{Cid, Kind, Principal, Resource, Signer, Space};
use scrim_storage::{Depth, Scope, Source};

use super::{
    shortfall::Shortfall,
    syncer::{SyncOptions, Syncer},
};
use crate::{
    error::{Error, Result},
    p2p::{Caller, Download},
    progress::Progress,
};

/// A reconciliation that has not ended after this many rounds never will.
const MAX_ROUNDS: usize = 10_000;
/// Fetching starts when this many blobs are known to be lacking, so that memory does not grow with the set.
const FETCH_AT: usize = 100_000;
/// The most blobs remembered for one peer as sent by it.
const MAX_SENT: usize = 50_000;
/// The most file blocks that are listed to be fetched next. The index knows of the rest.
const MAX_LINKED: usize = 1_000_000;
/// How many levels of a file are fetched in turn. What a set has below them comes at once.
const MAX_LEVELS: usize = 8;
/// A pull ends once the quotas have refused this much in one pass: all that a site takes from strangers, unless it is set to more.
const MAX_REFUSED_BYTES: u64 = 1 << 30;
/// The code of a multihash that holds its data itself. Some peers never answer a want for one.
const IDENTITY: u64 = 0;

/// What a pull did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pulled {
    /// How many blobs came and are stored.
    pub fetched: u64,
    /// How many the peer offered and did not send.
    pub undelivered: u64,
    /// How many came and were invalid.
    pub rejected: u64,
    /// How many came and were not stored, since no member of the space vouches for them and a quota is used up.
    pub refused: u64,
    /// How many file blocks are linked to, and are neither here nor there.
    pub missing: u64,
    /// The node's accounts that are members of the space.
    pub members: Vec<Principal>,
    /// Whether those have been proved to the peer. If not, it sent only what is public.
    pub proved: bool,
    /// Why the peer may have sent only what is public, if it may.
    pub shortfall: Option<Shortfall>,
}

impl Syncer {
    /// Pulls once. If the peer turns out to be the site, the member keys are proved and the private blobs come too.
    pub(crate) async fn pull(&self, caller: &Caller, resource: &Resource, options: &SyncOptions) -> Result<Pulled> {
        let (space, started) = (resource.space(), Instant::now());
        let mut pull = Pull {
            caller,
            space,
            refused: HashSet::new(),
            refused_bytes: 0,
            progress: &options.progress,
            pulled: Pulled::default(),
            asked: HashSet::new(),
            needed: Vec::new(),
        };
        let work = async {
            self.prove(caller, space, options.prove).await?;
            let whole = options.takes_whole_space(resource);
            if !whole && !self.keys.list().is_empty() && caller.peer.shown.lock().is_empty() {
                self.learn_space(&mut pull, resource).await?;
                self.prove(caller, space, options.prove).await?;
            }
            let scope = Scope::of_typed(resource, options.depth);
            pull.run(&scope).await?;
            if self.prove(caller, space, options.prove).await? {
                pull.asked.clear();
                pull.pulled = Pulled { fetched: pull.pulled.fetched, ..Pulled::default() };
                pull.refused.clear();
                pull.run(&scope).await?;
            }
            let members: Vec<Principal> = self.member_keys(space).await?.iter().map(Signer::principal).collect();
            let proved = members.iter().any(|member| caller.peer.shown.lock().contains(member));
            let shortfall = self.shortfall(caller, resource, &members).await?;
            Ok(Pulled { members, proved, shortfall, ..pull.pulled })
        };
        let (result, metrics) = (work.await, &self.serving.metrics);
        metrics.sync_seconds.observe(started.elapsed().as_secs_f64());
        metrics.sync_failures.inc_by(result.is_err().into());
        result
    }

    /// Pulls a whole space from its site, if it has one, for no longer than `patience`.
    pub(crate) async fn catch_up(&self, space: Space, patience: Duration) -> Result<()> {
        let pull = async {
            let Some(site) = self.call_site(space, Duration::from_secs(2)).await? else { return Ok(()) };
            match self.pull(&site, &Resource::home(space), &Depth::Subtree.into()).await?.undelivered {
                0 => Ok(()),
                count => Err(site.peer.error(format!("it did not send {count} blobs that it offered"))),
            }
        };
        let late = |_| Error::Request(format!("the sync did not end in {} seconds", patience.as_secs()));
        tokio::time::timeout(patience, pull).await.map_err(late)?
    }

    /// Pulls what says whether a key is a member and who the site is, when the resource itself would not bring it.
    async fn learn_space(&self, pull: &mut Pull<'_>, resource: &Resource) -> Result<()> {
        let space = resource.space();
        if self.member_keys(space).await?.is_empty() {
            pull.run(&Scope::of(Resource::home(space), Depth::Subtree).only(Kind::Capability)).await?;
        }
        if !self.member_keys(space).await?.is_empty() && self.site_url(space).await?.is_none() {
            pull.run(&Scope::of(Resource::home(space), Depth::Exact)).await?;
        }
        Ok(())
    }
}

fn is_file(cid: &Cid) -> bool {
    Kind::of_codec(cid.codec()).is_some()
}

struct Pull<'a> {
    caller: &'a Caller,
    space: Space,
    /// The blobs that were refused when they last came. Each counted for at least 1 KiB of `refused_bytes`.
    refused: HashSet<Cid>,
    /// In this pass. Each asks again for what the one before it was refused.
    refused_bytes: u64,
    progress: &'a Progress,
    pulled: Pulled,
    /// The blobs that have been asked for because another links to them.
    asked: HashSet<Cid>,
    /// What the blobs that came build on, and did not come with them.
    needed: Vec<Cid>,
}

impl Pull<'_> {
    async fn run(&mut self, scope: &Scope) -> Result<()> {
        let Caller { serving, peer, .. } = self.caller;
        let ours = scope.clone();
        let mut ranges = serving.view_of(peer, move |view| view.open_reconciliation(&ours)).await?;
        self.refused_bytes = 0;
        let mut lacking = Vec::new();
        let mut linked = Vec::new();
        // `None` once there are too many to list. The links lead to them all the same.
        let mut files = Some(Vec::new());
        for round in 1.. {
            let (theirs, ours) = (self.caller.reconcile(scope, ranges).await?, scope.clone());
            let (next, found) = serving.view_of(peer, move |view| view.continue_reconciliation(&ours, &theirs)).await?;
            let (found_files, signed): (Vec<Cid>, Vec<Cid>) = found.into_iter().partition(is_file);
            lacking.extend(signed);
            files = files.filter(|files| files.len() < FETCH_AT);
            if let Some(files) = &mut files {
                files.extend(found_files);
            }
            if next.is_empty() || lacking.len() >= FETCH_AT {
                self.pulled.undelivered += self.fetch(std::mem::take(&mut lacking), &mut linked).await?;
            }
            ranges = match next {
                _ if next.is_empty() => break,
                _ if round == MAX_ROUNDS => return Err(peer.error("its reconciliation does not end")),
                _ => next,
            };
        }
        // A set leaves out an outsider's blob that other software would not take, even if a member's builds on it.
        while !self.needed.is_empty() {
            let needed = std::mem::take(&mut self.needed);
            self.fetch(needed, &mut linked).await?;
        }
        self.fetch_from_the_roots(scope, files.unwrap_or_default(), &mut linked).await?;
        // A block that came before the blob that vouches for it may have been refused.
        if self.pulled.refused > 0 {
            self.asked.retain(|cid| !is_file(cid));
            self.refused_bytes = 0;
        }
        // A peer's set can lack blocks of a file that it does serve.
        loop {
            let before = (self.pulled.fetched, self.pulled.refused);
            linked.extend(self.lacking_files(scope).await?);
            while !linked.is_empty() {
                linked.retain(|cid| cid.hash().code() != IDENTITY);
                self.pulled.missing += self.fetch(std::mem::take(&mut linked), &mut linked).await?;
            }
            if (self.pulled.fetched, self.pulled.refused) == before {
                return Ok(());
            }
        }
    }

    /// Fetches the file blocks of the peer's set a level at a time, so that each is vouched for by the time it comes.
    async fn fetch_from_the_roots(&mut self, scope: &Scope, mut files: Vec<Cid>, linked: &mut Vec<Cid>) -> Result<()> {
        for _ in 0..MAX_LEVELS {
            // By hash, since a set may have as Raw the bytes that a link names as DagPB.
            let mut due: HashSet<_> = linked.iter().map(|cid| *cid.hash()).collect();
            if !files.iter().all(|cid| due.contains(cid.hash())) {
                due.extend(self.lacking_files(scope).await?.iter().map(|cid| *cid.hash()));
            }
            let level = Vec::from_iter(files.extract_if(.., |cid| due.contains(cid.hash())));
            if level.is_empty() {
                break;
            }
            self.pulled.undelivered += self.fetch(level, linked).await?;
            linked.retain(|cid| !self.asked.contains(cid));
        }
        self.pulled.undelivered += self.fetch(files, linked).await?;
        Ok(())
    }

    async fn lacking_files(&self, scope: &Scope) -> Result<Vec<Cid>> {
        let scope = scope.clone();
        self.caller.serving.view_of(&self.caller.peer, move |view| view.lacking_files(&scope)).await
    }

    /// Fetches those of some blobs that the peer cannot know to be here, and returns how many did not come.
    /// Adds to `linked` the file blocks that they link to, unless they were refused.
    async fn fetch(&mut self, mut cids: Vec<Cid>, linked: &mut Vec<Cid>) -> Result<u64> {
        let Caller { serving, peer, .. } = self.caller;
        let mut seen = HashSet::new();
        cids.retain(|cid| {
            !peer.sent.lock().contains(cid) && if is_file(cid) { self.asked.insert(*cid) } else { seen.insert(*cid) }
        });
        drop(seen);
        let cids = self.unreadable(cids).await?;
        if cids.is_empty() {
            return Ok(0);
        }
        let source = Source::PullFrom { peer: peer.id.to_string(), space: self.space };
        let mut download = Download::start(serving, peer, source).await;
        let mut came = Vec::new();
        // Each blob that came, with one that it builds on.
        let mut needs: Vec<(Cid, Cid)> = Vec::new();
        let linked_before = linked.len();
        // Each blob that added to `linked`, with how many.
        let mut linking: Vec<(Cid, usize)> = Vec::new();
        if !self.refused.is_empty() {
            cids.iter().for_each(|cid| _ = self.refused.remove(cid));
        }
        download.want(cids);
        let mut note = |blobs: &[scrim_storage::Verified]| {
            for blob in blobs {
                let before = linked.len();
                let links = blob.file_links().filter(|cid| !self.asked.contains(cid));
                linked.extend(links.take(MAX_LINKED.saturating_sub(before)));
                linking.extend((linked.len() > before).then(|| (blob.block().cid(), linked.len() - before)));
            }
            came.extend(blobs.iter().map(|blob| blob.block().cid()).take(MAX_SENT - came.len()));
            let pairs = blobs.iter().flat_map(|blob| blob.needs().iter().map(|need| (blob.block().cid(), *need)));
            needs.extend(pairs.take(2 * MAX_SENT - needs.len()));
        };
        while download.step(&mut note).await? {
            let (before, tally) = (self.pulled.fetched, download.tally);
            (self.progress)(before + tally.stored + tally.failed(), before + tally.wanted);
            if self.refused_bytes + tally.refused_bytes > MAX_REFUSED_BYTES {
                return Err(peer.error("it sent over 1 GiB that no member vouches for, and that is past the quota"));
            }
        }
        download.flush().await?;
        let tally = download.tally;
        let refused: HashSet<Cid> = download.refused.iter().map(|(cid, _)| *cid).collect();
        drop(download);
        self.pulled.fetched += tally.stored;
        self.pulled.rejected += tally.rejected - refused.len() as u64;
        self.refused.extend(&refused);
        self.pulled.refused = self.refused.len() as u64;
        self.refused_bytes += tally.refused_bytes;
        if !refused.is_empty() {
            let added = linking.iter().flat_map(|(blob, links)| repeat_n(!refused.contains(blob), *links));
            let mut stays = repeat_n(true, linked_before).chain(added);
            linked.retain(|_| stays.next() == Some(true));
        }
        let arrived: HashSet<&Cid> = came.iter().collect();
        let is_lacking = |cid: &Cid| refused.contains(cid) || came.len() < MAX_SENT && !arrived.contains(cid);
        needs.retain(|(blob, need)| !refused.contains(blob) && is_lacking(need));
        self.needed.extend(needs.into_iter().map(|(_, need)| need).filter(|need| self.asked.insert(*need)));

        if tally.rejected == 0 {
            let hidden = self.unreadable(came).await?;
            let mut sent = peer.sent.lock();
            let room = MAX_SENT - sent.len();
            sent.extend(hidden.into_iter().take(room));
        }
        Ok(tally.absent)
    }

    async fn unreadable(&self, cids: Vec<Cid>) -> Result<Vec<Cid>> {
        if cids.is_empty() {
            return Ok(cids);
        }
        let filter = move |view: scrim_storage::View<'_>| {
            Ok(cids.iter().zip(view.readable(&cids)?).filter(|(_, open)| !open).map(|(cid, _)| *cid).collect())
        };
        self.caller.serving.view_of(&self.caller.peer, filter).await
    }
}
