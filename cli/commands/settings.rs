//! `scrim config`, `join`, `leave` and `approve`: whom the node trusts, and what it accepts.

use anyhow::{Result, bail};
use clap::{
    Args,
    builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser},
};
use scrim_node::{
    Space,
    storage::{HomeReason, Pushers},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    context::Context,
    values::{self, CidArg, name},
};

/// The settings that stay in the data folder until they are changed.
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Stored {
    /// The name of a test network; an empty name is the main one
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
    /// Be this space's site
    #[arg(long, value_name = "SPACE", value_parser = values::space)]
    host: Vec<Space>,
    /// Stop being this space's site
    #[arg(long, value_name = "SPACE", value_parser = values::space)]
    unhost: Vec<Space>,
    /// Let a siteUrl be plain HTTP, or lead to a loopback or private address
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    allow_private_sites: Option<bool>,
    /// Whose pushes to take: anyone's, those for home spaces, or nobody's [initially: anyone]
    #[arg(long, value_name = "WHO", value_parser = PossibleValuesParser::new(["anyone", "home", "nobody"]).try_map(|name| serde_json::from_value::<Pushers>(name.into())))]
    pushers: Option<Pushers>,
    /// The most that all peers together may push which no member signed or links to [initially: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    quota: Option<u64>,
    /// The same, for any one peer [initially: 256MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    peer_quota: Option<u64>,
    /// Whether a stranger's link is set aside on a blob that a member's reaches [initially: true]
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    link_guard: Option<bool>,
}

impl Stored {
    pub(crate) fn apply(&self, context: &Context) -> Result<()> {
        context.wait(context.node.configure(|settings| {
            if let Some(network) = &self.network {
                settings.network = Some(network.clone()).filter(|name| !name.is_empty());
            }
            settings.allow_private_sites = self.allow_private_sites.unwrap_or(settings.allow_private_sites);
        }))?;
        let operator = context.node.operator();
        for (spaces, hosted) in [(&self.host, true), (&self.unhost, false)] {
            spaces.iter().try_for_each(|space| operator.set_home(*space, HomeReason::Host, hosted).map(drop))?;
        }
        if self.pushers.is_some() || self.quota.is_some() || self.peer_quota.is_some() || self.link_guard.is_some() {
            operator.update_policy(|policy| {
                policy.pushers = self.pushers.unwrap_or(policy.pushers);
                policy.total_quota = self.quota.unwrap_or(policy.total_quota);
                policy.peer_quota = self.peer_quota.unwrap_or(policy.peer_quota);
                policy.link_guard = self.link_guard.unwrap_or(policy.link_guard);
            })?;
        }
        Ok(())
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        self.apply(context)?;
        let (console, operator, settings) = (&context.console, context.node.operator(), context.node.settings());
        let (policy, homes) = (operator.policy()?, operator.homes()?);
        let json = json!({
            "network": settings.network,
            "allow_private_sites": settings.allow_private_sites,
            "pushers": policy.pushers,
            "quota": policy.total_quota,
            "peer_quota": policy.peer_quota,
            "link_guard": policy.link_guard,
            "homes": homes.iter().map(|(space, reason)| json!({"space": space, "reason": reason})).collect::<Vec<_>>(),
        });
        console.result(json, || format!("network              {}", settings.network.as_deref().unwrap_or("(main)")))?;
        let rows = [
            ("allow-private-sites", settings.allow_private_sites.to_string()),
            ("pushers", name(policy.pushers)),
            ("quota", format!("{} bytes", policy.total_quota)),
            ("peer-quota", format!("{} bytes", policy.peer_quota)),
            ("link-guard", policy.link_guard.to_string()),
        ];
        let homes = homes.iter().map(|(space, reason)| ("home space", format!("{space} ({})", reason.name())));
        rows.into_iter().chain(homes).try_for_each(|(setting, value)| console.text(&format!("{setting:20} {value}")))
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Home {
    /// The space's account, or hm://<space>
    #[arg(value_parser = values::space)]
    space: Space,
}

impl Home {
    pub(super) fn run(self, context: &Context, join: bool) -> Result<()> {
        let (operator, space) = (context.node.operator(), self.space);
        if !operator.set_home(space, HomeReason::Join, join)? && !join {
            bail!("{space} was not joined: `scrim config` lists the home spaces, with their reasons");
        }
        let home = operator.homes()?.iter().any(|(home, _)| *home == space);
        context.console.result(json!({"space": space, "home": home}), || {
            format!("{space} is {} home space", if home { "a" } else { "no longer a" })
        })
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Approve {
    /// The anchor, as `scrim why` names it
    cid: CidArg,
    /// Take an approval back
    #[arg(long)]
    undo: bool,
}

impl Approve {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        context.node.operator().approve(&self.cid.0, !self.undo)?;
        let state = if self.undo { "is no longer approved" } else { "is approved: its links count as a member's" };
        context.console.result(json!({"cid": self.cid, "approved": !self.undo}), || format!("{} {state}", self.cid))
    }
}
