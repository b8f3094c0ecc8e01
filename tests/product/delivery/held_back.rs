//! What a push keeps back, and what a pull may not have been given, is said with what would change it.

use scrim_proto::blob::Role;

use super::*;
use crate::sync::{alices_site, alices_space, device};

#[test]
fn a_push_says_that_it_kept_private_blobs_back_and_its_advice_works() {
    let (space, mut owner, mut writer) = (alices_space(""), device(&["alice"]), device(&["bob"]));
    for node in [&mut owner, &mut writer] {
        node.import(&[&space.public[..], &space.plan.blocks].concat());
        node.start(&[]);
    }
    let edit = publish(&writer, "bob", "/plan", "Edited", &["--space", &space.root, "--replace"]);
    let push = ["push", &space.plan.resource.to_string(), "--peer", owner.address(), "--prove"];
    let ran = writer.run(&push);
    let held_back = format!("{} private blobs held back", space.plan.blocks.len() + 2);
    assert!(ran.code == 0 && ran.stderr.contains(&held_back) && !has(&owner, &edit), "{ran:?}");
    owner.ok(&advised(&ran.stderr));
    assert!(has(&owner, &edit));
    assert_eq!(writer.run(&push).stderr, "", "the owner has proved her account now");
}

#[test]
fn a_push_says_that_a_mask_kept_blobs_back() {
    let (space, peer, node) = (alices_space(""), Scrim::serving(&[]), Scrim::new());
    node.import(&space.public);
    node.lines(&["mask", "new", "poster", "--reason", "A claim"]);
    node.lines(&["mask", "set", "poster", "restricted", &scene::file("poster", 300_000)[0].cid().to_string()]);
    let ran = node.run(&["push", &format!("{}/news", space.root), "--peer", peer.address()]);
    assert!(ran.code == 0 && ran.stderr.contains("3 blobs held back by a mask"), "{ran:?}");
    assert_eq!(node.run(&advised(&ran.stderr)).lines()[0]["allowed"], false);
}

#[test]
fn a_pull_says_when_it_may_have_had_only_public_blobs() {
    let ((site, space), other, alice) = (alices_site(&[]), Scrim::serving(&[]), scene::key("alice"));
    other.import(&space.public);
    site.import(&[
        scene::grant(&alice, scene::key("carol").principal(), Role::Writer, "/blog"),
        scene::grant(&alice, scene::key("phone").principal(), Role::Agent, ""),
    ]);
    for (key, peer, code, words) in [
        ("mallory", &site, json!("no_member"), "`scrim key import`"),
        ("bob", &other, json!("not_proved"), "--prove"),
        ("carol", &site, json!("outside_path"), "a grant with no path"),
        ("phone", &site, json!(null), ""),
        ("alice", &site, json!(null), ""),
    ] {
        let node = device(&[key]);
        node.ok(&["join", &space.root]);
        let ran = node.run(&["sync", &space.root, "--recursive", "--peer", peer.address()]);
        assert!(ran.lines()[0]["public_only"] == code && ran.stderr.contains(words), "{key}: {ran:?}");
        assert_eq!(ran.stderr.contains("public") || ran.stderr.contains("private"), !code.is_null(), "{key}: {ran:?}");
    }
}

#[test]
fn a_sync_of_a_space_without_recursive_says_that_it_took_the_home_document_alone() {
    let ((site, space), node) = (alices_site(&[]), device(&[]));
    let names_the_flag =
        |args: &[&str]| node.run(&[&["sync", "--peer", site.address()], args].concat()).stderr.contains("--recursive");
    assert!(names_the_flag(&[&space.root]));
    assert!(!names_the_flag(&[&format!("{}/news", space.root)]) && !names_the_flag(&[&space.root, "--recursive"]));
}
