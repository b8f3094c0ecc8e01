//! `scrim profile`.

use std::{io::Read, path::PathBuf};

use anyhow::{Context as _, Result, bail};
use clap::{ArgGroup, Args};
use scrim_node::write::{MAX_PICTURE_BYTES, ProfileEdit, Profiled, Reader};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    delivery::deliver,
    signing::{Signing, say_readers, subjects},
};
use crate::{
    context::{Context, Input, Local},
    files,
};

#[derive(Args, Serialize, Deserialize)]
#[command(group = ArgGroup::new("changes").required(true).multiple(true))]
pub(crate) struct Profile {
    /// The name that the apps show
    #[arg(long, group = "changes")]
    name: Option<String>,
    /// An image file of up to 10 MiB; `-` is standard input
    #[arg(long, value_name = "FILE", group = "changes")]
    #[serde(skip)]
    pub(super) picture: Option<PathBuf>,
    /// Leave the profile without a picture
    #[arg(long, conflicts_with = "picture", group = "changes")]
    no_picture: bool,
    /// A few words about you
    #[arg(long, value_name = "TEXT", group = "changes")]
    description: Option<String>,
    /// The picture is the command's input.
    #[arg(skip)]
    has_picture: bool,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Profile {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        self.has_picture = self.picture.is_some();
        Ok(Local { input: self.picture.as_deref().map(files::open).transpose()?, output: None })
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let mut picture = Vec::new();
        input.take(MAX_PICTURE_BYTES as u64 + 1).read_to_end(&mut picture).context("cannot read the picture")?;
        if self.has_picture && picture.is_empty() {
            bail!("the picture's file is empty");
        }
        let mut edit = ProfileEdit::default();
        edit.name = self.name;
        edit.description = self.description;
        edit.picture = (self.has_picture || self.no_picture).then_some(picture);
        let Profiled { account, profile, signed, .. } =
            self.signing.write(context, |author| context.wait(author.set_profile(edit)))?;

        let line = json!({
            "account": account, "name": profile.name, "description": profile.description,
            "picture": profile.avatar.strip_prefix("ipfs://"), "cid": signed.map(|cid| cid.to_string()),
            "changed": signed.is_some(), "readers": subjects(&[Reader::Public]),
        });
        let picture = if profile.avatar.is_empty() { "no picture" } else { "a picture" };
        let state = if signed.is_some() { "" } else { ", unchanged" };
        context.console.result(line, || format!("{account} is {}, with {picture}{state}", profile.name))?;
        deliver(context)?;
        say_readers(context, "it", &[Reader::Public])
    }
}
