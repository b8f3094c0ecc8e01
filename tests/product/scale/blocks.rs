//! Large blocks in an object store.

use super::{server::Server, *};

const SIZE: usize = 4 * (256 << 10);

/// A node whose one file has four chunks, all in the folder `bucket`.
fn offloaded(cache: &str) -> (Scrim, Vec<Block>) {
    let (node, file) = (Scrim::new(), scene::file("film", SIZE));
    node.import(&published("/a", &file).blocks);
    let moved = node.ok(&["offload", &folder_url(&node, "bucket"), "--cache", cache]);
    assert_eq!((&moved["moved"], &moved["local"], &moved["remote"]), (&json!(4), &json!(0), &json!(4)));
    (node, file)
}

#[test]
fn blocks_move_out_and_back_and_read_the_same() {
    let (mut node, file) = offloaded("600KiB");
    assert_eq!(listing(&node, "data/blocks"), [].into());
    assert_eq!(node.ok(&["check"])["problems"], 0);
    assert_eq!(listing(&node, "data/block-cache").len(), 2, "the cache keeps to its bound");
    node.fails(1, &["offload", &folder_url(&node, "other")], "run `scrim recall` first");
    node.start(&[]);
    assert_eq!(fetch(&node, &file), (200, scene::file_content("film", SIZE)));
    assert_eq!(node.ok(&["recall"])["moved"], 4);
    fs::remove_dir_all(node.path("bucket")).unwrap();
    fs::remove_dir_all(node.path("data/block-cache")).unwrap();
    assert_eq!(node.ok(&["check"])["problems"], 0);
}

#[test]
fn wrong_bytes_in_the_store_are_an_error_and_in_the_cache_are_replaced() {
    let (node, _) = offloaded("1GiB");
    let spoil =
        |folder| listing(&node, folder).iter().for_each(|key| drop(node.write(&format!("{folder}/{key}"), "x")));
    node.ok(&["check"]);
    spoil("data/block-cache");
    node.ok(&["check"]);
    spoil("bucket");
    node.ok(&["check"]);
    spoil("data/block-cache");
    node.fails(1, &["export", "all.car"], "the object store returned other bytes");
}

#[test]
fn an_outage_fails_reads_and_loses_no_write() {
    let (mut node, old) = offloaded("0");
    node.start(&[]);
    fs::rename(node.path("bucket"), node.path("away")).unwrap();
    node.write("bucket", "not a folder");
    let new = scene::file("photo", 100_000);
    node.import(&published("/b", &new).blocks);
    eventually("the mover fails", || node.log().contains("blocks stay on the local disk"));
    assert_eq!(fetch(&node, &old).0, 503);
    assert_eq!(fetch(&node, &new), (200, scene::file_content("photo", 100_000)));
    node.kill();
    fs::remove_file(node.path("bucket")).unwrap();
    fs::rename(node.path("away"), node.path("bucket")).unwrap();
    node.start(&[]);
    eventually("the new block moves", || node.ok(&["status"])["blocks"]["remote"] == 5);
    assert_eq!(node.ok(&["check"])["problems"], 0);
}

#[test]
fn private_blocks_and_the_public_mirror_never_share_a_place() {
    let mut node = Scrim::new();
    let public = folder_url(&node, "public");
    node.start(&["--mirror", &public]);
    std::os::unix::fs::symlink(node.path("public"), node.path("link")).unwrap();
    for inside in ["public", "public/blocks", "link/blocks"] {
        node.fails(1, &["offload", &folder_url(&node, inside)], "neither may lie inside the other");
    }
    node.ok(&["offload", &folder_url(&node, "public-not/blocks")]);
    node.kill();
    let serve = |mirror: &str, words| {
        node.fails(
            1,
            &["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0", "--mirror", mirror],
            words,
        )
    };
    serve(&folder_url(&node, "public-not"), "neither may lie inside the other");
    serve(&folder_url(&node, ""), "the data folder may not lie in it");
}

#[test]
fn credentials_come_from_a_file_and_are_never_shown() {
    let (node, s3) = (Scrim::new(), Server::answering(403));
    let url = format!("s3://private/blocks?endpoint={}&profile=site", s3.url);
    node.fails(1, &["offload", &url], "there are no S3 credentials");
    assert!(s3.requests.lock().is_empty());
    let file = "\u{feff}[default]\r\naws_access_key_id = OTHER\r\n[site]\r\naws_access_key_id = KEYID \r\naws_secret_access_key=hush\r\n";
    node.write("data/s3-credentials", file);
    let refused = node.fails(1, &["offload", &url], "Credential=[redacted]/");
    assert!(!refused.stderr.contains("KEYID"));
    let request = s3.requests.lock()[0].clone();
    assert!(request.line.starts_with("PUT /private/blocks/") && request.headers["authorization"].contains("=KEYID/"));
    assert_eq!(node.ok(&["status"])["blocks"], Value::Null, "a store that refuses is not kept");
    let with_password = url.replace("s3://", "s3://KEYID:hush@");
    assert!(!node.fails(2, &["offload", &with_password], "must hold no credentials").stderr.contains("hush"));
}
