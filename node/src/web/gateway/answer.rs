//! Turns a plan into a status, headers and a body.

use std::sync::Arc;

use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts};
use scrim_proto::unixfs::FileCursor;
use scrim_storage::Subject;

use super::{
    ask::{Ask, Span},
    blocks::Blocks,
    body::Source,
    media,
    plan::{Content, Plan},
};
use crate::{
    http::Failure,
    web::{site::Site, visitor::Visitor},
};

const CAR_TYPE: &str = "application/vnd.ipld.car; version=1; order=dfs; dups=n";

pub(in crate::web) async fn answer(State(site): State<Site>, Visitor(subject): Visitor, parts: Parts) -> Response {
    let mut response = respond(&site, subject, parts).await.into_response();
    let vary = match site.parts.config.varies_by_forwarded_host() {
        true => "Accept, Authorization, X-Forwarded-Host",
        false => "Accept, Authorization",
    };
    response.headers_mut().insert(header::VARY, HeaderValue::from_static(vary));
    response
}

/// Sets a header. Every value here is visible ASCII by construction; any other is left out.
fn set(headers: &mut HeaderMap, name: HeaderName, value: impl AsRef<str>) {
    headers.extend(HeaderValue::from_str(value.as_ref()).ok().map(|value| (name, value)));
}

/// The subject's plan, and if every anonymous visitor of this site would have the same, the least trusted of them.
async fn plan_for(site: &Site, subject: &Subject, ask: &Arc<Ask>) -> Result<(Plan, Option<Subject>), Failure> {
    let (asked, who) = (ask.clone(), subject.clone());
    let own = site.read(subject, move |view| Ok((Plan::of(view, &asked)?, view.least_trusted_visitor(&who)?)));
    let (plan, stranger) = own.await?;
    let Some(stranger) = stranger else { return Ok((plan, Some(subject.clone()))) };
    let asked = ask.clone();
    let public = site.read(&stranger, move |view| Plan::of(view, &asked)).await.is_ok_and(|theirs| theirs == plan);
    Ok((plan, public.then_some(stranger)))
}

async fn respond(site: &Site, mut subject: Subject, parts: Parts) -> Result<Response, Failure> {
    let ask = Arc::new(Ask::read(&parts)?);
    let (plan, public) = plan_for(site, &subject, &ask).await?;
    let (target, mut headers) = (plan.target(), HeaderMap::new());
    let life = site.parts.config.cache_life.as_secs();
    if public.is_some() && life > 0 && !matches!(plan.span, Span::Outside) {
        set(&mut headers, header::CACHE_CONTROL, format!("public, max-age={life}"));
    }
    set(&mut headers, HeaderName::from_static("x-ipfs-path"), &ask.path);
    let roots: Vec<String> = plan.chain.iter().take(ask.names.len() + 1).map(ToString::to_string).collect();
    set(&mut headers, HeaderName::from_static("x-ipfs-roots"), roots.join(","));

    if plan.content == Content::NeedsSlash {
        let query = ask.query.as_ref().map(|query| format!("?{query}")).unwrap_or_default();
        set(&mut headers, header::LOCATION, format!("{}/{query}", ask.path));
        return Ok((StatusCode::MOVED_PERMANENTLY, headers).into_response());
    }
    let plain = ask.query.is_none() && plan.chain.len() == 1 && plan.span == Span::Whole;
    if public.is_some()
        && plain
        && matches!(plan.content, Content::File { .. })
        && let Some(url) = site.parts.edge.mirror_url(&target).await.and_then(|url| HeaderValue::try_from(url).ok())
    {
        headers.insert(header::LOCATION, url);
        return Ok((StatusCode::TEMPORARY_REDIRECT, headers).into_response());
    }
    set(&mut headers, header::ETAG, &plan.etag);
    if ask.is_known(&plan.etag) {
        return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
    }
    let size = plan.content.size();
    set(&mut headers, header::ACCEPT_RANGES, if size.is_some() { "bytes" } else { "none" });
    let (status, range) = match (&plan.span, size.unwrap_or(0)) {
        (Span::Whole, size) => (StatusCode::OK, 0..size),
        (Span::Part(range), size) => {
            set(&mut headers, header::CONTENT_RANGE, format!("bytes {}-{}/{size}", range.start, range.end - 1));
            (StatusCode::PARTIAL_CONTENT, range.clone())
        }
        (Span::Outside, size) => {
            set(&mut headers, header::CONTENT_RANGE, format!("bytes */{size}"));
            return Ok((StatusCode::RANGE_NOT_SATISFIABLE, headers).into_response());
        }
    };
    if size.is_some() {
        set(&mut headers, header::CONTENT_LENGTH, (range.end - range.start).to_string());
    }
    if let Some(disposition) = media::disposition(&ask, &target) {
        set(&mut headers, header::CONTENT_DISPOSITION, disposition);
    }
    if let Some(location) = ask.negotiated_location() {
        set(&mut headers, header::CONTENT_LOCATION, location);
    }

    let (media, source) = match plan.content {
        Content::File { media, starts_open, .. } => {
            let media = match media {
                Some(media) => media,
                None if starts_open => {
                    site.read(&subject, move |view| media::sniff(&Blocks::new(view), target)).await?
                }
                None => media::UNKNOWN.into(),
            };
            (media, Source::file(FileCursor::new(target, range)))
        }
        Content::Block { media, .. } => (media.into(), Source::Block(target, range)),
        Content::Page { media, bytes } => {
            (media.into(), Source::Ready(bytes.slice(range.start as usize..range.end as usize)))
        }
        Content::Car(walk, digest) => {
            // A cited blob may arrive meanwhile, and a private one must not slip into what a cache may keep.
            subject = public.unwrap_or(subject);
            let turn = site.archives.clone().try_acquire_owned();
            let turn = turn.map_err(|_| Failure::unavailable("too many CARs are being sent"))?;
            (CAR_TYPE.into(), Source::car(ask.root, walk, digest, turn))
        }
        Content::NeedsSlash => return Err(Failure::not_found()),
    };
    set(&mut headers, header::CONTENT_TYPE, media);
    Ok((status, headers, source.start(site, subject).await?).into_response())
}
