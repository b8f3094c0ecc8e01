//! `scrim sync`, `push`, `subscribe` and `unsubscribe`.

use std::{fmt, str::FromStr};

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::{
    Resource,
    peers::{Located, PeerAddress, Pulled, Pushed, Shortfall, SyncOptions, WebAddress},
    read::Depth,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{guard, outbox::deliver_queued};
use crate::{context::Context, failure::Usage, values::count};

/// A resource, or a URL that leads to one.
#[derive(Clone, Serialize, Deserialize)]
enum Wanted {
    Resource(Resource),
    Web(WebAddress),
}

impl FromStr for Wanted {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().to_ascii_lowercase().starts_with("http") {
            return text.parse().map(Self::Web).map_err(|error: scrim_node::Error| error.to_string());
        }
        text.parse().map(Self::Resource).map_err(|error| match error {
            _ if text.starts_with("hm://") => error.to_string(),
            _ => format!("{error}, or a URL that starts with https://"),
        })
    }
}

/// Whom a resource comes from.
enum Origin {
    Peer(PeerAddress),
    Web(Located),
}

impl Wanted {
    /// The resource, and where it is if either the URL or `--peer` says so.
    fn find(self, peer: Option<PeerAddress>, context: &Context) -> Result<(Resource, Option<Origin>)> {
        Ok(match self {
            Self::Resource(resource) => (resource, peer.map(Origin::Peer)),
            Self::Web(url) => {
                let located = context.wait(context.node.locate(&url))?;
                (located.resource.clone(), Some(peer.map_or(Origin::Web(located), Origin::Peer)))
            }
        })
    }
}

#[derive(Args, Serialize, Deserialize)]
struct Extent {
    /// Also all that is below the resource
    #[arg(long)]
    recursive: bool,
    /// Prove this node's member keys to --peer even if it is not the space's site
    #[arg(long, requires = "peer")]
    prove: bool,
}

impl Extent {
    fn options(&self, context: &Context) -> SyncOptions {
        let mut options = SyncOptions::from(if self.recursive { Depth::Subtree } else { Depth::Exact });
        options.prove = self.prove;
        options.progress = context.console.progress();
        options
    }
}

/// The flag that repeats its depth in another command.
impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.recursive { " --recursive" } else { "" })
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Sync {
    /// hm://<space>, hm://<space>/<path>, or the URL of a page or a site
    resource: Wanted,
    /// The other node. A URL needs none: its site names one
    #[arg(long, value_name = "MULTIADDR")]
    peer: Option<PeerAddress>,
    #[command(flatten)]
    extent: Extent,
}

impl Sync {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (console, options) = (&context.console, self.extent.options(context));
        let (resource, origin) = self.resource.find(self.peer, context)?;
        let pulled = match &origin {
            Some(Origin::Peer(peer)) => context.wait(context.node.sync(&resource, peer, options))?,
            Some(Origin::Web(located)) => context.wait(context.node.sync_located(located, options))?,
            None => bail!(Usage(format!("say where {resource} is: give --peer, or the URL of its page or site"))),
        };
        let Pulled { fetched, undelivered, rejected, refused, missing, proved, shortfall, .. } = pulled;
        let json = json!({
            "fetched": fetched, "failed": undelivered + rejected, "rejected": rejected, "refused": refused, "missing": missing,
            "proved": proved, "resource": resource, "public_only": shortfall.map(Shortfall::code),
        });
        console.result(json, || format!("{} fetched, {} failed", count(fetched, "blob"), undelivered + rejected))?;
        if rejected > 0 {
            console.note(&format!(
                "{} from the peer did not count: invalid (see `scrim blobs --invalid`)",
                count(rejected, "blob")
            ))?;
        }
        if refused > 0 {
            console.note(&format!(
                "{} that no member of the space vouches for did not fit in the quota: see `scrim status`",
                count(refused, "blob")
            ))?;
        }
        if missing > 0 {
            let blocks = count(missing, "file block");
            console.note(&format!("the peer does not have, or does not give, {blocks} that the documents link to"))?;
        }
        if resource.path().is_empty() && !self.extent.recursive {
            console.note("that was the home document alone: --recursive fetches the whole space")?;
        }
        if let Some(shortfall) = shortfall {
            console.note(&shortfall_text(shortfall, matches!(origin, Some(Origin::Web(_)))))?;
        }
        guard::warn_of_named(context, resource.space())?;
        deliver_queued(context)?;
        if undelivered > 0 {
            bail!("the peer did not send {} that it offered", count(undelivered, "blob"));
        }
        Ok(())
    }
}

/// Why a pull may have had only the public blobs, and what would change that.
pub(super) fn shortfall_text(shortfall: Shortfall, by_url: bool) -> String {
    let advice = match shortfall {
        Shortfall::NoMember => {
            "for private documents, `scrim key import` a member's key, or have the owner grant one here"
        }
        Shortfall::NotProved if by_url => "use the site's own URL, or name a peer with --peer and --prove",
        Shortfall::NotProved => "--prove shows it one",
        Shortfall::OutsidePath(_) => "a grant with no path opens the whole space",
        _ => "the owner can grant that account the role of writer",
    };
    format!("{shortfall}; {advice}")
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Push {
    /// hm://<space> or hm://<space>/<path>
    resource: Resource,
    /// The other node
    #[arg(long, value_name = "MULTIADDR")]
    peer: PeerAddress,
    #[command(flatten)]
    extent: Extent,
}

impl Push {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let console = &context.console;
        let resource = context.wait(context.node.operator_viewer().spelled(&self.resource))?;
        let Pushed { announced, sent, failed, declined, private, withheld, withheld_example, .. } =
            context.wait(context.node.push(&resource, &self.peer, self.extent.options(context)))?;
        let json = json!({"announced": announced, "sent": sent, "failed": failed});
        console.result(json, || format!("{} announced, {sent} sent, {failed} failed", count(announced, "blob")))?;
        if private > 0 {
            let (blobs, advice) = (count(private, "private blob"), self.how_the_peer_proves(context)?);
            console.note(&format!(
                "{blobs} held back: the peer is not the space's site, and has proved to this node no account that may \
                 read them, which --prove does not change. {advice}"
            ))?;
        }
        if let Some(cid) = withheld_example {
            console.note(&format!(
                "{} held back by a mask, an exclusion or the link guard: see `scrim why {cid} --as {}`",
                count(withheld, "blob"),
                self.peer.id
            ))?;
        }
        if announced == 0 && private + withheld == 0 {
            console.note("nothing of that resource is held here that the peer may read")?;
        }
        if declined > 0 {
            console.note(&format!("the peer declined {} of related documents", count(declined, "blob")))?;
        }
        if failed > 0 {
            bail!("the peer did not store {}", count(failed, "blob"));
        }
        Ok(())
    }

    /// A node proves its accounts when it pulls, so the other side has to fetch them.
    fn how_the_peer_proves(&self, context: &Context) -> Result<String> {
        let Self { resource, extent, .. } = self;
        let pull = |address: &dyn fmt::Display| format!("`scrim sync {resource}{extent} --peer {address} --prove`");
        let addresses = if context.serving { context.wait(context.node.status())?.addrs } else { Vec::new() };
        // A loopback address serves only a peer on this machine.
        let is_local = |address: &PeerAddress| {
            ["/ip4/127.", "/ip6/::1/"].iter().any(|start| address.to_string().starts_with(start))
        };
        Ok(match addresses.iter().min_by_key(|address| is_local(address) != is_local(&self.peer)) {
            Some(address) => format!("If it holds a member's key, run there: {}", pull(address)),
            None => {
                format!("If it holds a member's key, start `scrim serve` here, and run there: {}", pull(&"ADDRESS"))
            }
        })
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Subscribe {
    /// hm://<space>, hm://<space>/<path>, or the URL of a page or a site
    resource: Wanted,
    /// A peer to sync with besides the space's site. This node proves its member keys to it
    #[arg(long, value_name = "MULTIADDR")]
    peer: Option<PeerAddress>,
}

impl Subscribe {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (resource, origin) = self.resource.find(self.peer.clone(), context)?;
        match &origin {
            Some(Origin::Web(located)) => context.wait(context.node.subscribe_located(located))?,
            _ => context.wait(context.node.subscribe(&resource, self.peer.as_ref()))?,
        }
        let when = if context.serving { "" } else { "; it takes effect when `scrim serve` runs" };
        let json = json!({"resource": resource, "peer": self.peer});
        context.console.result(json, || format!("Subscribed to {resource}{when}"))?;
        if origin.is_none() && context.wait(context.node.site_url(resource.space()))?.is_none() {
            context.console.note("this node knows no site for that space yet: give --peer, or the URL of its site")?;
        }
        guard::warn_of_named(context, resource.space())?;
        deliver_queued(context)
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Unsubscribe {
    /// As for `subscribe`
    resource: Wanted,
}

impl Unsubscribe {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (resource, _) = self.resource.find(None, context)?;
        context.wait(context.node.unsubscribe(&resource))?;
        context.console.result(json!({"resource": resource}), || format!("Unsubscribed from {resource}"))
    }
}
