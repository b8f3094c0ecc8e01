//! Histories, children, threads, citations, accounts and activity. A list leaves out what is masked.

use scrim_proto::{Cid, Principal, Resource};
use scrim_storage::{
    Account, Activity, ActivityFilter, Citation, ContactState, Depth, Edition, Found, GrantState, Paging, RecordId,
    Remark, Shown, Thread, View,
};

use super::viewer::Viewer;
use crate::error::Result;

impl Viewer {
    /// What is at a path: a document with its history, through any redirects; a tombstone; or nothing.
    pub async fn find(&self, resource: &Resource) -> Result<Found> {
        let resource = resource.clone();
        self.view(move |view| view.find(&resource)).await
    }

    /// An earlier version of the document that a path leads to, if its history has these heads.
    pub async fn edition(&self, resource: &Resource, heads: &[Cid]) -> Result<Option<Edition>> {
        let (resource, heads) = (resource.clone(), heads.to_vec());
        let read = move |view: View<'_>| match view.shown_at(&resource)? {
            Some(shown) => view.earlier_edition(&shown.edition, &heads),
            None => Ok(None),
        };
        self.view(read).await
    }

    /// The documents below a path, whole, by address. More than 20,000 fail: [`Viewer::list_documents`] has pages.
    pub async fn documents_below(&self, top: &Resource, depth: Depth) -> Result<Vec<Shown>> {
        let top = top.clone();
        self.view(move |view| view.documents_below(&top, depth)).await
    }

    /// The latest version of a comment, unless that deletes it.
    pub async fn remark(&self, record: RecordId) -> Result<Option<Remark>> {
        let read = move |view: View<'_>| {
            let latest = view.latest_comment(&record)?.filter(|latest| !latest.is_deleted());
            latest.map(|latest| view.remark(latest)).transpose()
        };
        self.view(read).await
    }

    /// The threads on a document, or those under one of its comments, the most recently active first.
    pub async fn threads(&self, resource: &Resource, replying_to: Option<RecordId>) -> Result<Vec<Thread>> {
        let resource = resource.clone();
        self.view(move |view| Ok(Thread::all(&view.remarks(&resource)?, replying_to.as_ref()))).await
    }

    /// The links to a document from the latest versions of documents and comments, and the comments on it.
    pub async fn citations(&self, resource: &Resource) -> Result<Vec<Citation>> {
        let resource = resource.clone();
        self.view(move |view| view.citations(&resource)).await
    }

    /// An account's profile and home document. An alias gives the account behind it.
    pub async fn account(&self, account: Principal) -> Result<Option<Account>> {
        self.view(move |view| view.account(account)).await
    }

    /// The first accounts that have a profile or a home document, in order of their keys.
    pub async fn accounts(&self, limit: usize) -> Result<Vec<Account>> {
        self.view(move |view| view.accounts(limit)).await
    }

    /// An account's contacts.
    pub async fn contacts(&self, account: Principal) -> Result<Vec<ContactState>> {
        self.view(move |view| view.contacts(account)).await
    }

    /// Other accounts' contacts for this one.
    pub async fn contacts_about(&self, subject: Principal) -> Result<Vec<ContactState>> {
        self.view(move |view| view.contacts_about(subject)).await
    }

    /// The grants of a space's owner that cover a path and are not revoked, oldest first.
    pub async fn grants_at(&self, resource: &Resource) -> Result<Vec<GrantState>> {
        let resource = resource.clone();
        self.view(move |view| view.grants_at(&resource)).await
    }

    /// Updates, comments, grants and contacts, newest first.
    pub async fn activity(&self, filter: ActivityFilter, paging: Paging) -> Result<Activity> {
        self.view(move |view| view.activity(&filter, &paging)).await
    }
}
