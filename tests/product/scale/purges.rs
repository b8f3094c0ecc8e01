//! Purges of caches.

use std::sync::Arc;

use parking_lot::Mutex;
use scrim_proto::blob::{Body, Profile};

use super::{
    server::{Answer, Server},
    *,
};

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
        prefixes
            .extend(serde_json::from_slice::<Value>(&request.body).unwrap()["prefixes"].as_array().unwrap().clone());
    }
    let (root, old) = (file[0].cid(), Cid::new_v0(*file[0].cid().hash()).unwrap());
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
    let bob = scene::key("bob");
    let comment = doc.comment(&bob, Public, "a slur", &[]);
    let name = scene::sign(&bob, Body::Profile(Profile { name: "A slur".into(), ..Profile::default() }));
    let copy = doc.republished_at(&bob, "/copy");
    let targets = [comment.cid().to_string(), name.cid().to_string(), scene::resource(&bob, "/copy").to_string()];
    node.import(&[&doc.blocks[..], &[comment, name, copy]].concat());
    node.ok(&["mirror"]);
    let pages_purged = || cache.requests.lock().iter().any(|request| request.headers.contains_key("scrim-purge-pages"));
    assert!(!pages_purged());
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    for target in targets.into_iter().chain([doc.resource.to_string()]) {
        node.ok(&["mask", "set", "notice", "restricted", &target]);
        eventually(&format!("the pages are purged of {target}"), pages_purged);
        node.ok(&["mirror"]);
        cache.requests.lock().clear();
    }
}

/// A CDN that takes as many requests as it has tokens for, and else names a wait.
struct Cdn {
    server: Server,
    tokens: Arc<Mutex<usize>>,
}

impl Cdn {
    fn new(tokens: usize, retry_after: &'static str) -> Self {
        let tokens = Arc::new(Mutex::new(tokens));
        let left = tokens.clone();
        let server = Server::new(move |_| {
            let mut left = left.lock();
            let Some(fewer) = left.checked_sub(1) else {
                return Answer::new(429, "").header("Retry-After", retry_after);
            };
            *left = fewer;
            Answer::new(200, r#"{"success": true}"#)
        });
        Self { server, tokens }
    }

    fn node(&self, flags: &[&str]) -> Scrim {
        Scrim::serving(&[&["--purge-api", &self.server.url, "--gateway-url", "https://site.example"], flags].concat())
    }

    /// The prefixes of each request that got this status.
    fn prefixes(&self, status: u16) -> Vec<Vec<String>> {
        let read =
            |body: &[u8]| serde_json::from_value(serde_json::from_slice::<Value>(body).unwrap()["prefixes"].take());
        let requests = self.server.requests.lock();
        requests.iter().filter(|request| request.status == status).map(|request| read(&request.body).unwrap()).collect()
    }

    fn has_purged(&self, cids: &[Cid]) -> bool {
        let taken = BTreeSet::from_iter(self.prefixes(200).concat());
        cids.iter().all(|cid| taken.contains(&format!("site.example/ipfs/{cid}")))
    }
}

#[test]
fn a_takedown_of_600_files_fills_its_requests() {
    let cdn = Cdn::new(25, "12");
    let node = cdn.node(&["--gateway-url", "https://www.site.example", "--purge-again", "1h"]);
    let (doc, files) = album("/a", 600);
    // These spread the files over several steps of the survey.
    node.import(&[doc.blocks, album("/b", 2500).0.blocks].concat());
    node.ok(&["mirror"]);
    mask(&node, &doc.resource.to_string());
    node.ok(&["mirror"]);
    assert!(cdn.has_purged(&files));
    let requests = cdn.prefixes(200);
    assert_eq!(requests.iter().map(Vec::len).max(), Some(100));
    assert!(requests.len() <= 16, "{:?}", requests.iter().map(Vec::len).collect::<Vec<_>>());
    node.ok(&["mirror"]);
    assert_eq!(cdn.server.lines().len(), requests.len(), "no purge is repeated before its time");
}

#[test]
fn a_cdn_is_left_alone_for_as_long_as_it_asks_and_holds_up_no_other_cache() {
    let (cdn, cache) = (Cdn::new(1, "3600"), Server::answering(200));
    let node = cdn.node(&["--purge", &cache.url, "--purge-again", "0"]);
    let docs = [album("/a", 250).0, album("/b", 5).0];
    for doc in &docs {
        node.import(&doc.blocks);
        node.ok(&["mirror"]);
    }
    for doc in &docs {
        node.import(&[doc.tombstone()]);
        node.fails(1, &["mirror"], "429 Too Many Requests, and the next waits 3600 s");
    }
    assert_eq!([200, 429].map(|status| cdn.prefixes(status).len()), [1, 1]);
    let mut purged = purged(&cache).concat();
    purged.sort();
    assert!(purged.is_sorted_by(|a, b| a < b), "the other cache gets each purge once");
    assert!(BTreeSet::from_iter(purged).is_superset(&cids(&[&docs[0].blocks, &docs[1].blocks])));
}

#[test]
fn first_purges_go_before_repeats() {
    let cdn = Cdn::new(3, "1");
    let node = cdn.node(&["--purge-again", "4s"]);
    let ((old, repeated), (new, first)) = (album("/a", 290), album("/b", 50));
    node.import(&[&old.blocks[..], &new.blocks].concat());
    node.ok(&["mirror"]);
    node.import(&[old.tombstone()]);
    eventually("the repeats are refused", || cdn.has_purged(&repeated) && !cdn.prefixes(429).is_empty());
    node.import(&[new.tombstone()]);
    let waiting = old.blocks.len() + new.blocks.len();
    eventually("both wait", || node.ok(&["status"])["mirror"]["failing"].as_u64() >= Some(waiting as u64));
    let refused = cdn.prefixes(429).len();
    eventually("both are refused together", || cdn.prefixes(429).len() > refused + 1);
    *cdn.tokens.lock() = 1;
    eventually("one more is taken", || cdn.prefixes(200).len() == 4);
    assert!(cdn.has_purged(&first));
    *cdn.tokens.lock() = 25;
    eventually("nothing is left", || node.ok(&["status"])["mirror"]["unpurged"] == 0);
    let times =
        |cid: &Cid| cdn.prefixes(200).concat().iter().filter(|prefix| prefix.ends_with(&cid.to_string())).count();
    assert!(repeated.iter().step_by(29).all(|cid| times(cid) == 2));
}

#[test]
fn a_success_that_says_it_failed_is_a_failure() {
    let api = Server::new(|_| Answer::new(200, r#"{"success": false, "errors": []}"#));
    let node = Scrim::serving(&["--purge-api", &api.url, "--gateway-url", "https://site.example"]);
    let doc = album("/a", 1).0;
    node.import(&doc.blocks);
    node.ok(&["mirror"]);
    node.import(&[doc.tombstone()]);
    node.fails(1, &["mirror"], "could not be brought up to date");
}
