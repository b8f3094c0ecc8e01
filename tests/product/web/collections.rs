//! Several sites from one index.

use super::{client::*, dags::*};
use crate::support::*;

#[test]
fn a_host_serves_its_own_resources_and_nothing_else_exists_there() {
    let (alice, bob) = (scene::key("alice"), scene::key("bob"));
    let (a, b) = (account(&alice), account(&bob));
    let sites =
        [format!("Docs.Example=hm://{a}/docs"), format!("docs.example=hm://{a}/help"), format!("bob.example=hm://{b}")];
    let mut flags: Vec<&str> = sites.iter().flat_map(|site| ["--collection", site]).collect();
    flags.extend(["--host", &a, "--host", &b]);
    let mut node = Scrim::serving(&flags);
    let places = [(&alice, "/docs/intro"), (&alice, "/help"), (&alice, "/docs-old"), (&bob, "/blog")];
    let files = places.map(|(_, path)| raw(path));
    let statuses =
        |node: &Scrim, headers: Headers<'_>| files.each_ref().map(|file| ipfs(node, file.cid(), headers).status);
    assert_eq!(statuses(&node, &[("host", "docs.example")]), [404; 4]);
    for ((key, path), file) in places.iter().zip(&files) {
        node.import(&Doc::new(key, path, Public).attach("text", std::slice::from_ref(file)).blocks);
    }
    assert_eq!(statuses(&node, &[("host", "docs.example")]), [200, 200, 404, 404]);
    assert_eq!(statuses(&node, &[("host", "BOB.example.:8080")]), [404, 404, 404, 200]);
    assert_eq!(
        statuses(&node, &[("host", "bob.example"), ("authorization", &bearer(&node, &alice))]),
        [404, 404, 404, 200]
    );
    assert_eq!(statuses(&node, &[("host", "other.example"), ("x-forwarded-host", "bob.example")]), [404; 4]);
    let host = [("host", "bob.example")];
    assert_eq!(ipfs(&node, files[0].cid(), &host), ipfs(&node, raw("absent").cid(), &host));

    let found = |host| send(&node, "GET", "/search?q=text", &[("host", host)], b"").json()["total"].take();
    assert_eq!(["docs.example", "bob.example", "other.example"].map(found), [2, 1, 0]);

    let registered =
        |host| send(&node, "GET", "/hm/api/config", &[("host", host)], b"").json()["registeredAccountUid"].take();
    assert_eq!([registered("bob.example"), registered("other.example")], [json!(b), json!("")]);
    let token = bearer(&node, &alice);
    let upload = |host| send(&node, "POST", "/files", &[("host", host), ("authorization", &token)], b"new").status;
    assert_eq!([upload("docs.example"), upload("bob.example")], [201, 403]);

    node.kill();
    let fallback = format!("*=hm://{a}/help");
    node.start(&[&flags[..], &["--collection", &fallback, "--trusted-proxy", "127.0.0.1"]].concat());
    assert_eq!(statuses(&node, &[("host", "other.example")]), [404, 200, 404, 404]);
    assert_eq!(statuses(&node, &[("x-forwarded-host", "docs.example, bob.example")]), [404, 404, 404, 200]);
    assert!(ipfs(&node, files[1].cid(), &[]).is(200).header("vary").contains("X-Forwarded-Host"));
}

#[test]
fn a_malformed_collection_is_wrong_usage() {
    let (node, space) = (Scrim::new(), account(&scene::key("alice")));
    node.fails(2, &["serve", "--collection", "docs.example"], "it has no `=`");
    node.fails(2, &["serve", "--collection", &format!("https://docs.example=hm://{space}")], "no scheme or port");
}
