//! The pages' routes: each makes a sheet from one view, and says whether a cache may keep it.

use std::sync::Arc;

use axum::{
    Extension, Router,
    body::Body,
    extract::{RawQuery, State},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use http::{HeaderValue, StatusCode, header, request::Parts};
use maud::Markup;
use scrim_storage::{Error as StorageError, Paging, Subject, View};

use super::{
    ask::{Ask, wants_html},
    context::{Context, Made},
    document, feeds, frame, notices, search,
    sheet::{self, Sheet},
    sign_in,
};
use crate::{
    error::Error,
    http::Failure,
    web::{answers::Answers, site::Site, spaces::Spaces},
};

const SEARCH_RESULTS: usize = 20;

pub(in crate::web) fn routes() -> Router<Site> {
    let listing = |make| get(move |State(site), parts| listing(site, parts, make));
    Router::new()
        .route("/", get(page))
        .route("/{*path}", get(page))
        .layer(Extension(Arc::new(Answers::<Sheet>::default())))
        .route("/feed.xml", listing(feeds::feed as Make))
        .route("/robots.txt", listing(feeds::robots))
        .route("/sitemap.xml", listing(feeds::sitemap))
        .route("/hm/sign-in", get(invitation).post(enter))
        .route("/hm/sign-out", post(leave))
        .route("/hm/style.css", get(style))
}

type Make = fn(View<'_>, &Ask) -> Made<Sheet>;

/// One request, once its visitor is known.
struct Visit<'a> {
    site: &'a Site,
    parts: &'a Parts,
    ask: Arc<Ask>,
    subject: Subject,
}

impl<'a> Visit<'a> {
    fn of(site: &'a Site, parts: &'a Parts) -> Made<Self> {
        let (ask, subject) = Ask::read(site, parts)?;
        Ok(Self { site, parts, ask: Arc::new(ask), subject })
    }

    /// A sheet that a cache may keep if it is every anonymous visitor's, whatever their address.
    async fn shareable(&self, make: impl Fn(View<'_>, &Ask) -> Made<Sheet> + Clone + Send + 'static) -> Made<Response> {
        let read = |subject: Subject| {
            let (make, ask) = (make.clone(), self.ask.clone());
            let viewer = self.site.finders.of(subject.clone());
            async move { viewer.view(move |view| Ok((view.least_trusted_visitor(&subject)?, make(view, &ask)))).await }
        };
        let (stranger, sheet) = read(self.subject.clone()).await?;
        let sheet = sheet?;
        let shared = match stranger {
            _ if !self.subject.accounts.is_empty() => false,
            Some(stranger) => read(stranger).await?.1.is_ok_and(|theirs| theirs == sheet),
            None => true,
        };
        Ok(sheet.respond(self.site, &self.parts.headers, shared))
    }

    async fn markup(&self, make: impl FnOnce(&Context<'_>) -> Made<Markup> + Send + 'static) -> Made<Markup> {
        let ask = self.ask.clone();
        let work = move |view: View<'_>| Ok(Context::new(&view, &ask).and_then(|context| make(&context)));
        self.site.finders.of(self.subject.clone()).view(work).await?
    }

    /// A page that no cache keeps.
    async fn once(&self, make: impl FnOnce(&Context<'_>) -> Made<Markup> + Send + 'static) -> Made<Response> {
        Ok(Sheet::page(self.markup(make).await?).respond(self.site, &self.parts.headers, false))
    }

    /// A browser gets a failure as a page. A program gets it as on any other route.
    async fn explain(&self, failure: Failure) -> Response {
        if !wants_html(&self.parts.headers) {
            return sheet::guarded(self.site, failure.into_response());
        }
        let masked = match &failure {
            Failure::Node(Error::Storage(StorageError::Masked(masked))) => masked.clone(),
            _ => Vec::new(),
        };
        let mut cause = String::new();
        let mut response = failure.respond_with(|said| {
            said.clone_into(&mut cause);
            format!("{said}\n").into_response()
        });
        let status = response.status();
        let page = self.markup(move |context| match status {
            StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS => notices::masked(context, &masked),
            _ => notices::refused(context, status, &cause),
        });
        if let Ok(page) = page.await {
            *response.body_mut() = Body::from(page.into_string());
            response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(sheet::HTML));
        }
        sheet::guarded(self.site, response)
    }

    async fn finish(&self, answer: Made<Response>) -> Made<Response> {
        Ok(match answer {
            Ok(response) => response,
            Err(failure) => self.explain(failure).await,
        })
    }
}

async fn page(
    State(site): State<Site>,
    Extension(kept): Extension<Arc<Answers<Sheet>>>,
    parts: Parts,
) -> Made<Response> {
    let visit = Visit::of(&site, &parts)?;
    let make = move |view: View<'_>, ask: &Ask| {
        kept.get_or_make(view.stamp(), "page", format!("{ask:?}"), |_| document::sheet(&Context::new(&view, ask)?))
    };
    visit.finish(visit.shareable(make).await).await
}

/// These rest on the search index, which no stamp covers, so they are made anew each time.
async fn listing(site: Site, parts: Parts, make: Make) -> Made<Response> {
    let visit = Visit::of(&site, &parts)?;
    site.finders.of(visit.subject.clone()).catch_up().await?;
    visit.finish(visit.shareable(make).await).await
}

pub(in crate::web) async fn search_page(site: &Site, parts: &Parts) -> Made<Response> {
    let visit = Visit::of(site, parts)?;
    let answer = async {
        let ask = visit.ask.clone();
        let spaces = move |view: &View<'_>| Ok(Spaces::of(view, ask.within.as_deref(), ask.all_spaces)?);
        let mut subject = visit.subject.clone();
        subject.within = site.read(&subject, spaces).await?.tops;
        let mut paging = Paging::first(SEARCH_RESULTS);
        paging.page = visit.ask.get("page").filter(|page| !page.is_empty()).map(str::to_owned);
        paging.concealed = site.parts.concealed;
        let hits = site.finders.of(subject).search(visit.ask.get("q").unwrap_or_default(), paging).await?;
        visit.once(move |context| search::page(context, &hits)).await
    };
    visit.finish(answer.await).await
}

async fn invitation(State(site): State<Site>, parts: Parts) -> Made<Response> {
    let visit = Visit::of(&site, &parts)?;
    let answer = async {
        let account = sign_in::proof(&site, &visit.ask)?.map(|proof| proof.account);
        visit.once(move |context| sign_in::page(context, account)).await
    };
    visit.finish(answer.await).await
}

async fn enter(State(site): State<Site>, parts: Parts) -> Made<Response> {
    let visit = Visit::of(&site, &parts)?;
    visit.finish(sign_in::sign_in(&site, &parts, &visit.ask, visit.subject.clone()).await).await
}

async fn leave(State(site): State<Site>, parts: Parts) -> Made<Response> {
    let visit = Visit::of(&site, &parts)?;
    visit.finish(sign_in::sign_out(&site, &parts, &visit.ask)).await
}

async fn style(RawQuery(query): RawQuery) -> Response {
    let is_named = query.as_deref().and_then(|query| query.strip_prefix("v=")) == Some(&frame::STYLE_VERSION);
    let life = if is_named { "public, max-age=31536000, immutable" } else { "no-cache" };
    ([(header::CONTENT_TYPE, "text/css; charset=utf-8"), (header::CACHE_CONTROL, life)], frame::STYLE).into_response()
}
