//! A write is on its site, or `status` lists it with the reason.

use scrim_proto::blob::Role;

use super::*;
use crate::sync::{alices_site, alices_space, device};

#[test]
fn a_document_that_cites_another_space_reaches_a_site_that_refuses_that_space() {
    let ((site, space), laptop) = (alices_site(&["--pushers", "home"]), device(&["alice"]));
    let cited =
        Doc::new(&scene::key("carol"), "/essay", Public).write("One").attach("Two", &scene::file("scan", 600_000));
    laptop.import(&[&space.public[..], &cited.blocks].concat());
    let text = format!("See [this]({0}) and [that]({0}?v={1}).", cited.resource, cited.head);
    let writes =
        [publish(&laptop, "alice", "/a", &text, &[]), publish(&laptop, "alice", "/b", "Later", &["--private"])];
    assert!(writes.iter().all(|write| has(&site, write) && write.stderr.is_empty()), "{writes:?}");
    assert_eq!((outbox(&laptop), &laptop.ok(&["status"])["undelivered"]), (vec![], &json!([])));
    assert!(!site.blobs(&[]).is_superset(&cids(&[&cited.blocks])));

    let push = ["push", &format!("{}/a", space.root), "--peer", site.address()];
    let ran = laptop.run(&push);
    assert!(ran.code == 0 && ran.lines()[0]["failed"] == 0 && ran.stderr.contains("declined"), "{ran:?}");
    site.ok(&["config", "--pushers", "anyone"]);
    publish(&laptop, "alice", "/a", &format!("{text} Again."), &[]);
    assert!(site.blobs(&[]).is_superset(&cids(&[&cited.blocks])), "a site that takes extras gets them");
}

#[test]
fn a_refused_write_is_listed_with_the_reason_and_holds_up_no_other() {
    let ((site, space), mut visitor) = (alices_site(&["--peer-quota", "200KiB"]), device(&["carol"]));
    visitor.import(&space.public);
    let news = format!("{}/news", space.root);
    visitor.write("film.bin", scene::file_content("film", 600_000));
    let comment = |node: &Scrim, on: &str, text: &str| node.run(&["comment", on, text, "--key", "carol"]);
    let stuck = comment(&visitor, &space.root, "[film](film.bin)");
    assert!(
        stuck.code == 0 && stuck.stderr.contains("not at the site yet") && stuck.stderr.contains("quota"),
        "{stuck:?}"
    );
    for on in [&space.root, &news] {
        assert!(has(&site, &comment(&visitor, on, "A few words")));
    }
    assert_eq!(outbox(&visitor), [(space.root.clone(), "refused".to_owned())]);
    let status = visitor.ok(&["status"]);
    assert!(
        status["undelivered"] == json!([space.root]) && status["outbox"][0]["reason"].to_string().contains("quota")
    );

    visitor.start(&[]);
    site.ok(&["config", "--peer-quota", "10MiB"]);
    eventually("the film arrives", || outbox(&visitor).is_empty());
    assert!(site.blobs(&[]).is_superset(&cids(&[&scene::file("film", 600_000)])));
}

#[test]
fn a_site_that_never_answers_holds_up_no_other_space() {
    let ((site, space), mut laptop) = (alices_site(&[]), device(&["alice", "carol"]));
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let home = Doc::home(&scene::key("carol"), &format!("http://{}", silent.local_addr().unwrap()));
    laptop.import(&[&space.public[..], &home.blocks].concat());
    laptop.start(&[]);
    publish(&laptop, "carol", "/", "Stuck", &[]);
    let write = publish(&laptop, "alice", "/news", "Free", &[]);
    eventually("the other write arrives", || has(&site, &write));
    eventually("the reason shows", || outbox(&laptop) == [(home.resource.to_string(), "site_unreachable".to_owned())]);
}

#[test]
fn a_write_made_before_the_site_is_known_is_sent_once_it_is() {
    for serving in [false, true] {
        let ((site, space), mut phone) = (alices_site(&[]), device(&["alice"]));
        if serving {
            phone.start(&[]);
        }
        let (write, resource) =
            (publish(&phone, "alice", "/idea", "Early", &["--private"]), format!("{}/idea", space.root));
        assert!(write.stderr.contains("no site is known"), "{write:?}");
        assert_eq!(outbox(&phone), [(resource.clone(), "site_unknown".to_owned())]);
        assert_eq!(phone.ok(&["status"])["undelivered"], json!([resource]));

        phone.ok(&["sync", &space.root, "--peer", site.address()]);
        eventually("the outbox empties", || outbox(&phone).is_empty());
        assert!(has(&site, &write));
    }
}

#[test]
fn a_write_in_a_space_without_a_site_waits_for_one_that_another_device_names() {
    let (site, phone) = (Scrim::serving(&[]), device(&["alice"]));
    let home = Doc::new(&scene::key("alice"), "", Public).write("Home");
    phone.import(&home.blocks);
    let write = publish(&phone, "alice", "/idea", "Early", &[]);
    assert_eq!((&*write.stderr, &phone.ok(&["status"])["undelivered"]), ("", &json!([])));
    assert_eq!(outbox(&phone)[0].1, "no_site");
    phone.import(&home.change(vec![scene::attribute("siteUrl", site.http())]).publish().blocks);
    assert!(has(&site, &write) && outbox(&phone).is_empty());
}

#[test]
fn a_comment_on_a_document_that_was_synced_alone_learns_the_site() {
    for serving in [false, true] {
        let ((site, space), other, mut visitor) = (alices_site(&[]), Scrim::serving(&[]), device(&[]));
        other.import(&space.public);
        if serving {
            visitor.start(&[]);
        }
        let news = format!("{}/news", space.root);
        visitor.ok(&["sync", &news, "--peer", other.address()]);
        visitor.add_key("carol");
        let comment = visitor.run(&["comment", &news, "Hello", "--key", "carol"]);
        assert_eq!((comment.code, &*comment.stderr), (0, ""));
        eventually("the comment is on the site", || has(&site, &comment));
    }
}

#[test]
fn a_comment_that_waits_for_its_site_goes_after_a_sync_of_the_document_alone() {
    let ((site, space), visitor) = (alices_site(&[]), device(&["carol"]));
    visitor.import(&space.public[3..]);
    let news = format!("{}/news", space.root);
    let comment = visitor.run(&["comment", &news, "Hello", "--key", "carol"]);
    assert!(!has(&site, &comment));
    visitor.ok(&["sync", &news, "--peer", site.address()]);
    assert!(has(&site, &comment));
}

#[test]
fn a_comment_that_has_no_site_to_go_to_says_so() {
    let space = alices_space("");
    for (blocks, words) in [(&space.public[3..], "no site is known"), (&space.public[..], "the space has no site")] {
        for serving in [false, true] {
            let mut visitor = device(&["carol"]);
            visitor.import(blocks);
            if serving {
                visitor.start(&[]);
            }
            let comment = visitor.run(&["comment", &format!("{}/news", space.root), "Hello", "--key", "carol"]);
            assert!(comment.code == 0 && comment.stderr.contains(words), "{comment:?}");
            assert!(Ran::of(&mut visitor.command(&["status"])).stdout.contains(words));
        }
    }
}

#[test]
fn a_write_that_this_node_keeps_from_the_site_stays_listed() {
    let ((site, space), mut laptop) = (alices_site(&[]), device(&["alice"]));
    laptop.import(&space.public);
    let news = format!("{}/news", space.root);
    laptop.lines(&["mask", "new", "doubt", "--reason", "A doubt"]);
    laptop.ok(&["config", "--allow-private-sites=false"]);
    let write = publish(&laptop, "alice", "/news", "Edited", &[]);
    laptop.lines(&["mask", "set", "doubt", "pending", &news]);
    laptop.start(&["--allow-private-sites"]);
    eventually("the reason shows", || outbox(&laptop) == [(news.clone(), "withheld".to_owned())]);
    assert!(!has(&site, &write));
    laptop.lines(&["mask", "withdraw", "doubt"]);
    eventually("it is sent", || outbox(&laptop).is_empty());
    assert!(has(&site, &write));
}

#[test]
fn a_writers_first_write_brings_the_grant_that_the_site_lacks() {
    let ((site, space), laptop) = (alices_site(&["--pushers", "home"]), device(&["carol"]));
    let grant = scene::grant(&scene::key("alice"), scene::key("carol").principal(), Role::Writer, "");
    laptop.import(&[&space.public[..], &[grant]].concat());
    assert!(has(&site, &publish(&laptop, "carol", "/mine", "Text", &["--space", &space.root, "--private"])));
    assert_eq!(outbox(&laptop), []);
}

#[test]
fn an_outbox_that_the_first_release_stored_is_delivered() {
    let ((site, space), mut laptop) = (alices_site(&[]), device(&["alice"]));
    let draft = Doc::new(&scene::key("alice"), "/draft", Private).write("Offline");
    laptop.import(&[&space.public[..], &draft.blocks].concat());
    let stored = json!({draft.resource.to_string(): {"writes": 2, "recursive": false}}).to_string();
    let db = rusqlite::Connection::open(laptop.path("data/index.db")).unwrap();
    db.execute("INSERT OR REPLACE INTO settings VALUES ('outbox', ?)", [stored]).unwrap();
    drop(db);
    assert_eq!(outbox(&laptop), [(draft.resource.to_string(), "queued".to_owned())]);
    laptop.start(&[]);
    eventually("it is sent", || outbox(&laptop).is_empty());
    assert!(site.blobs(&[]).is_superset(&cids(&[&draft.blocks])));
}
