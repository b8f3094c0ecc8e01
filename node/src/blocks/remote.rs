//! Reads and writes large blocks in the object store, for storage's blocking threads.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectStoreExt, path::Path as Key};
use parking_lot::Mutex;
use scrim_proto::{
    Block, Cid,
    block::{MAX_BLOCK_BYTES, RAW, SHA2_256},
};
use scrim_storage::RemoteBlocks;
use serde::{Deserialize, Serialize};
use tokio::{runtime, sync::oneshot};

use super::{ahead::Ahead, cache::BlockCache};
use crate::{
    buckets::{Bucket, Location, Purpose},
    error::{Error, Result},
    metrics::Metrics,
};

pub(super) const SETTING: &str = "blocks";
/// The name of the cache's folder in a data folder.
const CACHE_FOLDER: &str = "block-cache";
const PARALLEL_PUTS: usize = 8;
/// How long reads fail at once after one has, so that an outage does not tie up every reader.
const PAUSE: Duration = Duration::from_secs(1);

/// The stored setting. It travels with the index, to backups and replicas.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct BlockSetting {
    pub(super) location: Option<Location>,
    pub(super) cache_bytes: u64,
    /// Whether new blocks move there.
    pub(super) offload: bool,
}

impl Default for BlockSetting {
    fn default() -> Self {
        Self { location: None, cache_bytes: 1 << 30, offload: false }
    }
}

pub(super) struct BlockBucket {
    folder: PathBuf,
    setting: Mutex<BlockSetting>,
    client: Mutex<Option<Arc<Client>>>,
    /// The last failure of the store itself.
    outage: Mutex<Option<(Instant, String)>>,
    metrics: Arc<Metrics>,
}

/// It has a thread of its own, so it can be called from any other, and outlives the node's runtime.
struct Client {
    setting: BlockSetting,
    bucket: Arc<Bucket>,
    cache: Arc<BlockCache>,
    ahead: Mutex<Ahead<Result<Bytes, Miss>>>,
    runtime: runtime::Handle,
    _stop: oneshot::Sender<()>,
}

/// Why a block did not come.
#[derive(Clone)]
enum Miss {
    Absent,
    OtherBytes,
    /// The store itself failed.
    Outage(String),
}

impl Client {
    fn open(folder: &Path, setting: BlockSetting) -> Result<Self> {
        let location = setting.location.as_ref().ok_or_else(|| Error::request("no object store is set for blocks"))?;
        let bucket = Arc::new(Bucket::open(location, folder, Purpose::Blocks)?);
        let failed = |cause| Error::Io { what: "the object store's thread".into(), cause };
        let own = runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let (runtime, (stop, stopped)) = (own.handle().clone(), oneshot::channel());
        std::thread::Builder::new().name("scrim-blocks".into()).spawn(move || own.block_on(stopped)).map_err(failed)?;
        let cache = Arc::new(BlockCache::open(folder.join(CACHE_FOLDER), setting.cache_bytes));
        Ok(Self { setting, bucket, cache, ahead: Mutex::new(Ahead::new()), runtime, _stop: stop })
    }

    fn wait<T: Send + 'static>(&self, call: impl Future<Output = T> + Send + 'static) -> io::Result<T> {
        let (reply, answer) = mpsc::sync_channel(1);
        self.runtime.spawn(async move { _ = reply.send(call.await) });
        answer.recv().map_err(|_| io::Error::other("the object store's thread has stopped"))
    }

    fn put(&self, blocks: &[Block]) -> io::Result<()> {
        let (store, blocks) = (self.bucket.store.clone(), blocks.to_vec());
        let put = move |block: Block| {
            let store = store.clone();
            async move { store.put(&key(&block.cid()), block.data().clone().into()).await.map(drop) }
        };
        let done = self.wait(stream::iter(blocks).map(put).buffer_unordered(PARALLEL_PUTS).try_collect::<()>())?;
        done.map_err(|error| io::Error::other(self.bucket.describe(&error)))
    }

    /// Downloads a block, checks it and caches it.
    fn fetch(&self, cid: Cid) -> impl Future<Output = Result<Bytes, Miss>> + Send + use<> {
        let bucket = self.bucket.clone();
        let cache = self.cache.clone();
        async move {
            let data = match download(bucket.clone(), cid).await {
                Ok(data) => data.ok_or(Miss::OtherBytes)?,
                Err(object_store::Error::NotFound { .. }) => return Err(Miss::Absent),
                Err(error) => return Err(Miss::Outage(bucket.describe(&error))),
            };
            let keep = move || {
                Block::verify(&cid, data.clone()).map_err(|_| Miss::OtherBytes)?;
                if let Err(error) = cache.put(key(&cid).as_ref(), &data) {
                    tracing::warn!("{cid} is not cached: {error}");
                }
                Ok(data)
            };
            tokio::task::spawn_blocking(keep).await.map_err(|error| Miss::Outage(error.to_string()))?
        }
    }

    /// What reading ahead brings of a block. A failure from before the reader asked is not the reader's.
    fn take_ahead(&self, cid: &Cid) -> io::Result<Option<Result<Bytes, Miss>>> {
        let Some(fetch) = self.ahead.lock().get(cid) else { return Ok(None) };
        let is_old = fetch.has_ended();
        let result = self.wait(fetch.result);
        self.ahead.lock().remove(cid);
        Ok(result?.filter(|result| result.is_ok() || !is_old))
    }
}

/// The object, unless it is larger than any block.
async fn download(bucket: Arc<Bucket>, cid: Cid) -> object_store::Result<Option<Bytes>> {
    let object = bucket.store.get(&key(&cid)).await?;
    if object.meta.size > MAX_BLOCK_BYTES as u64 { Ok(None) } else { object.bytes().await.map(Some) }
}

/// One object serves every codec. Its name is no CID, so no mirror takes it for a stray of its own.
fn key(cid: &Cid) -> Key {
    format!("{}.block", data_encoding::HEXLOWER.encode(&cid.hash().to_bytes())).into()
}

impl BlockBucket {
    pub(super) fn new(folder: &Path, setting: BlockSetting, metrics: Arc<Metrics>) -> Self {
        let (folder, setting) = (folder.to_owned(), Mutex::new(setting));
        Self { folder, setting, client: Mutex::default(), outage: Mutex::default(), metrics }
    }

    pub(super) fn setting(&self) -> BlockSetting {
        self.setting.lock().clone()
    }

    pub(super) fn set(&self, setting: BlockSetting) {
        *self.setting.lock() = setting;
    }

    /// Writes an empty block and reads it back, so that a wrong setting is never stored.
    pub(super) fn try_out(&self, setting: &BlockSetting) -> Result<()> {
        let client = Client::open(&self.folder, setting.clone())?;
        let block = Block::new(RAW, SHA2_256, Bytes::new()).map_err(Error::request)?;
        let read = client
            .put(std::slice::from_ref(&block))
            .and_then(|()| client.wait(download(client.bucket.clone(), block.cid())))
            .and_then(|read| read.map_err(|error| io::Error::other(client.bucket.describe(&error))));
        read.map(drop).map_err(|cause| Error::Io { what: client.bucket.location.to_string(), cause })
    }

    fn client(&self) -> io::Result<Arc<Client>> {
        let (mut client, setting) = (self.client.lock(), self.setting());
        if let Some(client) = client.as_ref().filter(|client| client.setting == setting) {
            return Ok(client.clone());
        }
        Ok(client.insert(Arc::new(Client::open(&self.folder, setting).map_err(io::Error::other)?)).clone())
    }

    /// The store's failure, if that was only a moment ago.
    fn outage(&self) -> Option<String> {
        self.outage.lock().as_ref().filter(|(at, _)| at.elapsed() < PAUSE).map(|(_, cause)| cause.clone())
    }

    fn read(&self, cid: &Cid) -> io::Result<Bytes> {
        let client = self.client()?;
        let ahead = client.take_ahead(cid)?;
        if ahead.is_none()
            && let Some(data) = client.cache.get(key(cid).as_ref())
            && Block::verify(cid, data.clone()).is_ok()
        {
            self.metrics.blocks.cache_hits.inc();
            return Ok(data);
        }
        self.metrics.blocks.cache_misses.inc();
        let fetched = match (ahead, self.outage()) {
            (Some(fetched), _) => fetched,
            (None, Some(cause)) => return Err(io::Error::other(cause)),
            (None, None) => client.wait(client.fetch(*cid))?,
        };
        fetched.map_err(|miss| match miss {
            Miss::Absent => io::Error::other("the object store does not have them"),
            Miss::OtherBytes => io::Error::other("the object store returned other bytes"),
            Miss::Outage(cause) => {
                *self.outage.lock() = Some((Instant::now(), cause.clone()));
                io::Error::other(cause)
            }
        })
    }

    fn counted<T>(&self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|_| _ = self.metrics.blocks.store_failures.inc())
    }
}

impl RemoteBlocks for BlockBucket {
    fn get(&self, cid: &Cid) -> io::Result<Bytes> {
        self.counted(self.read(cid))
    }

    fn reads_ahead(&self) -> bool {
        self.setting.lock().location.is_some()
    }

    fn read_ahead(&self, cid: &Cid, size: u32) -> bool {
        let Some(client) = self.client().ok().filter(|_| self.outage().is_none()) else { return false };
        client.cache.has(key(cid).as_ref())
            || client.ahead.lock().start(*cid, size, || client.runtime.spawn(client.fetch(*cid)))
    }

    fn put(&self, blocks: &[Block]) -> io::Result<()> {
        self.counted(self.client().and_then(|client| client.put(blocks)))
    }

    fn delete(&self, cids: &[Cid]) -> io::Result<()> {
        let (client, keys) = (self.client()?, cids.iter().map(key).collect::<Vec<_>>());
        cids.iter().for_each(|cid| client.ahead.lock().remove(cid));
        keys.iter().for_each(|key| client.cache.remove(key.as_ref()));
        let bucket = client.bucket.clone();
        let failure = client.wait(async move { bucket.remove(&keys).await })?.into_iter().flatten().next();
        self.counted(failure.map_or(Ok(()), |cause| Err(io::Error::other(cause))))
    }
}
