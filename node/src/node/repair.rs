//! Saves what can be saved of a damaged folder, and fetches what is lost.
//!
//! A folder that has lost a mask or a private Ref could give too much away, even to the peer that it fetches from. So
//! it never goes on the network: an empty node with the same keys fetches for it.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Duration,
};

use scrim_proto::{Block, Resource};
use scrim_storage::{Depth, Loss, Operator, Outcome, Source, Store, Verified, internal::Scratch};

use super::open::Node;
use crate::{
    address::{PeerAddress, Target},
    error::{Error, Result, on},
    folder::{self, Mode},
    identity, key_files,
    progress::Progress,
    replicas,
    sync::SyncOptions,
    tasks::blocking,
};

/// How many fetched blobs are stored in one transaction.
const STEP_BLOBS: usize = 64;

/// What a repair did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repaired {
    /// The files that were in the way, where they are now.
    pub set_aside: Vec<PathBuf>,
    /// How many blobs came from others.
    pub fetched: u64,
    /// Why a site or a peer gave nothing.
    pub failures: Vec<String>,
    /// What is still lost. Unless this is empty, the node does not serve until [`Operator::accept_losses`].
    pub losses: Vec<Loss>,
}

/// The resources to fetch, and how much below each.
type Wanted = BTreeMap<Resource, Depth>;

impl Node {
    /// Repairs a data folder that no node has open, and deletes nothing that is sound. What is lost is fetched from
    /// `peers`, from those of the subscriptions, and from each space's site; the member keys are proved to them.
    /// It can be run again, with other peers. `progress` hears of blobs checked.
    pub async fn repair(
        data_dir: impl AsRef<Path>,
        peers: &[PeerAddress],
        progress: Option<Progress>,
    ) -> Result<Repaired> {
        let folder = std::path::absolute(&data_dir).map_err(on(data_dir.as_ref()))?;
        let set_aside = blocking(move || salvage(&folder, progress)).await?;
        let node = Self::open_existing(data_dir).await?;
        let mut repaired = Repaired { set_aside, ..Repaired::default() };
        let fetched = node.fetch_lost(peers, &mut repaired).await;
        node.close().await;
        fetched.map(|()| repaired)
    }

    async fn fetch_lost(&self, peers: &[PeerAddress], repaired: &mut Repaired) -> Result<()> {
        let subscriptions = self.parts.subscriptions.statuses().await?;
        let subscribed: Vec<Resource> = subscriptions.iter().map(|status| status.resource.clone()).collect();
        for peer in peers {
            let wanted = self.still_wanted(&subscribed, repaired).await?;
            self.fetch_from(&peer.into(), wanted, repaired).await?;
        }
        for status in &subscriptions {
            let Some(peer) = status.peer.as_ref().filter(|peer| !peers.contains(peer)) else { continue };
            let mut wanted = self.still_wanted(&subscribed, repaired).await?;
            wanted.retain(|resource, _| resource.space() == status.resource.space());
            self.fetch_from(&peer.into(), wanted, repaired).await?;
        }
        let mut by_space: BTreeMap<_, Wanted> = BTreeMap::new();
        for (resource, depth) in self.still_wanted(&subscribed, repaired).await? {
            by_space.entry(resource.space()).or_default().insert(resource, depth);
        }
        for (space, wanted) in by_space {
            match self.parts.syncer.resolver.site(space, Duration::ZERO).await {
                Ok(Some(site)) => self.fetch_from(&site, wanted, repaired).await?,
                Ok(None) => {}
                Err(error) => repaired.failures.push(error.to_string()),
            }
        }
        self.still_wanted(&subscribed, repaired).await.map(drop)
    }

    /// Brings the list of losses up to date, and returns where to look for them.
    async fn still_wanted(&self, subscribed: &[Resource], repaired: &mut Repaired) -> Result<Wanted> {
        let operator = self.operator();
        let homes;
        (repaired.losses, homes) = blocking(move || {
            operator.restore_origins()?;
            Ok::<_, Error>((operator.losses()?, operator.homes()?))
        })
        .await?;
        let mut wanted = Wanted::new();
        for loss in &repaired.losses {
            if let Loss::Blob(_, Some(resource)) = loss {
                wanted.insert(resource.clone(), Depth::Exact);
            }
        }
        if repaired.losses.iter().any(|loss| loss.is_of_the_index() || matches!(loss, Loss::Blob(_, None))) {
            for top in homes.into_iter().map(|(space, _)| Resource::home(space)).chain(subscribed.iter().cloned()) {
                wanted.retain(|resource, _| !top.contains(resource));
                wanted.insert(top, Depth::Subtree);
            }
        }
        Ok(wanted)
    }

    /// Each peer gets a new stand-in, which so holds nothing but what that peer sent.
    async fn fetch_from(&self, peer: &Target, wanted: Wanted, repaired: &mut Repaired) -> Result<()> {
        if wanted.is_empty() || peer.id == self.peer_id() {
            return Ok(());
        }
        let (scratch, stand_in) = self.stand_in().await?;
        let syncer = &stand_in.parts.syncer;
        let pull = async {
            let caller = syncer.network.call(peer).await?;
            for (resource, depth) in wanted {
                syncer.pull(&caller, &resource, &SyncOptions { prove: true, ..depth.into() }).await?;
            }
            Ok::<_, Error>(())
        };
        repaired.failures.extend(pull.await.err().map(|error| error.to_string()));
        let from = stand_in.operator();
        let to = self.operator();
        stand_in.close().await;
        repaired.fetched += blocking(move || copy_blobs(from, &to).inspect(|_| drop(scratch))).await?;
        Ok(())
    }

    async fn stand_in(&self) -> Result<(Scratch, Self)> {
        let folder = self.parts.folder.clone();
        let peer_key = self.parts.peer_key.clone().ok_or(scrim_storage::Error::ReadOnly)?;
        let scratch = blocking(move || {
            let scratch = Scratch::new(&folder)?;
            Store::open(scratch.path())?;
            identity::write(scratch.path(), &peer_key).map(|()| scratch)
        })
        .await?;
        let stand_in = Self::open(scratch.path()).await?;
        stand_in.configure(|settings| *settings = self.settings()).await?;
        for (number, key) in self.keys().all().into_iter().enumerate() {
            stand_in.keys().add(&number.to_string(), key).await?;
        }
        Ok((scratch, stand_in))
    }
}

/// The part of a repair that needs nobody else. Returns the files that it set aside.
fn salvage(folder: &Path, progress: Option<Progress>) -> Result<Vec<PathBuf>> {
    if replicas::is_replica(folder) {
        return Err(scrim_storage::Error::ReadOnly.into());
    }
    folder::admit(folder, Mode::Existing)?;
    let _lock = folder::lock(folder, Mode::Existing)?;
    let peer_id = identity::read(folder).ok().flatten().map(|key| identity::id_of(&key));
    let owner = peer_id.as_deref().map(|id| (identity::SETTING, id));
    let mut checked = |done| progress.iter().for_each(|progress| progress(done, 0));
    let (store, mut moved) = Store::repair(folder, owner, &mut checked)?;
    moved.extend(identity::repair(folder, &store.operator())?);
    moved.extend(key_files::repair(folder, &store.operator())?);
    Ok(moved)
}

/// Stores one node's blobs in another as a peer's, and returns how many were new.
fn copy_blobs(from: Operator, to: &Operator) -> Result<u64> {
    let mut new = 0;
    let mut store = |blocks: Vec<Block>| {
        let blobs = Verified::all(blocks, Ok::<_, Error>).into_iter().collect::<Result<_>>()?;
        let outcomes = to.store(Source::Pull, blobs)?;
        new += outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Stored | Outcome::Waiting)).count() as u64;
        Ok::<_, Error>(())
    };
    let mut step = Vec::new();
    from.each_block(|cid, data| {
        step.push(Block::verify(&cid, data?).map_err(Error::request)?);
        if step.len() < STEP_BLOBS { Ok(()) } else { store(std::mem::take(&mut step)) }
    })?;
    store(step).map(|()| new)
}
