//! Takes over the daemon's peer key, so that the network knows this node as the same site.

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use libp2p::{
    PeerId,
    identity::{Keypair, ed25519},
};
use scrim_storage::{Operator, internal::platform};
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    folder::{Mode, PEER_KEY, write_secret},
    identity,
};

const FILE: &str = "keys/libp2p_id_ed25519";
const MAX_BYTES: u64 = 4096;

/// The peer key that a data folder has from its next opening on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TakenPeerKey {
    /// Its peer id.
    pub peer_id: PeerId,
    /// The file that holds the key which it replaced, unless the folder had this key already.
    pub former: Option<PathBuf>,
}

/// The daemon's peer key. Its calls block.
pub(crate) struct SeedPeerKey(ed25519::Keypair);

impl SeedPeerKey {
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_BYTES as usize));
        File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)).map_err(on(&path))?;
        let key = Keypair::from_protobuf_encoding(&bytes).ok().and_then(|key| key.try_into_ed25519().ok());
        key.map(Self)
            .ok_or_else(|| Error::Request(format!("{} is not an Ed25519 peer key in libp2p's form", path.display())))
    }

    pub(crate) fn peer_id(&self) -> PeerId {
        Keypair::from(self.0.clone()).public().to_peer_id()
    }

    /// Makes it a data folder's peer key. The old one is on disk under its own name before it is replaced.
    pub(crate) fn install(&self, data_dir: &Path, operator: &Operator) -> Result<TakenPeerKey> {
        let (peer_id, old_id) =
            (self.peer_id(), identity::peer_key(data_dir, operator, Mode::Existing)?.public().to_peer_id());
        if peer_id == old_id {
            return Ok(TakenPeerKey { peer_id, former: None });
        }
        let path = data_dir.join(PEER_KEY);
        let former = data_dir.join(format!("{PEER_KEY}.{old_id}"));
        let old = Zeroizing::new(std::fs::read(&path).map_err(on(&path))?);
        if !std::fs::read(&former).map(Zeroizing::new).is_ok_and(|kept| kept == old) {
            write_secret(&former, &old)?;
        }
        let replace = || {
            let mut file = platform::temporary_file(data_dir)?;
            file.write_all(self.0.secret().as_ref())?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            platform::sync_folder(data_dir)
        };
        identity::replace(operator, &self.0.clone().into(), || replace().map_err(on(&path)))?;
        Ok(TakenPeerKey { peer_id, former: Some(former) })
    }
}
