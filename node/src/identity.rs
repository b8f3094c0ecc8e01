//! The peer key, and the index's note of which one it goes with.

use std::{fs, io, path::Path};

use libp2p::identity::Keypair;
use scrim_storage::{Damage, HomeReason, Loss, Operator, internal::set_aside};
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    folder::{KEYS, Mode, PEER_KEY, random, write_secret},
};

/// The setting that holds the peer id.
pub(crate) const SETTING: &str = "peer";

/// The key in a folder, if it has one.
pub(crate) fn read(folder: &Path) -> Result<Option<Keypair>> {
    let path = folder.join(PEER_KEY);
    let seed = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => Zeroizing::new(read.map_err(on(&path))?),
    };
    Keypair::ed25519_from_bytes(seed).map(Some).map_err(|_| {
        Error::Request(format!("{} is damaged: restore it from a backup, or repair the folder", path.display()))
    })
}

/// Writes a key into a folder that has none.
pub(crate) fn write(folder: &Path, key: &Keypair) -> Result<()> {
    let secret = key.clone().try_into_ed25519().map_err(Error::request)?.secret();
    write_secret(&folder.join(PEER_KEY), secret.as_ref())
}

pub(crate) fn id_of(key: &Keypair) -> String {
    key.public().to_peer_id().to_string()
}

/// The node's peer key, which is made on first use. From then on no other is taken for it.
pub(crate) fn peer_key(folder: &Path, operator: &Operator, mode: Mode) -> Result<Keypair> {
    let damaged = |damage| Err(scrim_storage::Error::Damaged { path: folder.join(PEER_KEY), damage }.into());
    let noted: Option<String> = operator.setting(SETTING)?;
    // An index of format 1 has no note, but a node that has had account keys has had a peer key.
    let had_keys =
        || Ok::<_, Error>(folder.join(KEYS).exists() && operator.homes()?.iter().any(|home| home.1 == HomeReason::Key));
    let key = match read(folder)? {
        Some(key) if noted.as_ref().is_some_and(|noted| *noted != id_of(&key)) => return damaged(Damage::Foreign),
        Some(key) => key,
        None if noted.is_some() || had_keys()? => return damaged(Damage::Missing),
        None if mode == Mode::ReadOnly => generate()?,
        None => generate().and_then(|key| write(folder, &key).map(|()| key))?,
    };
    if noted.is_none() && mode != Mode::ReadOnly {
        note(operator, &key)?;
    }
    Ok(key)
}

/// Lets `swap` put another key in the folder. After a crash in between, whichever key is there is taken.
pub(crate) fn replace(operator: &Operator, key: &Keypair, swap: impl FnOnce() -> Result<()>) -> Result<()> {
    operator.update_setting(SETTING, |noted: &mut Option<String>| *noted = None)?;
    swap().and_then(|()| note(operator, key))
}

/// The key that the index goes with: the one that the node runs under, unless that has been replaced since.
pub(crate) fn present(folder: &Path, operator: &Operator, running: &Keypair) -> Result<Keypair> {
    match operator.setting::<Option<String>>(SETTING)? {
        Some(noted) if noted != id_of(running) => peer_key(folder, operator, Mode::ReadOnly),
        _ => Ok(running.clone()),
    }
}

fn generate() -> Result<Keypair> {
    Keypair::ed25519_from_bytes(random::<32>()?).map_err(Error::request)
}

fn note(operator: &Operator, key: &Keypair) -> Result<()> {
    Ok(operator.update_setting(SETTING, |noted| *noted = Some(id_of(key))).map(drop)?)
}

/// Goes on with the key that is there, or with a new one. Returns a damaged file, which is set aside.
pub(crate) fn repair(folder: &Path, operator: &Operator) -> Result<Option<std::path::PathBuf>> {
    let (found, moved) = match read(folder) {
        Err(Error::Request(_)) => (None, Some(set_aside(folder, &folder.join(PEER_KEY))?)),
        read => (read?, None),
    };
    let key = found.clone().map_or_else(generate, Ok)?;
    let present = Loss::PeerKey(id_of(&key));
    if operator.losses()?.contains(&present) {
        operator.withdraw_losses(|loss| *loss == present)?;
    } else if let Some(noted) = operator.setting::<Option<String>>(SETTING)?.filter(|noted| *noted != id_of(&key)) {
        operator.record_loss(Loss::PeerKey(noted))?;
    }
    if found.is_none() {
        write(folder, &key)?;
    }
    note(operator, &key).map(|()| moved)
}
