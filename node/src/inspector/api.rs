//! The inspector's lists. Each shows all that is held, marked with what the chosen subject may read.

use std::sync::Arc;

use axum::{
    Json,
    extract::{Query, State},
};
use libp2p::PeerId;
use scrim_proto::{Visibility, text::excerpt};
use scrim_storage::{Access, BlobInfo, Channel, Operator, Status, Subject, View};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{http::Failure, p2p::Serving};

const PAGE: u32 = 100;
const MAX_TARGETS: u32 = 50;
const MAX_TITLE_CHARS: usize = 200;

pub(super) type Answer = Result<Json<Value>, Failure>;

#[derive(Deserialize)]
pub(super) struct Params {
    /// `public`, an account or a peer id.
    #[serde(rename = "as", default)]
    subject: String,
    /// Whether the subject asks over HTTP.
    #[serde(default)]
    web: bool,
    #[serde(default)]
    skip: u32,
    status: Option<Status>,
    #[serde(default)]
    pub(super) cid: String,
}

#[derive(Clone)]
pub(super) struct Inspector {
    pub(super) operator: Operator,
    pub(super) serving: Arc<Serving>,
}

impl Inspector {
    /// A connected peer is taken with the accounts that it has proved.
    fn subject(&self, params: &Params) -> Result<Subject, Failure> {
        let text = params.subject.trim();
        let mut subject = if matches!(text, "" | "public") {
            Subject::public()
        } else if let Ok(account) = text.parse() {
            Subject::account(account)
        } else if let Ok(id) = text.parse::<PeerId>() {
            let connected = self.serving.peers.all().into_iter().find(|peer| peer.id == id);
            connected.map_or_else(|| Subject::peer(id), |peer| peer.subject())
        } else {
            return Err(Failure::bad_request(format!("{:?} is not an account (z6Mk…) or a peer id", excerpt(text))));
        };
        subject.channel = if params.web { Channel::Web } else { Channel::Peers };
        Ok(subject)
    }

    /// Runs work with the operator's view and the chosen subject's.
    pub(super) async fn answer(
        self,
        params: Params,
        work: impl FnOnce(&Operator, &View<'_>, &Subject, &Params) -> scrim_storage::Result<Value> + Send + 'static,
    ) -> Answer {
        let (subject, operator) = (self.subject(&params)?, self.operator);
        let answer = self.serving.reader.view(subject.clone(), move |view| work(&operator, &view, &subject, &params));
        Ok(Json(answer.await?))
    }
}

/// A blob as the operator sees it, and as `access` what the subject gets.
pub(super) fn marked(view: &View<'_>, blob: &BlobInfo) -> scrim_storage::Result<Value> {
    let mut json = json!(blob);
    json["access"] = json!(match view.access(&blob.cid)? {
        Access::Open(_) => "open",
        Access::Masked(_) => "masked",
        Access::Hidden => "hidden",
    });
    Ok(json)
}

/// A page, from a list that has one item more if there is another page.
fn page(mut items: Vec<Value>, skip: u32) -> Value {
    let next = (items.len() > PAGE as usize).then(|| skip.saturating_add(PAGE));
    items.truncate(PAGE as usize);
    json!({"items": items, "next": next})
}

pub(super) async fn overview(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let peer_id = inspector.serving.peer_id.to_string();
    let peers: Vec<String> = inspector.serving.peers.all().iter().map(|peer| peer.id.to_string()).collect();
    let work = move |operator: &Operator, _: &View<'_>, _: &Subject, _: &Params| {
        let mut homes: Vec<_> = operator.homes()?.into_iter().map(|(space, _)| space).collect();
        homes.dedup();
        Ok(json!({"peer_id": peer_id, "peers": peers, "homes": homes, "blobs": operator.totals()?.0}))
    };
    inspector.answer(params, work).await
}

pub(super) async fn documents(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let work = |operator: &Operator, view: &View<'_>, _: &Subject, params: &Params| {
        let (resources, refs): (Vec<_>, Vec<_>) = operator.newest_refs(params.skip, PAGE + 1)?.into_iter().unzip();
        let (refs, everything, mut items) = (operator.inspect(&refs)?, operator.view()?, Vec::new());
        for (resource, newest) in resources.into_iter().zip(refs) {
            let Some(state) = everything.document(&resource)? else { continue };
            let title: String = state.content.title().chars().take(MAX_TITLE_CHARS).collect();
            let (private, newest) = (state.visibility == Visibility::Private, marked(view, &newest)?);
            items.push(
                json!({"resource": resource, "title": title, "private": private, "deleted": state.deleted, "ref": newest}),
            );
        }
        Ok(page(items, params.skip))
    };
    inspector.answer(params, work).await
}

pub(super) async fn blobs(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let work = |operator: &Operator, view: &View<'_>, _: &Subject, params: &Params| {
        let (mut items, mut skipped) = (Vec::new(), 0);
        operator.each_blob(params.status, |blob| {
            if skipped < params.skip {
                skipped += 1;
            } else {
                items.push(marked(view, &blob)?);
            }
            Ok::<_, scrim_storage::Error>(items.len() <= PAGE as usize)
        })?;
        Ok(page(items, params.skip))
    };
    inspector.answer(params, work).await
}

pub(super) async fn masks(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let work = |operator: &Operator, _: &View<'_>, _: &Subject, params: &Params| {
        let mut items = Vec::new();
        for request in operator.mask_requests(None)?.into_iter().skip(params.skip as usize).take(PAGE as usize + 1) {
            let targets = operator.mask_targets(&request.slug, MAX_TARGETS)?.into_iter();
            let targets: Vec<_> =
                targets.map(|(target, state)| json!({"target": target.to_string(), "state": state})).collect();
            let scrim_storage::MaskRequest { id, slug, reason, status, masking, .. } = request;
            items.push(
                json!({"id": id, "slug": slug, "reason": reason, "status": status, "masking": masking, "targets": targets}),
            );
        }
        Ok(page(items, params.skip))
    };
    inspector.answer(params, work).await
}

/// Each home space's grants, revoked ones too.
pub(super) async fn members(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let work = |operator: &Operator, _: &View<'_>, _: &Subject, params: &Params| {
        let mut homes: Vec<_> = operator.homes()?.into_iter().map(|(space, _)| space).collect();
        homes.dedup();
        let mut items = Vec::new();
        for space in homes {
            items.push(json!({"space": space, "subject": space, "role": "owner"}));
            items.extend(operator.site_url(space)?.map(|url| json!({"space": space, "subject": url, "role": "site"})));
            items.extend(operator.grants(space)?.into_iter().map(|grant| {
                json!({
                    "space": space, "subject": grant.delegate, "role": json!(grant.role).as_str().map(str::to_lowercase),
                    "issuer": grant.issuer, "path": grant.path, "label": grant.label, "cid": grant.cid.to_string(),
                    "revocations": grant.revocations.iter().map(ToString::to_string).collect::<Vec<_>>(),
                })
            }));
        }
        Ok(page(items.into_iter().skip(params.skip as usize).collect(), params.skip))
    };
    inspector.answer(params, work).await
}
