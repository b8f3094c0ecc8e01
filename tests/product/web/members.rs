//! Tokens and uploads.

use scrim_proto::blob::Role;

use super::{client::*, dags::*};
use crate::support::*;

fn upload(node: &Scrim, key: &AccountKey, route: &str, body: &[u8]) -> Answer {
    let (method, path) = route.split_once(' ').unwrap();
    send(node, method, path, &[("authorization", &bearer(node, key))], body)
}

#[test]
fn a_token_makes_a_request_its_accounts_at_one_site() {
    let (site, device, file) = (Scrim::serving(&[]), Scrim::new(), [raw("secret")]);
    let (alice, _) = (device.add_key("alice"), site.add_key("alice"));
    device.add_key("mallory");
    site.import(&Doc::new(&alice, "/secret", Private).attach("secret", &file).blocks);
    let read = |node: &Scrim, flags: &[&str]| {
        let token = node.ok(&[&["token"], flags].concat())["token"].take();
        ipfs(&site, file[0].cid(), &[("authorization", &format!("Bearer {}", token.as_str().unwrap()))])
    };
    let peer_id = site.ready["peer_id"].as_str().unwrap();
    assert_eq!(read(&site, &["--key", "alice"]).is(200).text(), "secret");
    read(&device, &["--key", "alice", "--site", peer_id]).is(200);
    read(&device, &["--key", "alice", "--site", site.http()]).is(200);
    read(&device, &["--key", "mallory", "--site", peer_id]).is(404);
    assert!(read(&device, &["--key", "alice"]).is(401).text().contains("for this site"));
    eventually("the token expires", || read(&site, &["--key", "alice", "--ttl", "1ms"]).text().contains("expired"));
    device.fails(1, &["token", "--key", "alice", "--ttl", "2h"], "an hour at most");
    device.fails(1, &["token", "--key", "alice", "--site", &format!("{}/nowhere", site.http())], "404");
    device.fails(2, &["token", "--key", "alice", "--site", "example"], "expected a peer id");
}

#[test]
fn a_bad_token_is_refused_even_for_a_public_file() {
    let file = [raw("open")];
    let node = publishing(&[], &file);
    let good = bearer(&node, &scene::key("bob"));
    for bad in ["Bearer", "Bearer scrim1...", "Basic YTpi", &good[..good.len() - 2]] {
        assert_eq!(ipfs(&node, file[0].cid(), &[("authorization", bad)]).is(401).header("www-authenticate"), "Bearer");
    }
    ipfs(&node, file[0].cid(), &[("authorization", &good), ("authorization", &good)]).is(401);
    ipfs(&node, file[0].cid(), &[("authorization", &good)]).is(200);
}

#[test]
fn an_upload_is_public_only_while_a_live_document_uses_it() {
    let (alice, content) = (scene::key("alice"), scene::file_content("film", 3_000_000));
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let cid = scene::file("film", content.len())[0].cid();
    assert_eq!(
        upload(&node, &alice, "POST /files", &content).is(201).json(),
        json!({"cid": cid.to_string(), "size": 3_000_000})
    );
    let token = bearer(&node, &alice);
    let status = |headers: Headers<'_>| send(&node, "HEAD", &format!("/ipfs/{cid}"), headers, b"").status;
    let after = |blocks: &[Block]| {
        upload(&node, &alice, "POST /blobs", &scene::archive(blocks)).is(200);
        [status(&[]), status(&[("authorization", &token)])]
    };
    assert_eq!(after(&[]), [404, 404]);
    node.ok(&[
        "import",
        "--untrusted",
        &node.write(
            "x.car",
            scene::archive(&Doc::new(&scene::key("mallory"), "/x", Public).link("mine", &[cid]).blocks),
        ),
    ]);
    assert_eq!(after(&[]), [404, 404], "a stranger's link publishes nothing");
    assert_eq!(after(&Doc::new(&alice, "/draft", Private).link("draft", &[cid]).blocks), [404, 200]);
    let [mut first, second] = ["/first", "/second"].map(|path| Doc::new(&alice, path, Public).link(path, &[cid]));
    assert_eq!(after(&[&first.blocks[..], &second.blocks].concat()), [200, 200]);
    assert!(ipfs(&node, cid, &[]).body == content);
    first.visibility = Private;
    assert_eq!(after(&[first.reference()]), [200, 200]);
    assert_eq!(after(&[second.tombstone()]), [404, 200]);
}

#[test]
fn only_members_of_a_home_space_upload() {
    let [alice, bob, carol, mallory] = ["alice", "bob", "carol", "mallory"].map(scene::key);
    let (node, space) = (Scrim::serving(&["--host", &account(&alice)]), format!("hm://{}", account(&alice)));
    let block = raw("block");
    let statuses = |key: &AccountKey| {
        let put = format!("PUT /blobs/{}", block.cid());
        let car = scene::archive(std::slice::from_ref(&block));
        [("POST /files", &b"file"[..]), ("POST /blobs", &car), (&put, b"block")]
            .map(|(route, body)| upload(&node, key, route, body).status)
    };
    send(&node, "POST", "/files", &[], b"file").is(401);
    let exclusion = node.ok(&["exclude", "add", &space, "--from", &account(&alice)])["id"].to_string();
    assert_eq!([statuses(&alice), statuses(&bob)], [[403; 3]; 2]);
    assert!(node.blobs(&[]).is_empty());
    node.ok(&["exclude", "remove", &exclusion]);
    assert_eq!(statuses(&alice), [201, 200, 200]);

    node.import(&[
        scene::grant(&alice, bob.principal(), Role::Writer, "/notes"),
        scene::grant(&mallory, carol.principal(), Role::Writer, ""),
    ]);
    assert_eq!([statuses(&bob), statuses(&carol), statuses(&mallory)], [[201, 200, 200], [403; 3], [403; 3]]);
    node.ok(&["exclude", "add", &space, "--from", &account(&bob)]);
    assert_eq!(statuses(&bob), [403; 3]);
    node.ok(&["config", "--pushers", "nobody"]);
    assert_eq!(statuses(&alice), [403; 3]);
}

#[test]
fn an_answer_does_not_tell_whether_a_blob_was_held() {
    let alice = scene::key("alice");
    let secret = Doc::new(&scene::key("bob"), "/secret", Private).attach("secret", &scene::file("secret", 300_000));
    let [holder, empty] = [(); 2].map(|()| Scrim::serving(&["--host", &account(&alice)]));
    holder.import(&secret.blocks);
    let last = secret.blocks.last().unwrap();
    for (route, body) in [
        (format!("PUT /blobs/{}", last.cid()), last.data().to_vec()),
        ("POST /files".into(), scene::file_content("secret", 300_000)),
        ("POST /blobs".into(), scene::archive(&secret.blocks)),
    ] {
        let answer = upload(&holder, &alice, &route, &body);
        assert!(answer.status < 300, "{route}");
        assert_eq!(answer, upload(&empty, &alice, &route, &body));
    }
}

#[test]
fn a_bad_blob_fails_alone_and_limits_are_named() {
    let (alice, good, cut) = (scene::key("alice"), raw("good"), raw("cut short"));
    let node = Scrim::serving(&["--host", &account(&alice), "--peer-quota", "10KiB"]);
    let mut car = scene::archive(&[]);
    scrim_proto::car::write_block(&mut car, &raw("claimed").cid(), b"actual").unwrap();
    [&good, &cut].iter().for_each(|block| scrim_proto::car::write_block(&mut car, &block.cid(), block.data()).unwrap());
    let report = upload(&node, &alice, "POST /blobs", &car[..car.len() - 1]).is(422).json();
    assert_eq!((&report["accepted"], &report["rejected"]), (&json!(1), &json!(2)));
    assert!(report["problems"][0]["reason"].as_str().unwrap().contains("do not match"));
    assert!(report["problems"][1]["reason"].as_str().unwrap().contains("truncated"));
    assert_eq!(node.blobs(&[]), cids(&[&[good]]));

    assert!(upload(&node, &alice, "POST /blobs", b"plain text").is(400).text().contains("not a CAR"));
    upload(&node, &alice, &format!("PUT /blobs/{}", cut.cid()), &vec![0; (2 << 20) + 1]).is(413);
    assert!(upload(&node, &alice, "POST /files", &[1; 20_000]).is(507).text().contains("quota"));
    upload(&node, &alice, "POST /files", &[1; 2_000]).is(201);
}

#[test]
fn a_token_finds_private_documents_with_the_fields_that_the_public_is_not_shown() {
    let (alice, mallory) = (scene::key("alice"), scene::key("mallory"));
    let [news, plan] = [("/news", Public), ("/plan", Private)]
        .map(|(path, visibility)| Doc::new(&alice, path, visibility).write("In May").blocks);
    let node = Scrim::serving(&["--hide", "authors"]);
    node.import(&[news, plan].concat());
    for path in ["/search?q=may", "/documents"] {
        for (key, total) in [(&alice, 2), (&mallory, 1)] {
            let page = send(&node, "GET", path, &[("authorization", &bearer(&node, key))], &[]).is(200).json();
            assert_eq!(
                (&page["total"], page["results"][0]["authors"].is_array()),
                (&json!(total), total == 2),
                "{path}"
            );
        }
    }
}
