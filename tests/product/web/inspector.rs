//! Who reaches the operator's listener. The page itself is tested in `tests/browser`.

use super::client::*;
use crate::support::*;

fn secret(node: &Scrim) -> String {
    format!("Bearer {}", node.ready["inspector"].as_str().unwrap().split_once("#token=").unwrap().1)
}

fn admin(node: &Scrim, path: &str, headers: Headers<'_>) -> Answer {
    Answer::of(open("GET", &format!("{}{path}", node.ready["admin"].as_str().unwrap()), headers, b""))
}

#[test]
fn the_inspector_needs_this_runs_token_and_a_loopback_host() {
    let (alice, flags) = (scene::key("alice"), ["--admin", "127.0.0.1:0"]);
    let (mut node, doc) = (Scrim::serving(&flags), Doc::new(&alice, "/secret", Private).write("secret"));
    node.import(&doc.blocks);
    let old = secret(&node);
    node.kill();
    node.start(&flags);
    let (token, why) = (secret(&node), format!("/api/why?cid={}", doc.head));
    for path in ["/api/overview", "/api/documents", "/api/blobs", "/api/masks", &why] {
        admin(&node, path, &[]).is(401);
        admin(&node, path, &[("authorization", &old)]).is(401);
        admin(&node, path, &[("authorization", &bearer(&node, &alice))]).is(401);
        admin(&node, path, &[("authorization", &token), ("host", "localhost.example")]).is(403);
        let answer = admin(&node, path, &[("authorization", &token), ("host", "localhost:1")]).is(200);
        assert_eq!((answer.header("cache-control"), answer.header("access-control-allow-origin")), ("no-store", ""));
        send(&node, "GET", path, &[("authorization", &token)], b"").is(401);
        send(&node, "GET", path, &[], b"").is(404);
    }
    assert!(admin(&node, "/metrics", &[]).is(200).text().contains("scrim_peers"));
    admin(&node, "/metrics", &[("host", "rebound.example")]).is(403);
}

#[test]
fn a_long_chain_is_drawn_by_its_ends() {
    let (alice, node) = (scene::key("alice"), Scrim::serving(&["--admin", "127.0.0.1:0"]));
    let doc = (0..150)
        .fold(Doc::new(&alice, "/long", Private), |doc, n| doc.change(vec![scene::attribute("n", &n.to_string())]));
    let doc = doc.publish();
    node.import(&doc.blocks);
    let ask = |path: &str| admin(&node, path, &[("authorization", &secret(&node))]).is(200).json();
    let why = ask(&format!("/api/why?cid={}&as={}", doc.genesis, account(&alice)));
    let chain = why["records"][0]["chain"].as_array().unwrap();
    assert_eq!((&why["allowed"], &why["partial"]), (&json!(true), &json!(true)));
    assert_eq!((chain.len(), &chain[10]["link"]), (20, &json!("132 more blobs")));
    assert_eq!(why["nodes"].as_array().unwrap().len(), 60);
    assert_eq!(ask("/api/blobs")["next"], 100);
    assert_eq!(ask("/api/blobs?skip=100")["items"].as_array().unwrap().len(), 52);
}
