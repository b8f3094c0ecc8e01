//! `scrim move`.

use anyhow::Result;
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    delivery::deliver,
    place::{Place, path},
    publish::{say_readers_of, to_json},
    signing::Signing,
};
use crate::context::Context;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Move {
    #[command(flatten)]
    place: Place,
    /// Its new path, in the same space
    #[arg(long, value_name = "PATH", value_parser = path)]
    to: String,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Move {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let from = self.place.resource(&self.signing.author(context)?)?;
        let moved = self.signing.write(context, |author| context.wait(author.move_document(&from, &self.to)))?;
        if let [document, below @ ..] = &moved[..] {
            let mut line = to_json(document);
            line["from"] = json!(from);
            line["below"] = below.iter().map(|published| json!(published.resource)).collect();
            let text = || format!("{from} has moved to {}, and is still {}", document.resource, document.visibility);
            context.console.result(line, text)?;
            below.iter().try_for_each(|published| context.console.text(&format!("  with {}", published.resource)))?;
        }
        deliver(context)?;
        say_readers_of(context, moved.iter())
    }
}
