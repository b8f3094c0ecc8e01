//! `scrim grant` and `scrim site`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use scrim_node::{Principal, Space};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    delivery::deliver,
    place::path,
    signing::{Signing, say_members, subjects},
};
use crate::{
    commands::guard,
    context::Context,
    values::{self, Account},
};

#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
enum Role {
    /// Writes, and reads what is private, at the path and below
    Writer,
    /// Acts for you: in your space, and wherever you are a writer
    Agent,
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Grant {
    /// Who gets the right. A grant is public, with its path and label
    account: Account,
    /// What the account becomes
    #[arg(long, default_value = "writer")]
    role: Role,
    /// Only this path and what is below it
    #[arg(long, value_parser = path)]
    path: Option<String>,
    /// A note for people
    #[arg(long)]
    label: Option<String>,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Grant {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let author = self.signing.author(context)?;
        let account = context.account(&self.account)?;
        let path = self.path.unwrap_or_default();
        let (role, name) = match self.role {
            Role::Writer => (scrim_node::Role::Writer, "a writer"),
            Role::Agent => (scrim_node::Role::Agent, "an agent"),
        };
        let label = self.label.unwrap_or_default();
        let cid = self.signing.write(context, |author| context.wait(author.grant(account, role, &path, &label)))?;
        let resource = context.wait(author.viewer().spelled(&author.resource(&path)?))?;
        let readers = context.wait(author.private_readers(&resource))?;
        let line = json!({
            "cid": cid.to_string(), "account": account, "role": role, "resource": resource, "readers": subjects(&readers),
        });
        context.console.result(line, || format!("{account} is {name} at {resource}, by {cid}"))?;
        warn_of_grant(context, author.account(), account, &path)?;
        deliver(context)?;
        say_members(context, &resource, &readers)
    }
}

fn warn_of_grant(context: &Context, space: Space, account: Principal, path: &str) -> Result<()> {
    let grants = context.node.operator().grants(space)?;
    if grants.iter().any(|grant| grant.issuer == space && grant.delegate == account && !grant.revocations.is_empty()) {
        context.console.note(
            "this readmits an account that was revoked, with all that its key has signed meanwhile. If the key may be in \
            other hands, revoke it again and grant a new key",
        )?;
    }
    if !path.is_empty()
        && let Some(site) = context.wait(context.node.site_report(space))?.filter(|site| !site.is_scrim)
    {
        context.console.note(&format!(
            "{} does not answer as a Scrim site of this space. On other software a path narrows writing only, and any \
            writer reads the whole space",
            site.url
        ))?;
    }
    Ok(())
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Site {
    /// The site's URL. Whoever answers there reads all of the space's private blobs
    #[arg(required_unless_present = "clear")]
    url: Option<String>,
    /// Leave the space without a site
    #[arg(long, conflicts_with = "url")]
    clear: bool,
    /// Another's space, at whose root the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Site {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let author = self.signing.author(context)?;
        let space = self.space.unwrap_or(author.account());
        context.wait(context.node.connect())?;
        let home = self.signing.write(context, |author| context.wait(author.set_site(space, self.url.as_deref())))?;
        let state = context.wait(author.viewer().document(&home.resource))?;
        if home.changed && self.url.is_some() && state.is_some_and(|state| state.generation == 0 && state.depth == 1) {
            context.console.note(&format!(
                "no home document was found, so this starts one. If an app has made one, `scrim sync hm://{space}` from \
                 that app's peer: it is kept, and this node names the site in it"
            ))?;
        }
        let readers = context.wait(author.private_readers(&home.resource))?;
        let line = json!({
            "resource": home.resource, "version": home.version(), "site": self.url, "readers": subjects(&readers),
        });
        context.console.result(line, || match &self.url {
            Some(url) => format!("{url} is the site of {}, and may read its private blobs", home.resource),
            None => format!("{} has no site", home.resource),
        })?;
        guard::warn_of_site(context, space)?;
        deliver(context)?;
        say_members(context, &home.resource, &readers)
    }
}
