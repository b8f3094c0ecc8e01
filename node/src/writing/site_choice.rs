//! Keeps a site set or cleared as it was on this node, when a home document turns up that the node did not know of then.
//!
//! Say that an owner made a home document in an app, and names a site on a device that has not synced it. The device
//! starts a home document of the lowest generation, so the app's replaces it on arrival, and the site would go with it.
//! The choice is therefore stored, and signed again on top of the document that arrives. So is the choice of no site,
//! or a site that the device had not heard of would go on getting the space's private blobs.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Signer, Space,
    blob::{Body, Op},
};
use scrim_storage::{Depth, Operator, Scope, now};
use serde::{Deserialize, Serialize};

use super::{
    author::{Author, Authoring},
    exposure::NamedSite,
};
use crate::{
    error::{Error, ErrorStyle, Result},
    tasks::blocking,
};

const NAME: &str = "site_choices";
pub(super) const SITE_URL: &str = "siteUrl";

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Choice {
    account: Principal,
    url: Option<String>,
    /// Its time, and the heads of the home document that it was made in.
    made: Millis,
    heads: Vec<String>,
}

type Choices = BTreeMap<Space, Choice>;

/// Stores the site that an account has just set or cleared. This call blocks.
pub(super) fn remember(operator: &Operator, space: Space, account: Principal, url: Option<String>) -> Result<()> {
    let home = operator.view()?.document(&Resource::home(space))?;
    let choice = home.map(|home| Choice {
        account,
        // Clearing signs nothing where no site is known.
        made: if url.is_some() { home.updated } else { home.updated.max(now()) },
        url,
        heads: home.heads.iter().map(Cid::to_string).collect(),
    });
    operator.update_setting(NAME, |choices: &mut Choices| {
        choices.remove(&space);
        choices.extend(choice.map(|choice| (space, choice)));
    })?;
    Ok(())
}

impl Authoring {
    /// Signs again each choice that an older home document has displaced. A failure is logged, and tried again next time.
    pub(crate) async fn keep_chosen_sites(self: &Arc<Self>) {
        let operator = self.operator.clone();
        for (space, choice) in blocking(move || operator.setting::<Choices>(NAME)).await.unwrap_or_default() {
            if let Err(error) = self.keep(space, choice).await {
                tracing::warn!("cannot set the site of {space} again: {error}");
            }
        }
    }

    /// Does that whenever a site may have changed.
    pub(crate) async fn watch_chosen_sites(authoring: Weak<Self>) {
        let Some(mut clock) = authoring.upgrade().map(|parts| parts.syncer.serving.clock.clone()) else { return };
        while let Some(parts) = authoring.upgrade() {
            let rights = clock.borrow().rights;
            parts.keep_chosen_sites().await;
            drop(parts);
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            if clock.wait_for(|clock| clock.rights != rights).await.is_err() {
                return;
            }
        }
    }

    async fn keep(self: &Arc<Self>, space: Space, choice: Choice) -> Result<()> {
        if self.syncer.site_url(space).await? == choice.url {
            return Ok(());
        }
        let (operator, judged) = (self.operator.clone(), choice.clone());
        let displaced = blocking(move || was_displaced(&operator, space, &judged)).await?;
        let key = self.syncer.keys.all().into_iter().find(|key| key.principal() == choice.account);
        if let Some(key) = key.filter(|_| displaced) {
            // Whatever the site said of itself was agreed to when it was chosen.
            let site = choice.url.clone().map(|url| NamedSite { url, hosts_instead: None });
            match Author::new(self.clone(), key, ErrorStyle::Typed).write_site(space, site).await {
                Ok(_) => {
                    let site = choice.url.as_deref().unwrap_or("no site");
                    tracing::info!("an earlier home document of {space} has arrived: it now names {site}");
                }
                Err(Error::MayNotWrite { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        // A new write has replaced the choice. Without one, it has ended.
        let operator = self.operator.clone();
        let forget = move |choices: &mut Choices| choices.retain(|of, stored| (*of, &*stored) != (space, &choice));
        blocking(move || operator.update_setting(NAME, forget).map(drop)).await
    }
}

/// Whether the choice was lost by accident. A site reads all that is private, so one that somebody may have meant to
/// end never comes back: not if the home document builds on the choice, was begun after it, or has named a site since.
/// The end of a site yields only to a site that was named after it.
fn was_displaced(operator: &Operator, space: Space, choice: &Choice) -> Result<bool> {
    let home = Resource::home(space);
    let view = operator.view()?;
    let Some(state) = view.document(&home)? else { return Ok(false) };
    let (every_generation, _) = view.related(&Scope::of(home, Depth::Exact).only(Kind::Ref))?;
    drop(view);
    let mut changes = BTreeMap::new();
    for cid in every_generation.into_iter().filter(|cid| Kind::of_codec(cid.codec()).is_none()) {
        if let Some(Ok(Blob { ts, body: Body::Change(change), .. })) =
            operator.read(&cid)?.and_then(|data| Blob::decode(&data))
        {
            let names_site = change.ops.iter().any(sets_site);
            if ts > choice.made && names_site {
                return Ok(false);
            }
            changes.insert(cid, (ts, names_site, change.deps));
        }
    }
    let (mut pending, mut history, mut is_older) = (state.heads, BTreeMap::new(), false);
    while let Some(cid) = pending.pop() {
        if let Some((ts, names_site, deps)) = changes.remove(&cid) {
            history.insert(cid.to_string(), names_site);
            is_older |= (1..choice.made).contains(&ts);
            pending.extend(deps);
        }
    }
    Ok(match choice.url {
        Some(_) => is_older && !choice.heads.iter().all(|head| history.contains_key(head)),
        None => !choice.heads.iter().any(|head| history.get(head) == Some(&true)),
    })
}

fn sets_site(op: &Op) -> bool {
    matches!(op, Op::SetAttributes { block, attrs } if block.is_empty() && attrs.iter().any(|(key, _)| *key == [SITE_URL]))
}
