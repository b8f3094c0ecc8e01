//! The site resolver, against small HTTP servers on loopback.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use crate::{
    support::*,
    sync::{alices_space, device},
};

const PEER: &str = "12D3KooWHZSiPdpa51mMpYZWMRveHp19nGBz3ssMGQggCCtT5aE7";

/// A server that gives these answers in turn, and then the last one for ever.
struct Server {
    url: String,
    requests: Arc<AtomicUsize>,
}

impl Server {
    fn answering(answers: Vec<(&'static str, String)>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { url: format!("http://{}", listener.local_addr().unwrap()), requests: Arc::default() };
        let requests = server.requests.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (head, body) = &answers[requests.fetch_add(1, Ordering::SeqCst).min(answers.len() - 1)];
                BufReader::new(&stream)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty())
                    .for_each(drop);
                _ = write!(
                    stream,
                    "HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
                    body.len()
                );
            }
        });
        server
    }

    fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }
}

fn config() -> (&'static str, String) {
    ("200 OK", json!({"peerId": PEER, "addrs": []}).to_string())
}

/// Gives a node Alice's space with this site, and returns whether the site's peer may read its private document.
fn hold_space<'a>(node: &'a Scrim, url: &str) -> impl Fn() -> bool + use<'a> {
    let space = alices_space(url);
    node.import(&[&space.public[..], &space.plan.blocks].concat());
    move || node.ok(&["why", &space.plan.head.to_string(), "--as", PEER])["allowed"] == true
}

#[test]
fn a_server_error_is_tried_again_and_the_answer_survives_a_restart() {
    let server = Server::answering(vec![
        ("503 Busy", String::new()),
        ("500 Oops", String::new()),
        config(),
        ("404 Gone", String::new()),
    ]);
    let mut node = Scrim::serving(&["--allow-private-sites"]);
    eventually("the site resolves", hold_space(&node, &server.url));
    node.kill();
    node.start(&[]);
    let is_site = hold_space(&node, &server.url);
    assert!(is_site() && server.requests() == 3);
    node.ok(&["config", "--allow-private-sites=false"]);
    assert!(!is_site(), "an answer from a private address goes with the setting");
}

#[test]
fn a_bad_answer_is_named_and_remembered() {
    for (answer, requests, words) in [
        (("404 Not Found", String::new()), 1, "it answered 404"),
        (("200 OK", "<html>".into()), 1, "not JSON with a valid peerId"),
        (("200 OK", " ".repeat(100_000) + &config().1), 1, "larger than 64 KiB"),
        (("302 Found\r\nLocation: /again", String::new()), 4, "redirects more than three times"),
    ] {
        let (server, node) = (Server::answering(vec![answer]), Scrim::serving(&["--allow-private-sites"]));
        let is_site = hold_space(&node, &server.url);
        eventually(words, || node.log().contains(words));
        // A new key makes the resolver look at every site again.
        let (other, bob) = (Server::answering(vec![config()]), node.add_key("bob"));
        node.import(&Doc::home(&bob, &other.url).blocks);
        eventually("the next round", || other.requests() == 1);
        assert!(!is_site() && server.requests() == requests, "{words}: {} requests", server.requests());
    }
}

#[test]
fn a_private_address_is_not_asked_unless_that_is_allowed() {
    let server = Server::answering(vec![config()]);
    let port = server.url.rsplit(':').next().unwrap();
    for (url, words) in [
        (server.url.clone(), "plain HTTP"),
        (format!("https://127.0.0.1:{port}"), "not a public address"),
        (format!("https://localhost:{port}"), "not a public address"),
    ] {
        let node = Scrim::serving(&[]);
        let is_site = hold_space(&node, &url);
        eventually(words, || node.log().contains(words));
        assert!(!is_site() && server.requests() == 0);
    }
    eventually("the site resolves", hold_space(&Scrim::serving(&["--allow-private-sites"]), &server.url));
}

#[test]
fn a_space_that_the_node_has_no_need_of_is_not_resolved() {
    let (unneeded, needed, mut node) =
        (Server::answering(vec![config()]), Server::answering(vec![config()]), device(&[]));
    let (peer, home) = (Scrim::serving(&[]), Doc::home(&scene::key("mallory"), &unneeded.url));
    peer.import(&home.blocks);
    node.start(&[]);
    for command in ["sync", "push"] {
        node.ok(&[command, &home.resource.to_string(), "--peer", peer.address()]);
    }
    eventually("the needed site resolves", hold_space(&node, &needed.url));
    assert_eq!(unneeded.requests(), 0);
    node.ok(&["subscribe", &home.resource.to_string()]);
    eventually("a subscription makes it needed", || unneeded.requests() > 0);
}
