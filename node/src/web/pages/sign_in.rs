//! Signing in and out.

use axum::response::{IntoResponse, Response};
use http::{StatusCode, header, request::Parts};
use maud::{Markup, html};
use scrim_proto::{Millis, Principal};
use scrim_storage::{Subject, now};

use super::{
    ask::Ask,
    context::{Context, Made},
    notices::notice,
    people,
};
use crate::{
    http::Failure,
    tasks::blocking,
    web::{cookie, sessions::Sessions, sign_in_link::Proof, site::Site, visitor},
};

fn forbidden(cause: &'static str) -> Failure {
    Failure::new(StatusCode::FORBIDDEN, cause)
}

/// What the request's link proves, if it has one.
pub(super) fn proof(site: &Site, ask: &Ask) -> Made<Option<Proof>> {
    ask.get("proof").map(|text| Proof::check(text, &site.parts.peer_id, now()).map_err(forbidden)).transpose()
}

/// Opening a link only asks, so that a chat's preview of it does not use it up.
pub(super) fn page(context: &Context<'_>, account: Option<Principal>) -> Made<Markup> {
    let body = html! {
        @if let Some(account) = account {
            p { "This browser will read the private pages that are open to " (people::named(context, account)?) "." }
            p { "It can change nothing, and stays signed in for a week at most. The link works once." }
            form method="post" action={ "/hm/sign-in" (context.ask.query()) } { button.button autofocus { "Sign in" } }
        } @else {
            p {
                "Members can read this site's private pages. Where you keep your key, ask for a link, and open it here:"
            }
            div.listing { pre tabindex="0" { code { "scrim token --key NAME --link " (context.ask.origin) } } }
        }
    };
    notice(context, "Sign in", body)
}

/// No other origin signs a browser in as someone else, or out.
fn require_own_form(parts: &Parts, ask: &Ask) -> Made<()> {
    cookie::is_from_here(&parts.headers, &ask.origin)
        .then_some(())
        .ok_or(forbidden("only this site's own pages may ask for this"))
}

fn to_front_page(site: &Site, parts: &Parts, value: &str, life: Millis) -> Response {
    let mut response = (StatusCode::SEE_OTHER, [(header::LOCATION, "/")]).into_response();
    let line = cookie::set(value, life, visitor::is_secure(parts, &site.parts.config));
    response.headers_mut().extend(line.map(|line| (header::SET_COOKIE, line)));
    response
}

fn end_session(site: &Site, parts: &Parts) {
    if let Some(value) = cookie::read(&parts.headers, visitor::is_secure(parts, &site.parts.config)) {
        site.sessions.end(value);
    }
}

pub(super) async fn sign_in(site: &Site, parts: &Parts, ask: &Ask, mut subject: Subject) -> Made<Response> {
    require_own_form(parts, ask)?;
    let proof =
        proof(site, ask)?.ok_or_else(|| Failure::bad_request("the request has no `proof`: open a sign-in link"))?;
    if site.parts.network.is_none() {
        return Err(Failure::unavailable("this node is a read-only replica: sign in at its primary"));
    }
    // Anyone can make a key, so only members take room in the table of sessions.
    subject.accounts = [proof.account].into();
    let gate = site.parts.gate.clone();
    if !blocking(move || gate.may_upload(&subject)).await? {
        return Err(forbidden("this link's account is not a member of a space of this site"));
    }
    let value = site.sessions.begin(proof.account, proof.issued, now()).map_err(forbidden)?;
    end_session(site, parts);
    Ok(to_front_page(site, parts, &value, Sessions::LIFE))
}

pub(super) fn sign_out(site: &Site, parts: &Parts, ask: &Ask) -> Made<Response> {
    require_own_form(parts, ask)?;
    end_session(site, parts);
    Ok(to_front_page(site, parts, "", 0))
}
