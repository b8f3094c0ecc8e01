//! Replicas, over a copy of the index that the test ships.

use std::os::unix::fs::FileExt;

use super::*;

fn primary() -> Scrim {
    Scrim::serving(&["--heartbeat", "100ms"])
}

/// Writes the primary's pages over the replica's under SQLite's exclusive lock, and leaves the change counter as it
/// was, which is all that a follower can count on.
fn ship(primary: &Scrim, replica: &Scrim) {
    let (copy, index) = (replica.path("copy.db"), replica.path("data/index.db"));
    _ = fs::remove_file(&copy);
    rusqlite::Connection::open(primary.path("data/index.db"))
        .unwrap()
        .execute("VACUUM INTO ?", [copy.to_str()])
        .unwrap();
    let mut pages = fs::read(copy).unwrap();
    pages[24..40].fill(0);
    if !index.exists() {
        return drop(replica.write("data/index.db", pages));
    }
    let (file, lock) =
        (fs::File::options().write(true).open(&index).unwrap(), rusqlite::Connection::open(&index).unwrap());
    lock.execute_batch("PRAGMA busy_timeout = 60000; BEGIN EXCLUSIVE").unwrap();
    file.write_all_at(&pages, 0).and_then(|()| file.set_len(pages.len() as u64)).unwrap();
}

fn replica_of(primary: &Scrim, stale_after: &str) -> Scrim {
    let mut replica = Scrim::new();
    ship(primary, &replica);
    let mut serve =
        replica.command(&["--json", "serve", "--replica", "--http", "127.0.0.1:0", "--stale-after", stale_after]);
    replica.start_with(&mut serve);
    replica
}

#[test]
fn a_replica_serves_as_its_primary_does_and_notices_masks_and_exclusions() {
    let (primary, [film, secret]) = (primary(), ["film", "secret"].map(|name| scene::file(name, 100_000)));
    let private = Doc::new(&primary.add_key("alice"), "/b", Private).attach("hush", &secret);
    primary.import(&[published("/a", &film).blocks, private.blocks].concat());
    let replica = replica_of(&primary, "1h");
    assert_eq!((&replica.ready["peer_id"], &replica.ready["addrs"]), (&primary.ready["peer_id"], &json!([])));
    assert_eq!(fetch(&replica, &film).0, 503, "the block is on the primary's disk alone");
    primary.ok(&["offload", &folder_url(&primary, "bucket")]);
    ship(&primary, &replica);
    eventually("it reads the object store", || fetch(&replica, &film) == (200, scene::file_content("film", 100_000)));
    let token = primary.ok(&["token", "--key", "alice"]);
    assert_eq!(fetch(&replica, &secret).0, 404);
    assert_eq!(get(&replica, &format!("/ipfs/{}", name(&secret)), token["token"].as_str()).0, 200);
    let blob = format!("/api/GetCID?cid={}", name(&film));
    assert_eq!(get(&replica, &blob, None).0, 200);
    let shows = |path: &str, token: Option<&str>| {
        let (_, answer) =
            get(&replica, &format!("/api/Resource?id={}", scene::resource(&scene::key("alice"), path)), token);
        answer.starts_with(br#"{"json":{"type":"document""#)
    };
    assert_eq!([shows("/a", None), shows("/b", token["token"].as_str()), shows("/b", None)], [true, true, false]);
    assert_eq!(client().post(format!("{}/api/PublishBlobs", replica.http())).send().unwrap().status(), 503);
    mask(&primary, &name(&film));
    ship(&primary, &replica);
    assert_eq!((fetch(&replica, &film).0, get(&replica, &blob, None).0), (451, 451));
    primary.lines(&[
        "exclude",
        "add",
        &scene::resource(&scene::key("alice"), "/a").to_string(),
        "--from",
        "127.0.0.0/8",
    ]);
    ship(&primary, &replica);
    assert_eq!((fetch(&replica, &film).0, shows("/a", None)), (404, false));
}

#[test]
fn a_replica_that_does_not_hear_from_its_primary_stops_serving() {
    let (primary, file) = (primary(), scene::file("logo", 50));
    primary.import(&published("/a", &file).blocks);
    let replica = replica_of(&primary, "2s");
    eventually("it fails its health check", || get(&replica, "/healthz", None).0 == 503);
    assert_eq!(fetch(&replica, &file).0, 503);
    eventually("it serves again", || {
        ship(&primary, &replica);
        get(&replica, "/healthz", None).0 == 200 && fetch(&replica, &file).0 == 200
    });
}

#[test]
fn nothing_writes_to_a_replica_whether_or_not_it_serves() {
    let (mut primary, doc) = (primary(), published("/a", &scene::file("logo", 50)));
    primary.import(&doc.blocks);
    let mut replica = replica_of(&primary, "1h");
    let (before, car) =
        (fs::read(replica.path("data/index.db")).unwrap(), replica.write("in.car", scene::archive(&doc.blocks)));
    for _ in ["serving", "stopped"] {
        let sync = ["sync", &doc.resource.to_string(), "--peer", primary.address()];
        for write in [&["import", &car][..], &["mask", "new", "a", "--reason", "b"], &["mirror"], &["recall"], &sync] {
            replica.fails(1, write, "read-only replica");
        }
        replica.fails(1, &["key", "new", "alice"], "replica");
        assert_eq!(replica.blobs(&[]), cids(&[&doc.blocks]));
        replica.kill();
    }
    assert!(fs::read(replica.path("data/index.db")).unwrap() == before);
    assert!(listing(&replica, "data").iter().all(|name| !name.contains("key")));
    replica.fails(1, &["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0"], "give --replica");
    primary.kill();
    primary.fails(1, &["serve", "--replica", "--http", "127.0.0.1:0"], "it is a primary's folder");
}
