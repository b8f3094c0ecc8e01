//! Exclusions: a resource hidden from one client, and for an account, rule 10 on one node.

use scrim_proto::{
    Blob, Kind,
    blob::{Body, Comment},
};
use scrim_storage::{Client, HomeReason, Outcome, Refusal, SitePeer, now};

use crate::{
    revocations::{borrow, site_of, title},
    scene::*,
};

fn exclude(node: &Node, owner: &AccountKey, path: &str, client: &str) -> i64 {
    node.operator().exclude(&resource(owner, path), &client.parse::<Client>().unwrap(), None).unwrap()
}

#[test]
fn an_exclusion_hides_a_subtree_from_an_account_a_peer_or_a_range() {
    let ([alice, bob, ..], node) = (cast(), Node::new());
    let [below, beside] = ["/a/b", "/axe"].map(|path| Doc::new(&alice, path, Public).write("Text").blocks);
    node.import(&below).import(&beside);
    let from = |address: &str| {
        let mut subject = public();
        subject.addresses.insert(address.parse().unwrap());
        subject
    };
    let peer = "12D3KooWHZSiPdpa51mMpYZWMRveHp19nGBz3ssMGQggCCtT5aE7";
    for (client, subject) in [
        (&*bob.principal().to_string(), who(&bob)),
        (peer, Subject::peer(peer)),
        ("192.0.2.77/24", from("::ffff:192.0.2.9")),
        ("::ffff:192.0.2.9", from("192.0.2.9")),
    ] {
        node.opens(&subject, &below);
        let id = exclude(&node, &alice, "/a", client);
        node.refuses(&subject, &below).opens(&subject, &beside).opens(&from("192.0.3.9"), &below);
        node.operator().remove_exclusion(id).unwrap();
        node.opens(&subject, &below);
    }
}

#[test]
fn an_exclusion_ends_by_itself() {
    let ([alice, bob, ..], node) = (cast(), Node::new());
    let news = Doc::new(&alice, "/news", Public).write("Text");
    let exclude = |until| node.operator().exclude(&news.resource, &Client::Account(bob.principal()), Some(until));
    node.import(&news.blocks);
    assert!(exclude(now() - 1).is_err());
    exclude(now() + 3_600_000).unwrap();
    node.refuses(&who(&bob), &news.blocks);
    exclude(now() + 1000).unwrap();
    while node.readable(&who(&bob), &news.blocks).is_empty() {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    assert_eq!(node.operator().exclusions().unwrap(), []);
}

#[test]
fn a_former_members_links_no_longer_count_as_a_members() {
    let [alice, bob, carol, _] = cast();
    let (node, (plan, file)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    node.operator().set_home(carol.principal(), HomeReason::Host, true).unwrap();
    node.import(&plan.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]);
    exclude(&node, &alice, "", &bob.principal().to_string());
    // In a space of his own, and in a comment on another home space, where anyone may comment.
    let mut own = Doc::new(&bob, "/mine", Public).link("Taken", &[file[0].cid()]).blocks;
    own.push(Doc::new(&carol, "/news", Public).comment(&bob, Public, "Taken", &[file[0].cid()]));
    node.push(&own);
    node.opens(&public(), &own)
        .refuses(&public(), &file)
        .refuses(&who(&bob), &file)
        .opens(&who(&alice), &file)
        .checks_out();
}

#[test]
fn a_former_member_cannot_raise_a_strangers_link_by_naming_an_agent() {
    let [alice, bob, _, mallory] = cast();
    let (node, (plan, file)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    node.import(&plan.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]);
    let id = exclude(&node, &alice, "", &bob.principal().to_string());
    let agency = [grant(&bob, mallory.principal(), Agent, "")];
    node.push(&Doc::new(&mallory, "/mine", Public).link("Taken", &[file[0].cid()]).blocks);
    node.push(&agency);
    node.refuses(&public(), &file).opens(&who(&alice), &file).checks_out();
    node.operator().remove_exclusion(id).unwrap();
    node.opens(&public(), &file).checks_out();
}

fn shut_out(node: &Node, owner: &AccountKey, path: &str, account: &AccountKey) -> i64 {
    exclude(node, owner, path, &account.principal().to_string())
}

#[test]
fn what_was_indexed_is_kept_and_listed_and_the_rest_is_void_until_the_exclusion_ends() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let before = Doc::by(&bob, resource(&alice, "/notes"), Private).write("Before");
    let after = before.clone().change(vec![attribute("name", "After")]).publish();
    let later = &after.blocks[before.blocks.len()..];
    node.push(&[&[grant(&alice, bob.principal(), Writer, "")], &before.blocks[..]].concat());
    let id = shut_out(&node, &alice, "", &bob);
    assert_eq!(node.push(later), [Outcome::Stored, Outcome::Stored]);
    node.import(later).opens(&who(&alice), &before.blocks).refuses(&who(&alice), later).checks_out();
    assert_eq!(title(&node, &alice, "/notes").as_deref(), Some("/notes"));
    let kept = node.operator().kept_by(id).unwrap();
    assert_eq!(Vec::from_iter(kept.iter().map(|kept| (kept.cid, kept.kind))), [(before.blocks[2].cid(), Kind::Ref)]);

    node.operator().remove_exclusion(id).unwrap();
    node.opens(&who(&alice), &after.blocks).checks_out();
    assert_eq!(title(&node, &alice, "/notes").as_deref(), Some("After"));
    assert!(node.operator().kept_by(id).is_err());
}

#[test]
fn what_was_signed_meanwhile_counts_once_an_exclusion_has_run_out() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let notes = Doc::by(&bob, resource(&alice, "/notes"), Public).write("Meanwhile");
    let exclude = |until| node.operator().exclude(&notes.resource, &Client::Account(bob.principal()), Some(until));
    exclude(now() + 3_600_000).unwrap();
    node.import(&[grant(&alice, bob.principal(), Writer, "")]).import(&notes.blocks).refuses(&public(), &notes.blocks);
    node.sqlite().execute("UPDATE exclusions SET until = 1", ()).unwrap();
    node.checks_out();
    node.restart().opens(&public(), &notes.blocks).checks_out();
}

#[test]
fn an_excluded_accounts_agents_lose_only_what_they_had_through_it() {
    let [alice, bob, carol, phone] = cast();
    let node = Node::home_of(&alice);
    let (plan, file) = secret(&alice, "/plan");
    let news = Doc::new(&alice, "/news", Public).write("Text");
    node.import(&plan.blocks)
        .import(&news.blocks)
        .import(&[&phone, &carol, &alice].map(|agent| grant(&bob, agent.principal(), Agent, "")))
        .import(&[&bob, &carol].map(|writer| grant(&alice, writer.principal(), Writer, "")));
    node.opens(&who(&phone), &plan.blocks);
    shut_out(&node, &alice, "", &bob);
    node.refuses(&who(&phone), &plan.blocks).opens(&who(&phone), &news.blocks).opens(&who(&carol), &plan.blocks);
    let work = |author: &AccountKey| {
        let edit = Doc { author: author.clone(), ..news.clone() }.link("More", &[file[0].cid()]);
        let blocks = [&edit.blocks[news.blocks.len()..], &[news.comment(author, Public, "Hello", &[])]].concat();
        node.push(&blocks);
        blocks
    };
    node.refuses(&public(), &work(&phone)).refuses(&public(), &file);
    node.opens(&public(), &work(&carol)).opens(&public(), &file).opens(&public(), &work(&alice)).checks_out();
}

#[test]
fn its_new_comments_are_not_shown_and_it_cannot_silence_a_stranger() {
    let [alice, bob, carol, _] = cast();
    let node = Node::home_of(&alice);
    let news = Doc::new(&alice, "/news", Public).write("Text");
    let old = news.comment(&bob, Public, "Before", &[]);
    node.import(&news.blocks).push(one(&old));
    shut_out(&node, &alice, "/news", &bob);
    let id = Blob::decode(old.data()).unwrap().unwrap().record_id(old.data());
    let deletion = sign(&bob, Body::Comment(Comment { id, body: vec![], ..news.draft_comment(Public, "", &[]) }));
    let new = [news.comment(&bob, Public, "After", &[]), deletion];
    let others = [old, news.comment(&carol, Public, "Hello", &[])];
    node.push(&[&new[..], &others, &[grant(&bob, carol.principal(), Agent, "")]].concat());
    node.refuses(&who(&alice), &new).opens(&public().on_web(), &others).checks_out();
}

#[test]
fn an_excluded_writer_is_under_the_quota() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    node.operator().update_policy(|policy| policy.peer_quota = 50_000).unwrap();
    node.import(&[grant(&alice, bob.principal(), Writer, "")]);
    let is_refused = |name: &str| {
        let file = file(name, 100_000);
        node.push(&Doc::by(&bob, resource(&alice, name), Private).link("Junk", &[file[0].cid()]).blocks);
        node.push(&file) == [Outcome::Refused(Refusal::PeerQuota)]
    };
    assert!(!is_refused("/as-a-member"));
    shut_out(&node, &alice, "/pay", &bob);
    assert!(!is_refused("/with-other-rights"));
    shut_out(&node, &alice, "", &bob);
    assert!(is_refused("/as-a-stranger"));
}

#[test]
fn no_second_arrival_gives_an_excluded_writer_standing() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let (plan, _) = secret(&alice, "/plan");
    node.import(&plan.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]);
    shut_out(&node, &alice, "", &bob);
    let copy = [borrow(&plan, &bob, resource(&bob, "/copy"))];
    for source in [Source::Pull, Source::Upload(bob.principal()), Source::Upload(bob.principal()), Source::Operator] {
        node.take(source, &copy);
        node.opens(&public(), &copy).refuses(&public(), &plan.blocks).opens(&who(&alice), &plan.blocks);
    }
}

#[test]
fn a_writer_excluded_from_a_part_keeps_the_rest_and_can_neither_open_nor_close_that_part() {
    let [alice, bob, carol, phone] = cast();
    let node = Node::home_of(&alice);
    let (plan, _) = secret(&alice, "/plan");
    let (pay, payslip) = secret(&alice, "/pay");
    let minutes = Doc::by(&carol, resource(&alice, "/plan/minutes"), Public).write("By a path writer");
    node.push(&[grant(&alice, bob.principal(), Writer, ""), grant(&alice, carol.principal(), Writer, "/plan")]);
    node.push(&[&plan.blocks[..], &pay.blocks, &minutes.blocks].concat());
    shut_out(&node, &alice, "/plan", &bob);
    node.push(&[
        borrow(&plan, &bob, resource(&alice, "/copy")),
        borrow(&plan, &bob, resource(&bob, "/copy")),
        borrow(&plan, &phone, resource(&alice, "/by-phone")),
        grant(&bob, phone.principal(), Agent, ""),
        Doc { author: bob.clone(), resource: resource(&bob, "/hide"), visibility: Private, ..minutes.clone() }
            .reference(),
    ]);
    node.refuses(&public(), &plan.blocks).refuses(&who(&bob), &plan.blocks).refuses(&who(&bob), &minutes.blocks);
    node.opens(&who(&alice), &plan.blocks).opens(&public(), &minutes.blocks).opens(&who(&bob), &pay.blocks);
    node.push(&Doc::by(&bob, resource(&alice, "/news"), Public).link("His to publish", &[payslip[0].cid()]).blocks);
    node.opens(&public(), &payslip).checks_out();
}

#[test]
fn an_exclusion_from_the_root_closes_the_owners_private_comments_on_other_spaces() {
    let [alice, bob, carol, phone] = cast();
    let node = Node::home_of(&alice);
    let remark = [Doc::new(&carol, "/news", Public).comment(&alice, Private, "Between us", &[])];
    node.import(&[grant(&alice, bob.principal(), Writer, ""), grant(&bob, phone.principal(), Agent, "")])
        .import(&remark);
    shut_out(&node, &alice, "/plan", &bob);
    node.opens(&who(&bob), &remark).opens(&who(&phone), &remark);
    shut_out(&node, &alice, "", &bob);
    node.refuses(&who(&bob), &remark).refuses(&who(&phone), &remark).opens(&who(&alice), &remark);
}

#[test]
fn an_excluded_writer_cannot_move_the_site_by_any_route() {
    let [alice, bob, phone, _] = cast();
    let home = Doc::home(&alice, "https://one.example");
    let moved = |author: &AccountKey| {
        let edit = Doc { author: author.clone(), ..home.clone() };
        edit.change(vec![attribute("siteUrl", "https://stolen.example")]).publish().blocks.split_off(3)
    };
    for part in ["", "/plan"] {
        let node = Node::home_of(&alice);
        let planted = moved(&bob);
        node.import(&home.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]).push(&planted[1..]);
        let id = shut_out(&node, &alice, part, &bob);
        node.import(&moved(&bob));
        node.push(&[&planted[..1], &moved(&phone), &[grant(&bob, phone.principal(), Agent, "")]].concat());
        assert_eq!(site_of(&node, &alice).as_deref(), Some("https://one.example"));
        node.checks_out();
        node.operator().remove_exclusion(id).unwrap();
        assert_eq!(site_of(&node, &alice).as_deref(), Some("https://stolen.example"));
    }
}

#[test]
fn a_site_that_a_writer_named_loses_what_that_writer_is_excluded_from() {
    let [alice, bob, ..] = cast();
    let (node, url) = (Node::home_of(&alice), "https://his.example");
    let [plan, pay] = ["/plan", "/pay"].map(|path| secret(&alice, path).0.blocks);
    let home = Doc { author: bob.clone(), ..Doc::home(&alice, "") }.change(vec![attribute("siteUrl", url)]).publish();
    node.import(&[grant(&alice, bob.principal(), Writer, "")]).import(&home.blocks).import(&plan).import(&pay);
    node.store.sites().record(url, now(), Ok(&SitePeer { id: "his".into(), addrs: vec![] })).unwrap();
    let site = Subject::peer("his");
    node.opens(&site, &plan);
    shut_out(&node, &alice, "/plan", &bob);
    node.refuses(&site, &plan).opens(&site, &pay);
    shut_out(&node, &alice, "", &bob);
    node.refuses(&site, &pay).checks_out();
    assert_eq!(site_of(&node, &alice), None);
}
