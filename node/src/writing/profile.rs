//! Sets an account's name and picture.

use scrim_proto::{
    Cid, Principal, Resource,
    blob::{Body, Profile},
};
use scrim_storage::Depth;

use super::{author::Author, commit::PendingWrite};
use crate::error::{Error, Result};

/// The most bytes in a profile's picture.
pub const MAX_PICTURE_BYTES: usize = 10 << 20;
const MAX_NAME_BYTES: usize = 256;
const MAX_DESCRIPTION_BYTES: usize = 4096;

/// What to change in a profile. Whatever is `None` stays.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ProfileEdit {
    /// The name. A first profile needs one.
    pub name: Option<String>,
    /// A few words; empty for none.
    pub description: Option<String>,
    /// The bytes of an image file; empty for none.
    pub picture: Option<Vec<u8>>,
}

/// A profile after a write. It is public.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profiled {
    /// Whose it is: the author's, or that of the account for which the author's key stands.
    pub account: Principal,
    /// What it says.
    pub profile: Profile,
    /// Its blob, unless it was like this already, so that nothing was signed.
    pub signed: Option<Cid>,
}

impl Author {
    /// Changes the name, the description or the picture that the network shows for this key.
    pub async fn set_profile(&self, edit: ProfileEdit) -> Result<Profiled> {
        edit.check()?;
        let typed = self.typed();
        let account = typed.look(|write| Ok(shown(write)?.0)).await?;
        typed.write(&Resource::home(account), Depth::Exact, move |write| plan(write, &edit)).await
    }
}

impl ProfileEdit {
    fn check(&self) -> Result<()> {
        let name = self.name.as_deref().map(str::trim);
        let picture = self.picture.as_deref().unwrap_or_default();
        let fault = if name.is_some_and(|name| name.is_empty() || name.contains(char::is_control)) {
            "a name is one line that is not empty"
        } else if name.is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            "the name is longer than the limit of 256 bytes"
        } else if self.description.as_ref().is_some_and(|text| text.trim().len() > MAX_DESCRIPTION_BYTES) {
            "the description is longer than the limit of 4,096 bytes"
        } else if picture.len() > MAX_PICTURE_BYTES {
            "the picture is larger than the limit of 10 MiB"
        } else if !picture.is_empty() && !infer::is_image(picture) {
            // It becomes public, so a slip must not take another kind of file.
            "the picture is not an image, such as a PNG, a JPEG, a GIF or a WebP file"
        } else {
            return Ok(());
        };
        Err(Error::request(fault))
    }
}

/// The account whose profile is shown for the writing key, and that profile.
fn shown(write: &PendingWrite<'_>) -> Result<(Principal, Profile)> {
    let found = write.view.account(write.account)?;
    let (account, profile) = found.map_or((write.account, None), |found| (found.id, found.profile));
    Ok((account, Profile { account: (account != write.account).then_some(account), ..profile.unwrap_or_default() }))
}

fn plan(write: &mut PendingWrite<'_>, edit: &ProfileEdit) -> Result<Profiled> {
    let (account, before) = shown(write)?;
    write.capability(&Resource::home(account))?;
    let or_kept = |new: &Option<String>, kept: &str| new.as_deref().map_or(kept, str::trim).to_owned();
    let avatar = match edit.picture.as_deref() {
        None => before.avatar.clone(),
        Some([]) => String::new(),
        Some(picture) => format!("ipfs://{}", write.attach(picture)),
    };
    let name = or_kept(&edit.name, &before.name);
    if name.is_empty() {
        return Err(Error::Request(format!("{account} has no profile yet, and the first one needs a name")));
    }
    let profile =
        Profile { name, avatar, description: or_kept(&edit.description, &before.description), ..before.clone() };
    if profile == before {
        return Ok(Profiled { account, profile, signed: None });
    }
    let ts = write.tick(0)?;
    let signed = Some(write.sign(ts, Body::Profile(profile.clone()))?);
    write.require_portable()?;
    Ok(Profiled { account, profile, signed })
}
