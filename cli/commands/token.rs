//! `scrim token`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use scrim_node::{Error, PeerId, proto::Signer, serve::SignInLink, site_peer_id};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    failure::Failure,
    values::{self, show_time},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Token {
    /// The key that signs it [default: the only one]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// The site's peer id, or a URL that is asked for it and believed [default: this node, or the URL of --link]
    #[arg(long, value_name = "PEER_ID|URL", value_parser = site)]
    site: Option<String>,
    /// Print a link in its place, which signs one browser in to the site at this URL, for reading only
    #[arg(long, value_name = "URL", value_parser = url)]
    link: Option<String>,
    /// How long it lasts; an hour at most
    #[arg(long, value_name = "DURATION", default_value = "15m", value_parser = values::duration)]
    ttl: Duration,
}

fn url(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let is_url = text.starts_with("https://") || text.starts_with("http://");
    is_url.then(|| text.to_owned()).ok_or("expected a URL (https://…)")
}

fn site(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let known = text.parse::<PeerId>().is_ok() || url(text).is_ok();
    known.then(|| text.to_owned()).ok_or("expected a peer id (12D3…) or a URL (https://…)")
}

/// `site_peer_id` fails as it did in release 0.1.0, with a text alone.
fn ask(url: &str, context: &Context) -> Result<PeerId> {
    context.wait(site_peer_id(url)).map_err(|error| match error.downcast_ref() {
        Some(Error::Request(text)) => Failure::site_unreachable(text).into(),
        _ => error,
    })
}

impl Token {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Self { key, site, link, ttl } = self;
        let key = context.node.keys().named(&context.key_name(key.as_deref())?)?;
        let site = match site.or_else(|| link.clone()) {
            Some(site) => site.parse().or_else(|_| ask(&site, context))?,
            None => context.node.peer_id(),
        };
        if let Some(origin) = link {
            let link = SignInLink::sign(&key, site, &origin, ttl)?;
            let expires = show_time(link.expires());
            let url = link.to_string();
            let json = json!({"link": url, "account": key.principal(), "site": site.to_string(), "expires": expires});
            context.console.result(json, || url)?;
            return context.console.note(&format!(
                "Whoever first uses this link, before {expires}, reads that site as this account for up to a week."
            ));
        }
        let token = scrim_node::Token::sign(&key, site, ttl)?;
        let (text, expires) = (token.to_string(), show_time(token.expires()));
        let json = json!({"token": text, "account": key.principal(), "site": site.to_string(), "expires": expires});
        context.console.result(json, || text)
    }
}
