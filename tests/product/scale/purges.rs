//! Purges of caches.

use super::{server::Server, *};

/// The CIDs of each purge that a cache took.
fn purged(cache: &Server) -> Vec<Vec<String>> {
    let requests = cache.requests.lock();
    let taken = requests.iter().filter(|request| request.line == "PURGE /" && request.status == 200);
    taken.map(|request| request.headers["scrim-purge"].split('|').map(str::to_owned).collect()).collect()
}

#[test]
fn every_blob_that_stops_being_live_is_purged_in_batches_until_the_cache_takes_it() {
    let (broken, working) = (Server::answering(503), Server::answering(200));
    let flags = ["--purge", &broken.url, "--purge", &working.url, "--purge-again", "0"];
    let mut node = Scrim::serving(&flags);
    let doc = (0..20).fold(published("/a", &scene::file("film", 600_000)), |doc, _| doc.write("more"));
    node.import(&[doc.blocks.clone(), published("/b", &scene::file("logo", 50)).blocks].concat());
    node.ok(&["mirror"]);
    assert!(working.requests.lock().is_empty());
    node.import(&[doc.tombstone()]);
    let gone = cids(&[&doc.blocks]);
    eventually("the purges fail", || node.ok(&["status"])["mirror"]["failing"] == gone.len());
    assert_eq!(purged(&working).concat().into_iter().collect::<BTreeSet<_>>(), gone);
    node.kill();
    *broken.status.lock() = 200;
    node.start(&flags);
    eventually("nothing is left to purge", || node.ok(&["status"])["mirror"]["unpurged"] == 0);
    assert_eq!(purged(&broken).concat().into_iter().collect::<BTreeSet<_>>(), gone);
    assert_eq!(purged(&broken).iter().map(Vec::len).max(), Some(30));
}

#[test]
fn a_purge_is_repeated_once_replicas_have_caught_up() {
    let (cache, file) = (Server::answering(200), scene::file("logo", 50));
    let mut node = Scrim::serving(&["--purge", &cache.url, "--purge-again", "1h"]);
    node.import(&published("/a", &file).blocks);
    node.ok(&["mirror"]);
    mask(&node, &name(&file));
    assert_ne!(node.ok(&["mirror"])["unpurged"], 0);
    assert!(purged(&cache).concat().contains(&name(&file)));
    node.kill();
    cache.requests.lock().clear();
    node.start(&["--purge", &cache.url, "--purge-again", "1s"]);
    eventually("the last purge comes", || node.ok(&["status"])["mirror"]["unpurged"] == 0);
    assert!(purged(&cache).concat().contains(&name(&file)));
}

#[test]
fn an_api_gets_the_prefixes_of_the_gateway_and_the_mirror_with_its_token() {
    let (mut node, api, file) = (Scrim::new(), Server::answering(200), scene::file("film", 600_000));
    node.write("data/purge-token", "hush\r\n");
    let (mirror, purge) = (folder_url(&node, "mirror"), format!("{}/purge", api.url));
    let urls = ["--gateway-url", "https://site.example", "--mirror-url", "https://files.example/m"];
    node.start(&[&["--mirror", &mirror, "--purge-api", &purge], &urls[..]].concat());
    node.import(&published("/a", &file).blocks);
    node.ok(&["mirror"]);
    mask(&node, &name(&file));
    node.ok(&["mirror"]);
    let mut prefixes = Vec::new();
    for request in api.requests.lock().iter() {
        assert_eq!([&request.line, &request.headers["authorization"]], ["POST /purge", "Bearer hush"]);
        prefixes.extend(serde_json::from_str::<Value>(&request.body).unwrap()["prefixes"].as_array().unwrap().clone());
    }
    let (root, old) = (file[0].cid(), scrim_proto::Cid::new_v0(*file[0].cid().hash()).unwrap());
    for cid in [root, old, file[1].cid()] {
        assert!(prefixes.contains(&json!(format!("site.example/ipfs/{cid}"))), "{cid}: {prefixes:?}");
    }
    assert!(prefixes.contains(&json!(format!("files.example/m/{root}"))));
    assert!(prefixes.contains(&json!("site.example/")));
}

#[test]
fn a_takedown_purges_the_pages_and_a_new_document_does_not() {
    let cache = Server::answering(200);
    let node = Scrim::serving(&["--purge", &cache.url, "--purge-again", "0"]);
    let doc = published("/a", &scene::file("logo", 50));
    let comment = doc.comment(&scene::key("bob"), Public, "a slur", &[]);
    node.import(&[&doc.blocks[..], std::slice::from_ref(&comment)].concat());
    node.ok(&["mirror"]);
    let pages_purged = || cache.requests.lock().iter().any(|request| request.headers.contains_key("scrim-purge-pages"));
    assert!(!pages_purged());
    mask(&node, &comment.cid().to_string());
    eventually("the pages are purged", pages_purged);
}
