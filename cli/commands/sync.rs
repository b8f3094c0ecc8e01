//! `scrim sync`, `push`, `subscribe` and `unsubscribe`.

use anyhow::{Result, bail};
use clap::Args;
use scrim_node::{Depth, PeerAddress, Pulled, Pushed, Resource, SyncOptions};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{context::Context, values::count};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Sync {
    /// hm://<space> or hm://<space>/<path>
    resource: Resource,
    /// The other node
    #[arg(long, value_name = "MULTIADDR")]
    peer: PeerAddress,
    /// Also all that is below the resource
    #[arg(long)]
    recursive: bool,
    /// Prove this node's member keys to the peer even if it is not the space's site
    #[arg(long)]
    prove: bool,
}

impl Sync {
    fn options(&self, context: &Context) -> SyncOptions {
        let mut options = SyncOptions::from(if self.recursive { Depth::Subtree } else { Depth::Exact });
        (options.prove, options.progress) = (self.prove, context.console.progress());
        options
    }

    pub(super) fn pull(self, context: &Context) -> Result<()> {
        let (console, space) = (&context.console, self.resource.space());
        let Pulled { fetched, undelivered, rejected, missing, members, proved, .. } =
            context.wait(context.node.sync(&self.resource, &self.peer, self.options(context)))?;
        let json = json!({"fetched": fetched, "failed": undelivered + rejected, "rejected": rejected, "missing": missing, "proved": proved});
        console.result(json, || format!("{} fetched, {} failed", count(fetched, "blob"), undelivered + rejected))?;
        if rejected > 0 {
            console.note(&format!("{} from the peer did not count: invalid (see `scrim blobs --invalid`), or signed by an excluded account", count(rejected, "blob")))?;
        }
        if missing > 0 {
            console.note(&format!(
                "the peer does not have, or does not give, {} that the documents link to",
                count(missing, "file block")
            ))?;
        }
        if let Some(member) = members.first() {
            if !proved {
                console.note("the peer is not this space's site, so it was shown no account and sent nothing private; --prove shows it one")?;
            }
            if !context.node.operator().homes()?.iter().any(|(home, _)| *home == space) {
                console.note(&format!("{member} is a member of this space: `scrim join {space}` makes the link guard protect its blobs here"))?;
            }
        }
        if undelivered > 0 {
            bail!("the peer did not send {} that it offered", count(undelivered, "blob"));
        }
        Ok(())
    }

    pub(super) fn push(self, context: &Context) -> Result<()> {
        let Pushed { announced, sent, failed, .. } =
            context.wait(context.node.push(&self.resource, &self.peer, self.options(context)))?;
        let json = json!({"announced": announced, "sent": sent, "failed": failed});
        context
            .console
            .result(json, || format!("{} announced, {sent} sent, {failed} failed", count(announced, "blob")))?;
        if announced == 0 {
            context.console.note("nothing of that resource is held here that the peer may read")?;
        }
        if failed > 0 {
            bail!("the peer did not store {}", count(failed, "blob"));
        }
        Ok(())
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Subscribe {
    /// hm://<space> or hm://<space>/<path>
    resource: Resource,
    /// A peer to sync with besides the space's site. This node proves its member keys to it
    #[arg(long, value_name = "MULTIADDR")]
    peer: Option<PeerAddress>,
}

impl Subscribe {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        context.wait(context.node.subscribe(&self.resource, self.peer.as_ref()))?;
        let when = if context.serving { "" } else { "; it takes effect when `scrim serve` runs" };
        context.console.result(json!({"resource": self.resource, "peer": self.peer}), || {
            format!("Subscribed to {}{when}", self.resource)
        })
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Unsubscribe {
    resource: Resource,
}

impl Unsubscribe {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        context.wait(context.node.unsubscribe(&self.resource))?;
        context.console.result(json!({"resource": self.resource}), || format!("Unsubscribed from {}", self.resource))
    }
}
