//! Turns a plan into a status, headers and a body.

use std::sync::Arc;

use axum::{
    body::{HttpBody, to_bytes},
    extract::State,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts};
use scrim_proto::{Cid, unixfs::FileCursor};
use scrim_storage::Subject;

use super::{
    ask::Ask,
    blocks::Blocks,
    body::Source,
    format::{Format, Repeats},
    media,
    plan::{Content, Plan},
    ranges::Span,
    sniff,
};
use crate::{
    http::Failure,
    web::{config::WebConfig, shelf::Place, site::Site, visitor::Visitor},
};

/// What the gateway specification gives to content that never changes, and to a page that is made of it.
const KEEP_FOR_GOOD: &str = "public, max-age=29030400, immutable";
const KEEP_LISTING: &str = "public, max-age=604800, stale-while-revalidate=2678400";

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

/// How long a cache may keep an answer that is the same for everyone.
fn cache_control(config: &WebConfig, plan: &Plan) -> Option<String> {
    Some(match plan.content {
        _ if config.cache_life.as_secs() == 0 || plan.span == Span::Outside || !plan.purgeable => return None,
        Content::File { .. } | Content::Block { .. } | Content::Made { .. } if config.cache_immutable => {
            KEEP_FOR_GOOD.into()
        }
        Content::Listing(_) if config.cache_immutable => KEEP_LISTING.into(),
        _ => keep_briefly(config),
    })
}

fn keep_briefly(config: &WebConfig) -> String {
    format!("public, max-age={}", config.cache_life.as_secs())
}

async fn sniffed(site: &Site, subject: &Subject, file: Cid, size: u64) -> Result<String, Failure> {
    site.read(subject, move |view| media::of_content(&Blocks::new(view), file, size)).await
}

/// Where the mirror has a file. It types no SVG as one, so that no script runs there, and no page could show it.
async fn in_mirror(site: &Site, subject: &Subject, file: Cid, size: u64) -> Option<HeaderValue> {
    let url = site.parts.edge.mirror_url(&file).await?;
    let is_svg = sniffed(site, subject, file, size).await.is_ok_and(|media| media == sniff::SVG);
    HeaderValue::try_from(url).ok().filter(|_| !is_svg)
}

async fn respond(site: &Site, mut subject: Subject, parts: Parts) -> Result<Response, Failure> {
    let place = Place::of(&site.parts.gate, &subject, &parts);
    if let Some(response) = place.as_ref().and_then(|place| site.shelf.get(place)) {
        return Ok(response);
    }
    let ask = Arc::new(Ask::read(&parts)?);
    let (plan, public) = plan_for(site, &subject, &ask).await.map_err(|failure| match failure {
        Failure::Refused(StatusCode::NOT_FOUND, cause) if ask.only_if_cached => {
            Failure::Refused(StatusCode::PRECONDITION_FAILED, cause)
        }
        failure => failure,
    })?;
    let target = plan.target();
    let mut headers = HeaderMap::new();
    let keep = public.as_ref().and_then(|_| cache_control(&site.parts.config, &plan));
    if let Some(keep) = &keep {
        set(&mut headers, header::CACHE_CONTROL, keep);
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
        && let Content::File { size, .. } = plan.content
        && let Some(url) = in_mirror(site, &subject, target, size).await
    {
        if keep.is_some() {
            // The file does not change, but where it is may.
            set(&mut headers, header::CACHE_CONTROL, keep_briefly(&site.parts.config));
        }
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
    if let Some(disposition) = media::disposition(&ask, plan.format, &target) {
        set(&mut headers, header::CONTENT_DISPOSITION, disposition);
    }
    if let Some(location) = plan.format.and_then(|_| ask.negotiated_location()) {
        set(&mut headers, header::CONTENT_LOCATION, location);
    }

    // An archive or a listing may grow when an exclusion ends, which takes no write.
    let place =
        place.filter(|_| public.is_some() && matches!(plan.content, Content::File { .. } | Content::Block { .. }));
    let ready = |bytes: Bytes| Source::Ready(bytes.slice(range.start as usize..range.end as usize));
    let (media, source) = match plan.content {
        Content::File { size, media, starts_open } => {
            let media = match media {
                Some(media) => media,
                None if starts_open => sniffed(site, &subject, target, size).await?,
                None => sniff::UNKNOWN.into(),
            };
            (media, Source::file(FileCursor::new(target, range)))
        }
        Content::Block { media, .. } => (media.into(), Source::Block(target, range)),
        Content::Made { media, bytes } => (media.into(), ready(bytes)),
        Content::Listing(bytes) => (media::HTML.into(), ready(bytes)),
        Content::Car(route, digest) => {
            // A cited blob may arrive meanwhile, and a private one must not slip into what a cache may keep.
            subject = public.unwrap_or(subject);
            let dups = if route.repeats == Repeats::Send { 'y' } else { 'n' };
            let media = format!("{}; version=1; order=dfs; dups={dups}", Format::Car.media());
            (media, Source::car(ask.root, route, digest))
        }
        Content::Tar(route, digest) => (Format::Tar.media().into(), Source::tar(route, digest)),
        Content::NeedsSlash => return Err(Failure::not_found()),
    };
    set(&mut headers, header::CONTENT_TYPE, media);
    let mut body = source.start(site, subject).await?;
    if let Some(place) = place.filter(|_| body.size_hint().exact().is_some()) {
        let bytes = to_bytes(body, usize::MAX).await.map_err(|_| Failure::unavailable("the file cannot be read"))?;
        site.shelf.put(place, &headers, &bytes);
        body = bytes.into();
    }
    Ok((status, headers, body).into_response())
}
