//! `Account`, `ListAccounts`, `AccountContacts`, `SubjectContacts`, `ListCapabilities` and `ListEvents`.

use scrim_proto::{Principal, Resource, blob::version_text, clients::Address};
use scrim_storage::{ActivityFilter, ContactState, Depth, Event, EventKind, Filter, GrantState};
use serde_json::{Value, json};

use super::{
    comments,
    metadata::Extent,
    parameters::{BARE, Parameters, wrong},
    shapes::{self, Reading, Reply},
};
use crate::http::Failure;

const MAX_ACCOUNTS: usize = 10_000;
const DEFAULT_EVENTS: usize = 20;

pub(super) fn account(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let uid: Principal = parameters.required("id")?;
    let Some(account) = reading.view.account(uid)? else {
        return Ok(json!({"type": "account-not-found", "uid": uid}).into());
    };
    let mut shape = shapes::meta(&account, Extent::Whole);
    shape["type"] = "account".into();
    Ok(shape.into())
}

pub(super) fn all(reading: &Reading<'_>, _: &Parameters) -> Result<Reply, Failure> {
    let accounts = reading.view.accounts(MAX_ACCOUNTS)?;
    let accounts: Value = accounts.iter().map(|account| shapes::meta(account, Extent::Brief)).collect();
    Ok(Value::from_iter([("accounts", accounts)]).into())
}

fn contact(reading: &Reading<'_>, contact: &ContactState) -> Result<Value, Failure> {
    let veil = reading.veil(&Resource::home(contact.record.account))?;
    Ok(json!({
        "id": veil.record(&contact.record, &contact.cid),
        "account": contact.record.account,
        "signer": veil.author_text(contact.signer),
        "subject": contact.subject,
        "name": contact.content.name,
        "createTime": veil.time(contact.created),
        "updateTime": veil.time(contact.updated),
        "subscribe": {"site": contact.content.follows_site, "profile": contact.content.follows_profile},
    }))
}

fn contact_list(reading: &Reading<'_>, contacts: &[ContactState]) -> Result<Reply, Failure> {
    contacts.iter().map(|each| contact(reading, each)).collect::<Result<Value, _>>().map(Reply::from)
}

pub(super) fn contacts(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    contact_list(reading, &reading.view.contacts(parameters.required(BARE)?)?)
}

pub(super) fn contacts_about(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    contact_list(reading, &reading.view.contacts_about(parameters.required(BARE)?)?)
}

fn capability(reading: &Reading<'_>, grant: &GrantState) -> Result<Value, Failure> {
    let (veil, space) = (reading.veil(&grant.resource)?, grant.resource.space());
    Ok(json!({
        "id": veil.version(&[grant.cid]),
        "issuer": space,
        "account": space,
        "delegate": grant.delegate,
        "role": grant.role.name(),
        "path": grant.resource.path(),
        "label": grant.label,
        "createTime": veil.time(grant.ts),
    }))
}

pub(super) fn capabilities(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let resource = parameters.resource("targetId")?;
    let mut grants = reading.view.grants_at(&resource)?;
    if reading.veil(&Resource::home(resource.space()))?.hides_times() {
        grants.sort_by_key(|grant| grant.cid);
    }
    let grants = grants.iter().map(|grant| capability(reading, grant)).collect::<Result<Value, _>>()?;
    Ok(Value::from_iter([("capabilities", grants)]).into())
}

fn event(reading: &Reading<'_>, Event { cid, resource, ts, kind, .. }: Event, author: Value) -> Result<Value, Failure> {
    let (kind, name, detail) = match kind {
        EventKind::Update(heads) => ("doc-update", "docId", shapes::id_at(&resource, &version_text(&heads), false)),
        EventKind::Comment(comment) => ("comment", "comment", comments::alone(reading, comment)?),
        EventKind::Grant(grant) => ("capability", "capability", capability(reading, &grant)?),
        EventKind::Contact(each) => ("contact", "contact", contact(reading, &each)?),
        _ => ("unknown", "detail", Value::Null),
    };
    let mut event = json!({"id": cid.to_string(), "type": kind, "time": shapes::time(ts), "resource": resource});
    event["author"] = author;
    event[name] = detail;
    Ok(event)
}

/// `filterResource` is a resource, or with a final `*` that and all below it.
pub(super) fn events(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let mut filter = ActivityFilter::default();
    filter.authors = parameters.json("filterAuthors")?.unwrap_or_default();
    if let Some(text) = parameters.text("filterResource") {
        let (text, depth) = text.strip_suffix('*').map_or((text, Depth::Exact), |top| (top, Depth::Subtree));
        let address: Address = text.parse().map_err(|cause| wrong("filterResource", cause))?;
        filter.within = Some(Filter { resource: address.resource, depth });
    }
    let activity = reading.view.activity(&filter, &parameters.paging(DEFAULT_EVENTS, reading.concealed)?)?;
    let authors = reading.metas(activity.events.iter().map(|each| each.author))?;
    let shape = |each: Event| {
        let unknown = || json!({"id": shapes::id(&Resource::home(each.author)), "metadata": null});
        let author = authors.get(&each.author).cloned().unwrap_or_else(unknown);
        event(reading, each, author)
    };
    let events = activity.events.into_iter().map(shape).collect::<Result<Value, _>>()?;
    Ok(Value::from_iter([("events", events), ("nextPageToken", activity.next.unwrap_or_default().into())]).into())
}
