//! `sync` and `subscribe` with a URL.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
};

use super::*;
use crate::sync::{alices_site, device};

/// A web server whose config names a node, and which gives one page an id. Returns its URL.
fn gateway_of(node: &Scrim, page: (&'static str, String)) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let config = json!({"peerId": node.ready["peer_id"], "addrs": node.ready["addrs"], "registeredAccountUid": ""});
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let (head, body) = match request[0].trim_end_matches(" HTTP/1.1") {
                "GET /hm/api/config" => ("200 OK".into(), config.to_string()),
                asked if asked == format!("OPTIONS {}", page.0) => {
                    let id = page.1.replace(':', "%3A").replace('/', "%2F");
                    (format!("200 OK\r\nX-Hypermedia-Id: {id}"), String::new())
                }
                _ => ("404 Not Found".into(), String::new()),
            };
            _ = write!(stream, "HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
        }
    });
    url
}

#[test]
fn a_sites_origin_and_a_pages_url_are_enough_to_sync() {
    let (site, space) = alices_site(&[]);
    let (member, stranger) = (device(&["bob"]), device(&[]));
    member.ok(&["sync", site.http(), "--recursive"]);
    assert_eq!(member.blobs(&[]), cids(&[&space.public, &space.plan.blocks]));

    let news = format!("{}/news", space.root);
    let spelled_out = format!("{}/hm/{}?v=x#block", site.http(), news.trim_start_matches("hm://"));
    let pretty = gateway_of(&site, ("/latest", news.clone())) + "/latest";
    for (node, url) in [(&stranger, &spelled_out), (&device(&[]), &pretty)] {
        assert_eq!(node.ok(&["sync", url])["resource"], news);
        assert_eq!(node.blobs(&[]), cids(&[&space.public[3..space.public.len() - 1]]));
    }
}

#[test]
fn a_url_that_leads_nowhere_or_to_a_private_address_is_refused_with_the_cause() {
    let ((site, space), node) = (alices_site(&[]), device(&[]));
    let gateway = gateway_of(&site, ("/odd", "nonsense".into()));
    node.fails(1, &["sync", &format!("{gateway}/nothing")], "no X-Hypermedia-Id");
    node.fails(1, &["sync", &format!("{gateway}/odd")], "is not a resource");
    node.fails(1, &["subscribe", &gateway], "names no space of its own");
    node.fails(2, &["sync", &site.http().replace("//", "//a:b@")], "no user name");
    node.fails(2, &["sync", site.http(), "--prove"], "--peer");
    node.fails(2, &["sync", &space.root], "--peer");
    let (careful, uid) = (Scrim::new(), space.root.trim_start_matches("hm://"));
    for url in [site.http().to_owned(), format!("{}/news", site.http()), format!("{}/hm/{uid}", site.http())] {
        careful.fails(1, &["sync", &url], "--allow-private-sites");
        careful.fails(1, &["subscribe", &url.replace("http:", "https:")], "not a public address");
    }
    assert_eq!((careful.blobs(&[]).len(), &careful.ok(&["status"])["subscriptions"]), (0, &json!([])));
}

#[test]
fn a_url_whose_peer_is_not_the_spaces_site_is_followed_and_shown_no_key() {
    let ((site, space), mirror, mut laptop) = (alices_site(&[]), Scrim::serving(&[]), device(&["bob"]));
    mirror.import(&space.public);
    laptop.start(&[]);
    let url = format!("{}/hm/{}", mirror.http(), space.root.trim_start_matches("hm://"));
    assert_eq!(laptop.ok(&["sync", &url, "--recursive"])["public_only"], "not_proved");
    laptop.ok(&["subscribe", &url]);
    let more = Doc::new(&scene::key("alice"), "/more", Public).write("Only on the mirror");
    mirror.import(&more.blocks);
    eventually("both are followed", || laptop.blobs(&[]).is_superset(&cids(&[&more.blocks, &space.plan.blocks])));
    let proved = |node: &Scrim| node.ok(&["status"])["peers"][0]["proved"].clone();
    assert_eq!((proved(&mirror), proved(&site)), (json!([]), json!([account(&scene::key("bob"))])));
    laptop.ok(&["unsubscribe", &url]);
    assert_eq!(laptop.ok(&["status"])["subscriptions"], json!([]));
}

#[test]
fn a_subscription_by_the_sites_own_url_follows_the_site_alone() {
    let ((site, space), mut laptop) = (alices_site(&[]), device(&["bob"]));
    assert_eq!(laptop.ok(&["subscribe", site.http()])["resource"], space.root);
    laptop.start(&[]);
    eventually("the private blobs come", || laptop.blobs(&[]).is_superset(&cids(&[&space.plan.blocks])));
    assert_eq!(laptop.ok(&["status"])["subscriptions"].as_array().unwrap().len(), 1);
}
