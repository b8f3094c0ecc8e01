//! A member's browser reads private pages, and nothing else gains by its cookie.

use scrim_proto::blob::Role;

use super::*;

/// The path and query of a new link.
fn link(node: &Scrim, key: &str) -> String {
    let made = node.ok(&["token", "--key", key, "--link", node.http()]);
    made["link"].as_str().unwrap().strip_prefix(node.http()).unwrap().to_owned()
}

fn post(node: &Scrim, path: &str, headers: Headers<'_>) -> Answer {
    send(node, "POST", path, &[&[HOST], headers].concat(), b"")
}

fn cookie_of(answer: &Answer) -> String {
    answer.header("set-cookie").split(';').next().unwrap().to_owned()
}

/// Alice's site, with a private page and its file, which Bob may read.
struct Team {
    node: Scrim,
    file: String,
    grant: Block,
}

fn team(flags: &[&str]) -> Team {
    let (node, alice) = site(flags);
    let [bob, carol] = [node.add_key("bob"), scene::key("carol")];
    let file = scene::file("plan", 50);
    let plan = Doc::new(&alice, "/team", Private).attach("the secret plan", &file);
    let grant = scene::grant(&alice, bob.principal(), Role::Writer, "/team");
    let elsewhere = scene::grant(&alice, carol.principal(), Role::Writer, "/other");
    let profiles = [profile(&alice, "Alice"), profile(&bob, "Bob"), profile(&carol, "Carol")];
    import(&node, &[&plan], &[&profiles[..], &[grant.clone(), elsewhere]].concat());
    Team { node, file: format!("/ipfs/{}", file[0].cid()), grant }
}

#[test]
fn a_link_signs_one_browser_in_until_it_signs_out() {
    let Team { mut node, file, .. } = team(&[]);
    let first = link(&node, "bob");
    let invitation = visit(&node, &first, &[]).is(200);
    has(&invitation.text(), &["Bob", &format!("method=\"post\" action=\"{first}\"")]);
    assert_eq!([invitation.header("set-cookie"), invitation.header("cache-control")], ["", "no-store"]);
    let entered = post(&node, &first, &[("origin", "http://site.example")]).is(303);
    assert!(entered.header("set-cookie").ends_with("; Path=/; Max-Age=604800; HttpOnly; SameSite=Lax"));
    has(&post(&node, &first, &[]).is(403).text(), &["has been used"]);

    let cookie = cookie_of(&entered);
    let browser = [("cookie", &*format!("theme=dark; {cookie}"))];
    let private = visit(&node, "/team", &browser).is(200);
    has(&private.text(), &["noindex", "Sign out", "This page is private.", "Alice", "Bob", "the secret plan"]);
    lacks(&private.text(), &["Carol", "og:title"]);
    assert_eq!([private.header("cache-control"), private.header("etag")], ["no-store", ""]);
    assert_eq!(visit(&node, &file, &browser).is(200).header("cache-control"), "no-store");
    has(&visit(&node, "/search?q=secret", &browser).text(), &["1 result", "Private"]);
    for list in ["/sitemap.xml", "/feed.xml"] {
        lacks(&visit(&node, list, &browser).is(200).text(), &["team"]);
    }
    visit(&node, "/team", &[]).is(404);

    assert!(post(&node, "/hm/sign-out", &browser).is(303).header("set-cookie").contains("Max-Age=0"));
    visit(&node, "/team", &browser).is(404);
    node.kill();
    node.start(&[]);
    post(&node, &first, &[]).is(403);
    post(&node, &link(&node, "bob"), &[]).is(303);
}

#[test]
fn the_cookie_only_reads_only_for_this_origin_and_only_while_its_account_may() {
    let Team { node, file, grant } = team(&[]);
    let link = link(&node, "bob");
    let foreign = [
        ("sec-fetch-site", "same-site"),
        ("sec-fetch-site", "cross-site"),
        ("origin", "http://site.example:81"),
        ("origin", "null"),
    ];
    foreign.iter().for_each(|header| drop(post(&node, &link, &[*header]).is(403)));
    let cookie = cookie_of(&post(&node, &link, &[]).is(303));
    let cookie = ("cookie", cookie.as_str());
    for header in foreign {
        post(&node, "/hm/sign-out", &[cookie, header]).is(403);
        for path in ["/team", &file] {
            visit(&node, path, &[cookie, header]).is(404);
        }
    }
    for path in ["/team", &file] {
        let answer = visit(&node, path, &[cookie, ("sec-fetch-site", "same-origin")]).is(200);
        let sharing = ["access-control-allow-origin", "cross-origin-resource-policy"].map(|name| answer.header(name));
        assert_eq!(sharing, ["", "same-origin"]);
    }
    let arriving = |place| [cookie, foreign[1], ("sec-fetch-mode", "navigate"), ("sec-fetch-dest", place)];
    assert_eq!(
        visit(&node, "/team", &arriving("document")).is(200).header("cross-origin-opener-policy"),
        "same-origin"
    );
    visit(&node, "/team", &arriving("iframe")).is(404);
    visit(&node, &file, &arriving("document")).is(404);

    post(&node, "/files", &[("authorization", &bearer(&node, &scene::key("bob")))]).is(201);
    post(&node, "/files", &[cookie]).is(401);
    let proof = link.split_once('=').unwrap().1;
    post(&node, "/files", &[("authorization", &format!("Bearer {proof}"))]).is(401);

    node.import(&[scene::revoke(&scene::key("alice"), &grant)]);
    visit(&node, "/team", &[cookie]).is(404);
}

#[test]
fn only_a_member_signs_in_and_over_tls_the_cookie_is_for_tls_alone() {
    let Team { node, .. } = team(&["--trusted-proxy", "127.0.0.1"]);
    let site = node.ready["peer_id"].as_str().unwrap().parse().unwrap();
    let life = std::time::Duration::from_secs(600);
    let strangers =
        scrim_node::serve::SignInLink::sign(&scene::key("mallory"), site, "http://site.example", life).unwrap();
    has(
        &post(&node, strangers.to_string().strip_prefix("http://site.example").unwrap(), &[]).is(403).text(),
        &["not a member"],
    );
    let link = link(&node, "bob");
    has(&visit(&node, &link[..link.len() - 9], &[]).is(403).text(), &["not whole"]);
    node.fails(2, &["token", "--key", "bob", "--link", "site.example"], "expected a URL");

    let tls = ("x-forwarded-proto", "https");
    let entered = post(&node, &link, &[tls, ("origin", "https://site.example")]).is(303);
    assert!(entered.header("set-cookie").ends_with("; Secure"));
    let cookie = cookie_of(&entered);
    visit(&node, "/team", &[tls, ("cookie", &cookie)]).is(200);
    visit(&node, "/team", &[tls, ("cookie", cookie.strip_prefix("__Host-").unwrap())]).is(404);
}

#[test]
fn a_private_page_says_when_it_has_readers_whom_it_cannot_name() {
    let alice = scene::key("alice");
    let Team { mut node, .. } = team(&[]);
    let dave = scene::key("dave");
    node.import(&[scene::grant(&alice, dave.principal(), Role::Writer, "")]);
    let as_dave = |node: &Scrim| visit(node, "/team", &[("authorization", &bearer(node, &dave))]).is(200).text();
    has(&as_dave(&node), &["This page is private.", &account(&dave), "and their devices. "]);

    node.kill();
    node.start(&["--collection", &format!("site.example={}", scene::resource(&alice, "/team"))]);
    lacks(&as_dave(&node), &[&account(&dave)]);
    has(&as_dave(&node), &["This page is private.", "the members of the wider space"]);
}
