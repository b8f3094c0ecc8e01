//! Subscriptions, and devices that sync without a server.

use crate::{
    support::*,
    sync::{alices_site, alices_space, device},
};

#[track_caller]
fn comes_to_hold(node: &Scrim, blocks: &[Block]) {
    eventually("the blobs arrive", || node.blobs(&[]).is_superset(&cids(&[blocks])));
}

#[test]
fn a_subscriber_follows_its_site_through_restarts_of_both() {
    let ((mut site, space), mut laptop, mut stranger) = (alices_site(&[]), device(&["bob"]), device(&[]));
    for node in [&mut laptop, &mut stranger] {
        // The home document is all that it knows; the site comes from that.
        node.import(&space.public[..3]);
        node.ok(&["subscribe", &space.root]);
        node.start(&[]);
    }
    comes_to_hold(&laptop, &space.plan.blocks);

    let flags = [
        "--listen",
        site.address().split("/p2p/").next().unwrap(),
        "--http",
        site.http().trim_start_matches("http://"),
    ]
    .map(str::to_owned);
    site.kill();
    eventually("the error shows", || laptop.ok(&["status"])["subscriptions"][0]["error"].is_string());
    site.start(&flags.each_ref().map(String::as_str));
    let plan = space.plan.write("After the site's restart");
    site.import(&plan.blocks);
    comes_to_hold(&laptop, &plan.blocks);

    laptop.kill();
    laptop.start(&[]);
    let (plan, news) =
        (plan.write("After the laptop's"), Doc::new(&scene::key("alice"), "/more", Public).write("For everyone"));
    site.import(&[&plan.blocks[..], &news.blocks].concat());
    comes_to_hold(&laptop, &plan.blocks);
    comes_to_hold(&stranger, &news.blocks);
    assert_eq!(stranger.blobs(&[]), cids(&[&space.public, &news.blocks]));
    eventually("the status shows the sync", || laptop.ok(&["status"])["subscriptions"][0]["synced"].is_string());
    assert_eq!(laptop.ok(&["status"])["peers"][0]["shown"], json!([account(&scene::key("bob"))]));

    laptop.ok(&["unsubscribe", &space.root]);
    assert_eq!(laptop.ok(&["status"])["subscriptions"], json!([]));
}

/// Alice's and Bob's devices, with no site, each subscribed to the other by the address that `reach` gives.
fn sync_directly(flags: &[&str], reach: impl Fn(&Scrim) -> String) {
    let (space, mut devices) = (alices_space(""), [device(&["alice"]), device(&["bob"])]);
    devices.iter_mut().for_each(|node| node.start(flags));
    let [alices, bobs] = &devices;
    alices.import(&[&space.public[..], &space.plan.blocks].concat());
    bobs.ok(&["subscribe", &space.root, "--peer", &reach(alices)]);
    // Bob's device is reached over the connection that it opens.
    alices.ok(&["subscribe", &space.root, "--peer", bobs.ready["peer_id"].as_str().unwrap()]);
    comes_to_hold(bobs, &space.plan.blocks);
    let edited = Doc { author: scene::key("bob"), ..space.plan }.attach("Bob's part", &scene::file("part", 300_000));
    bobs.import(&edited.blocks);
    comes_to_hold(alices, &edited.blocks);
    for (node, other, name) in [(alices, bobs, "bob"), (bobs, alices, "alice")] {
        let peers = node.ok(&["status"])["peers"].take();
        let peer = peers.as_array().unwrap().iter().find(|peer| peer["id"] == other.ready["peer_id"]).unwrap();
        assert_eq!(peer["proved"], json!([account(&scene::key(name))]));
    }
}

#[test]
fn two_members_devices_sync_private_blobs_directly() {
    sync_directly(&[], |node| node.address().to_owned());
}

#[test]
fn two_devices_meet_through_a_relay_that_learns_nothing() {
    let relay = Scrim::serving(&["--relay-server"]);
    sync_directly(&["--relay", relay.address()], |node| {
        let relayed = || {
            node.ok(&["status"])["addrs"]
                .as_array()
                .unwrap()
                .iter()
                .filter_map(Value::as_str)
                .find(|address| address.contains("/p2p-circuit/"))
                .map(str::to_owned)
        };
        eventually("the relay takes the reservation", || relayed().is_some());
        relayed().unwrap()
    });
    assert_eq!(relay.ok(&["status"])["blobs"], 0);
}

#[test]
fn a_peer_to_stay_connected_to_is_shown_no_account() {
    let (peer, mut laptop) = (Scrim::serving(&[]), device(&["alice"]));
    laptop.start(&["--peer", peer.address()]);
    eventually("it connects", || peer.ok(&["status"])["peers"][0]["id"] == laptop.ready["peer_id"]);
    assert_eq!(peer.ok(&["status"])["peers"][0]["proved"], json!([]));
}
