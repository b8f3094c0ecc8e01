//! What each protocol remembers of one peer.

use std::sync::Arc;

use scrim_proto::bitswap::{Incoming, MAX_MESSAGE_BYTES};
use tokio::sync::{Mutex, Semaphore, mpsc};

use super::{channel::Channel, sender::Sender};

/// The most calls that one peer may have running, and besides those the most watches.
pub(super) const MAX_CALLS: usize = 16;
pub(super) const MAX_WATCHES: usize = 64;

/// The Bitswap state of one peer, besides its ledger.
pub(crate) struct BitswapSession {
    /// Where its answers go while a fetch runs.
    pub(crate) answers: parking_lot::Mutex<Option<mpsc::Sender<Incoming>>>,
    /// Held by the one fetch that runs, so that the wants open at the peer stay few.
    pub(super) turn: Arc<Mutex<Sender>>,
    /// How many more bytes of its messages may be in the middle of arriving.
    pub(super) arriving: Semaphore,
}

impl Default for BitswapSession {
    fn default() -> Self {
        Self {
            answers: parking_lot::Mutex::default(),
            turn: Arc::default(),
            arriving: Semaphore::new(2 * MAX_MESSAGE_BYTES),
        }
    }
}

/// The gRPC state of one peer.
pub(crate) struct RpcSession {
    /// The connection on which this node calls it, and whether that passes through no relay.
    pub(super) outbound: Mutex<Option<(Channel, bool)>>,
    pub(super) calls: Arc<Semaphore>,
    pub(super) watches: Arc<Semaphore>,
}

impl Default for RpcSession {
    fn default() -> Self {
        Self {
            outbound: Mutex::default(),
            calls: Arc::new(Semaphore::new(MAX_CALLS)),
            watches: Arc::new(Semaphore::new(MAX_WATCHES)),
        }
    }
}
