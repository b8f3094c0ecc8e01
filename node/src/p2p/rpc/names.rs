//! The methods' paths.

pub(crate) const AUTHENTICATE: &str = "/com.seed.p2p.v1alpha.P2P/Authenticate";
pub(crate) const LIST_BLOBS: &str = "/com.seed.p2p.v1alpha.P2P/ListBlobs";
pub(crate) const LIST_SPACES: &str = "/com.seed.p2p.v1alpha.P2P/ListSpaces";
pub(crate) const LIST_PEERS: &str = "/com.seed.p2p.v1alpha.P2P/ListPeers";
pub(crate) const RECONCILE_BLOBS: &str = "/com.seed.p2p.v1alpha.Syncing/ReconcileBlobs";
pub(crate) const ANNOUNCE_BLOBS: &str = "/com.seed.p2p.v1alpha.Syncing/AnnounceBlobs";
pub(crate) const WATCH: &str = "/scrim.v1.Notices/Watch";
