//! `scrim register-link`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use scrim_node::{operate::HomeReason, write::Space};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::guard::TRUST;
use crate::{
    context::Context,
    values::{self, show_time},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct RegisterLink {
    /// Where the app reaches this node's HTTP routes, such as https://example.org
    #[arg(required_unless_present = "cancel")]
    origin: Option<String>,
    /// Let it register only this space [default: whichever its user chooses]
    #[arg(long, value_name = "SPACE", value_parser = values::space)]
    space: Option<Space>,
    /// How long it works; 30 days at most
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = values::duration)]
    ttl: Duration,
    /// End every link that has not been used, and make none
    #[arg(long, conflicts_with_all = ["origin", "space", "ttl"])]
    cancel: bool,
}

impl RegisterLink {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Context { node, console, .. } = context;
        let Some(origin) = self.origin else {
            let cancelled = context.wait(node.cancel_registration_links())?;
            return console.result(json!({"cancelled": cancelled}), || format!("Unused links cancelled: {cancelled}"));
        };
        let link = context.wait(node.registration_link(&origin, self.space, self.ttl))?;
        let expires = show_time(link.expires);
        console.result(json!({"link": link.url, "expires": expires, "space": self.space}), || link.url.clone())?;
        let space = self.space.map_or_else(|| "a space of their choice".to_owned(), |space| space.to_string());
        console.note(&format!(
            "Whoever first pastes this link into the Seed app, before {expires}, makes this node the site of {space}."
        ))?;
        console.note(&format!(
            "That space becomes a home space here. {TRUST}. Give the link only to someone whom you trust with that."
        ))?;
        let is_other = |(hosted, reason): &(Space, _)| *reason == HomeReason::Host && Some(*hosted) != self.space;
        if node.operator().homes()?.iter().any(is_other) {
            console.note(
                "This node hosts a space already, and the app registers only under a host name that has none: \
                 give each space its own, with `serve --collection HOST=hm://SPACE`.",
            )?;
        }
        if !context.serving {
            console.note("The link works only while `scrim serve` runs.")?;
        }
        Ok(())
    }
}
