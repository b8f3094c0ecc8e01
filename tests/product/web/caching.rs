//! What a cache may keep, and whose word counts for an address.

use super::{client::*, dags::*};
use crate::support::*;

#[test]
fn only_what_the_public_would_get_may_be_cached() {
    let (alice, open, secret) = (scene::key("alice"), [raw("open")], [raw("secret")]);
    let node = publishing(&["--cache-life", "5s"], &open);
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", &secret).blocks);
    let token = bearer(&node, &alice);
    let member = [("authorization", &*token)];
    for headers in [&[][..], &member] {
        let answer = ipfs(&node, open[0].cid(), headers).is(200);
        assert_eq!(
            (answer.header("cache-control"), answer.header("vary")),
            ("public, max-age=5", "Accept, Authorization")
        );
    }
    assert_eq!(ipfs(&node, secret[0].cid(), &member).is(200).header("cache-control"), "no-store");
    assert_eq!(
        ipfs(&node, secret[0].cid(), &[member[0], ("if-none-match", "*")]).is(304).header("cache-control"),
        "no-store"
    );
    assert_eq!(ipfs(&node, secret[0].cid(), &[]).is(404).header("cache-control"), "no-store");
    for path in ["/healthz", "/nowhere"] {
        assert_eq!(send(&node, "GET", path, &[], b"").header("cache-control"), "no-store");
    }
}

#[test]
fn a_cache_life_of_zero_forbids_caching_and_a_long_one_is_refused() {
    let file = [raw("open")];
    assert_eq!(
        ipfs(&publishing(&["--cache-life", "0"], &file), file[0].cid(), &[]).is(200).header("cache-control"),
        "no-store"
    );
    let flags = ["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0", "--cache-life", "2d"];
    Scrim::new().fails(1, &flags, "a day at most");
}

#[test]
fn only_the_operator_lets_a_public_file_be_cached_for_good() {
    let (alice, secret) = (scene::key("alice"), [raw("secret")]);
    let blocks = with_directory(&[("file", &raw("open"))]);
    let node = publishing(&["--cache-immutable"], &blocks);
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", &secret).blocks);
    for (rest, expected) in [
        ("/file", "public, max-age=29030400, immutable"),
        ("?format=raw", "public, max-age=29030400, immutable"),
        ("/", "public, max-age=604800, stale-while-revalidate=2678400"),
        ("?format=car", "public, max-age=60"),
        ("/absent", "no-store"),
    ] {
        assert_eq!(ipfs(&node, format!("{}{rest}", blocks[0].cid()), &[]).header("cache-control"), expected);
    }
    let own = ipfs(&node, secret[0].cid(), &[("authorization", &bearer(&node, &alice))]).is(200);
    assert_eq!(own.header("cache-control"), "no-store");
}

#[test]
fn a_file_that_some_address_may_not_read_is_cached_for_nobody() {
    let (alice, barred, other) = (scene::key("alice"), [raw("barred")], [raw("other")]);
    let node = publishing(&[], &barred);
    node.import(&Doc::new(&alice, "/other", Public).attach("other", &other).blocks);
    node.ok(&["exclude", "add", &scene::resource(&alice, "/page").to_string(), "--from", "192.0.2.0/24"]);
    assert_eq!(ipfs(&node, barred[0].cid(), &[]).is(200).header("cache-control"), "no-store");
    assert_eq!(ipfs(&node, other[0].cid(), &[]).is(200).header("cache-control"), "public, max-age=60");
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let (file, page) = ([raw("file")], scene::resource(&scene::key("alice"), "/page").to_string());
    let mut node = publishing(&["--trusted-proxy", "127.0.0.1", "--trusted-proxy", "10.0.0.0/8"], &file);
    node.ok(&["exclude", "add", &page, "--from", "192.0.2.0/24"]);
    let status = |node: &Scrim, hops: &str| ipfs(node, file[0].cid(), &[("x-forwarded-for", hops)]).status;
    for (hops, expected) in [
        ("198.51.100.1", 200),
        ("192.0.2.7", 404),
        ("::ffff:192.0.2.7", 404),
        ("198.51.100.1, 192.0.2.7:4711, 10.1.1.1", 404),
        ("nonsense, 192.0.2.7, 198.51.100.1", 200),
        ("198.51.100.1, unknown", 400),
    ] {
        assert_eq!(status(&node, hops), expected, "{hops}");
    }
    node.kill();
    node.start(&[]);
    assert_eq!(status(&node, "192.0.2.7"), 200);
    node.ok(&["exclude", "add", &page, "--from", "127.0.0.1"]);
    assert_eq!(status(&node, "198.51.100.1"), 404);
    node.fails(2, &["serve", "--trusted-proxy", "proxy.example"], "not an address");
}

#[test]
fn a_file_that_was_just_sent_is_gone_once_it_is_taken_down() {
    let (alice, file) = (scene::key("alice"), [raw("open")]);
    let (node, cid) = (publishing(&[], &file), file[0].cid().to_string());
    let page = scene::resource(&alice, "/page").to_string();
    let thrice = |status: u16| (0..3).for_each(|_| _ = ipfs(&node, &cid, &[]).is(status));
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    for target in [&cid, &page] {
        thrice(200);
        node.ok(&["mask", "set", "notice", "restricted", target]);
        thrice(451);
        node.ok(&["mask", "set", "notice", "visible", target]);
    }
    thrice(200);
    node.import(&Doc { generation: 2, ..Doc::new(&alice, "/page", Private) }.write("withdrawn").blocks);
    thrice(404);
}

#[test]
fn a_file_that_was_just_sent_changes_no_other_answer() {
    let (alice, open, secret) = (scene::key("alice"), [raw("open")], [raw("secret")]);
    let mallory = scene::key("mallory");
    let node = publishing(&[], &open);
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", &secret).blocks);
    node.ok(&["exclude", "add", &scene::resource(&alice, "/page").to_string(), "--from", &account(&mallory)]);
    let [member, excluded] = [&alice, &mallory].map(|who| bearer(&node, who));
    let [open, secret] = [&open, &secret].map(|file| file[0].cid());
    for _ in 0..3 {
        assert_eq!(ipfs(&node, open, &[]).is(200).text(), "open");
        assert_eq!(ipfs(&node, open, &[("range", "bytes=1-2")]).is(206).text(), "pe");
        let block = ipfs(&node, open, &[("accept", "application/vnd.ipld.raw")]).is(200);
        assert_eq!(block.header("content-type"), "application/vnd.ipld.raw");
        ipfs(&node, open, &[("if-none-match", "*")]).is(304);
        ipfs(&node, open, &[("service-worker", "script")]).is(400);
        ipfs(&node, open, &[("authorization", &excluded)]).is(404);
        ipfs(&node, secret, &[("authorization", &member)]).is(200);
        ipfs(&node, secret, &[]).is(404);
    }
}
