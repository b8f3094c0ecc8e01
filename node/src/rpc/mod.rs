//! gRPC on the Hypermedia stream. The caller's identity is the stream's peer.

mod client;
mod codec;
mod methods;
mod server;

use std::sync::Arc;

use tokio::sync::{Mutex, Semaphore};

pub(crate) use self::{client::Caller, server::answer_calls};

pub(crate) const AUTHENTICATE: &str = "/com.seed.p2p.v1alpha.P2P/Authenticate";
pub(crate) const LIST_BLOBS: &str = "/com.seed.p2p.v1alpha.P2P/ListBlobs";
pub(crate) const LIST_SPACES: &str = "/com.seed.p2p.v1alpha.P2P/ListSpaces";
pub(crate) const LIST_PEERS: &str = "/com.seed.p2p.v1alpha.P2P/ListPeers";
pub(crate) const RECONCILE_BLOBS: &str = "/com.seed.p2p.v1alpha.Syncing/ReconcileBlobs";
pub(crate) const ANNOUNCE_BLOBS: &str = "/com.seed.p2p.v1alpha.Syncing/AnnounceBlobs";
pub(crate) const WATCH: &str = "/scrim.v1.Notices/Watch";

/// The most calls that one peer may have running, and besides those the most watches.
const MAX_CALLS: usize = 16;
const MAX_WATCHES: usize = 64;
/// The most CIDs that all running pushes of more than [`SMALL_PUSH`] may have announced together.
pub(crate) const MAX_ANNOUNCED_IN_ALL: usize = 1_000_000;
/// A push this small is taken however many large ones run.
const SMALL_PUSH: usize = 4096;
/// The HTTP/2 window, which is what one call can have in flight.
const WINDOW_BYTES: u32 = 1 << 20;

/// The gRPC state of one peer.
pub(crate) struct Session {
    /// The connection on which this node calls it.
    outbound: Mutex<Option<client::Channel>>,
    calls: Arc<Semaphore>,
    watches: Arc<Semaphore>,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            outbound: Mutex::default(),
            calls: Arc::new(Semaphore::new(MAX_CALLS)),
            watches: Arc::new(Semaphore::new(MAX_WATCHES)),
        }
    }
}

fn io(stream: libp2p::Stream) -> hyper_util::rt::TokioIo<tokio_util::compat::Compat<libp2p::Stream>> {
    hyper_util::rt::TokioIo::new(tokio_util::compat::FuturesAsyncReadCompatExt::compat(stream))
}
