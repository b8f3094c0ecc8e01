//! `site` on a device that lacks the home document which an app made.

use super::*;
use crate::sync::device;

/// A home document as the apps make one: its generation is a time.
fn apps_home() -> Doc {
    let home = Doc { generation: scene::tick(), ..Doc::new(&scene::key("alice"), "", Public) };
    home.write("Made in the app")
}

/// A site that hosts the space, so that `site` has nothing to warn of.
fn host() -> Scrim {
    Scrim::serving(&["--host", &account(&scene::key("alice"))])
}

/// The home document's text, and whether the site's peer may read a private document.
fn outcome(node: &Scrim, site: &Scrim) -> (String, bool) {
    let plan = Doc::new(&scene::key("alice"), "/plan", Private).write("Secret");
    node.import(&plan.blocks);
    node.run(&["push", &plan.resource.to_string(), "--peer", site.address()]);
    let text = Ran::of(&mut node.command(&["cat", &apps_home().resource.to_string()])).stdout;
    (text, site.blobs(&[]).contains(&plan.head.to_string()))
}

#[test]
fn the_home_document_is_fetched_from_the_new_site_and_built_on() {
    let (site, laptop) = (host(), device(&["alice"]));
    site.import(&apps_home().blocks);
    let ran = laptop.run(&["site", site.http(), "--key", "alice"]);
    assert!(ran.code == 0 && ran.stderr.is_empty() && has(&site, &ran), "{ran:?}");
    assert_eq!(outcome(&laptop, &site), ("Made in the app\n".into(), true));
}

#[test]
fn a_home_document_that_arrives_later_gets_the_site() {
    for subscribed in [false, true] {
        let (site, app, mut laptop) = (host(), Scrim::serving(&[]), device(&["alice"]));
        let home = apps_home();
        app.import(&home.blocks);
        let ran = laptop.run(&["site", site.http(), "--key", "alice"]);
        assert!(ran.code == 0 && ran.stderr.contains("this starts one"), "{ran:?}");
        if subscribed {
            laptop.start(&[]);
            laptop.ok(&["subscribe", &home.resource.to_string(), "--peer", app.address()]);
        } else {
            laptop.ok(&[&advised(&ran.stderr)[..], &["--peer", app.address()]].concat());
        }
        eventually("the site has the app's document", || site.blobs(&[]).is_superset(&cids(&[&home.blocks])));
        assert_eq!(outcome(&laptop, &site), ("Made in the app\n".into(), true));
    }
}

#[test]
fn a_site_that_somebody_may_have_meant_to_end_does_not_come_back() {
    let later = scrim_storage::now() + 3_600_000;
    let sign_later = |home: Doc, ops| {
        let change = scrim_proto::blob::Change {
            genesis: Some(home.genesis),
            deps: vec![home.head],
            depth: home.depth + 1,
            ops,
        };
        let change = scrim_proto::Blob::sign(&home.author, later, scrim_proto::blob::Body::Change(change)).unwrap();
        Doc { head: change.cid(), blocks: [&home.blocks[..], &[change]].concat(), ..home }.publish()
    };
    let cleared_since = sign_later(apps_home(), vec![scene::attribute("siteUrl", "")]);
    let fresh = Doc { generation: later, ..Doc::new(&scene::key("alice"), "", Public) };
    let begun_since = sign_later(fresh, vec![scene::attribute("name", "A fresh start")]);
    for home in [cleared_since, begun_since] {
        let (site, laptop) = (Scrim::serving(&[]), device(&["alice"]));
        laptop.ok(&["site", site.http(), "--key", "alice"]);
        laptop.import(&home.blocks);
        assert!(!outcome(&laptop, &site).1);
    }
}

#[test]
fn a_site_that_was_cleared_before_the_device_heard_of_it_stays_cleared_until_it_is_named_again() {
    let site = Scrim::serving(&[]);
    let name_site = |home: &Doc, ts| {
        let ops = vec![scene::attribute("siteUrl", site.http())];
        let (genesis, deps, depth) = (Some(home.genesis), vec![home.head], home.depth + 1);
        let change = scrim_proto::blob::Body::Change(scrim_proto::blob::Change { genesis, deps, depth, ops });
        let change = scrim_proto::Blob::sign(&home.author, ts, change).unwrap();
        Doc { head: change.cid(), depth, blocks: [&home.blocks[..], &[change]].concat(), ..home.clone() }.publish()
    };
    for has_an_old_version in [false, true] {
        let (laptop, old) = (device(&["alice"]), apps_home());
        let (home, space) = (name_site(&old, scene::tick()), old.resource.to_string());
        if has_an_old_version {
            laptop.import(&old.blocks);
        }
        laptop.ok(&["site", "--clear", "--key", "alice"]);
        laptop.import(&home.blocks);
        let plan = Doc::new(&scene::key("alice"), "/plan", Private).write(&format!("{has_an_old_version}"));
        laptop.import(&plan.blocks);
        let reaches_site = || {
            laptop.ok(&["push", &space, "--recursive", "--peer", site.address()]);
            site.blobs(&[]).contains(&plan.head.to_string())
        };
        assert!(!reaches_site());
        laptop.import(&name_site(&home, scrim_storage::now() + 3_600_000).blocks);
        assert!(reaches_site());
    }
}
