//! Who else has a space: its writers and agents, and its site.

use scrim_proto::{
    Cid, Principal, Resource, Space, Visibility,
    blob::{Body, Capability, Ipld, Op, Role},
    text::excerpt,
};
use scrim_storage::Depth;

use super::{
    author::Author,
    exposure::NamedSite,
    page::{Page, Published},
    site_choice::{SITE_URL, remember},
};
use crate::{
    error::{Error, Result},
    tasks::blocking,
};

const MAX_URL_BYTES: usize = 2048;

impl Author {
    /// Lets an account write, and read what is private, in the author's own space: a writer at `path` and below,
    /// an agent wherever the author may. Returns the capability, which is public. [`Author::revoke`] voids it.
    pub async fn grant(&self, delegate: Principal, role: Role, path: &str, label: &str) -> Result<Cid> {
        if role == Role::Agent && !path.is_empty() {
            return Err(Error::request("an agent acts for the whole account, so its grant takes no path"));
        }
        if delegate == self.account() {
            return Err(Error::Request(format!("{delegate} owns this space, and needs no grant in it")));
        }
        let resource = self.viewer().spelled(&self.resource(path)?).await?;
        let label = label.trim().to_owned();
        let capability = Capability { delegate, resource: resource.clone(), role: Some(role), label, audience: None };
        self.write(&resource, Depth::Exact, move |write| {
            write.capability(&capability.resource)?;
            let ts = write.tick(0)?;
            write.sign(ts, Body::Capability(capability.clone()))
        })
        .await
    }

    /// Sets or clears a space's `siteUrl`, and queues the whole space for that site, private blobs included.
    ///
    /// A node that serves, or has [connected](crate::Node::connect), first asks the old site, the new one and the
    /// space's peers for the home document, for up to five seconds. The owner's call makes one if there is none.
    /// Should an earlier one reach the node later, the site is set there too.
    ///
    /// A site that says that it hosts other spaces, and not this one, needs [consent](Self::consenting).
    pub async fn set_site(&self, space: Space, url: Option<&str>) -> Result<Published> {
        let url = url.map(site_url).transpose()?;
        let syncer = &self.parts.syncer;
        let ask = async {
            let config = syncer.resolver.config(url.as_ref()?).await.ok()?;
            let hosted: Vec<Space> = config.registered.into_iter().chain(config.hosted).collect();
            hosted.first().copied().filter(|_| !hosted.contains(&space))
        };
        let (hosts_instead, ()) = futures::join!(ask, syncer.refresh_home(space, url.clone()));
        self.write_site(space, url.map(|url| NamedSite { url, hosts_instead })).await
    }

    pub(super) async fn write_site(&self, space: Space, site: Option<NamedSite>) -> Result<Published> {
        let url = site.as_ref().map(|site| site.url.clone());
        let published = self.sign_site(space, site).await?;
        let (operator, account) = (self.parts.operator.clone(), self.account());
        blocking(move || remember(&operator, space, account, url)).await.map(|()| published)
    }

    async fn sign_site(&self, space: Space, site: Option<NamedSite>) -> Result<Published> {
        let url = site.as_ref().map(|site| Ipld::String(site.url.clone()));
        let home = Resource::home(space);
        // The attribute can stand in the document and name no site, if its signer has since lost the right.
        let in_force = self.parts.syncer.site_url(space).await?.map(Ipld::String);
        self.write(&home.clone(), Depth::Subtree, move |write| {
            let page = Page::open(write, &home)?.by_descent();
            write.intent.site = site.clone();
            let written = page.current().and_then(|state| state.content.attribute(SITE_URL));
            let differs = written != url.as_ref() || in_force != url;
            let attrs = vec![(vec![SITE_URL.to_owned()], url.clone().unwrap_or(Ipld::Null))];
            let ops = Vec::from_iter(differs.then_some(Op::SetAttributes { block: String::new(), attrs }));
            page.write(write, ops, Visibility::Public)
        })
        .await
    }
}

/// A site's URL in the form to which other nodes append a route.
fn site_url(text: &str) -> Result<String> {
    let refuse = |cause: &str| Error::Request(format!("that is not a site's URL: {cause}"));
    let url = url::Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
    match url.ok_or_else(|| refuse(&format!("expected one such as https://example.org, not {:?}", excerpt(text))))? {
        url if !url.username().is_empty() || url.password().is_some() => {
            Err(refuse("it becomes public, so it may hold no user name or password"))
        }
        url if url.query().is_some() || url.fragment().is_some() => Err(refuse("it may have no query or fragment")),
        url if url.as_str().len() > MAX_URL_BYTES => Err(refuse("it is longer than 2,048 bytes")),
        url => Ok(url.as_str().trim_end_matches('/').to_owned()),
    }
}
