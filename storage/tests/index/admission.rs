//! Who may push, the quotas, and exclusions.

use scrim_storage::{Client, HomeReason, Outcome, Pushers, Refusal, now};

use crate::scene::*;

fn refusals(outcomes: &[Outcome]) -> Vec<Refusal> {
    outcomes
        .iter()
        .filter_map(|outcome| if let Outcome::Refused(refusal) = outcome { Some(*refusal) } else { None })
        .collect()
}

fn exclude(node: &Node, owner: &AccountKey, path: &str, client: &str) -> i64 {
    node.operator().exclude(&resource(owner, path), &client.parse::<Client>().unwrap(), None).unwrap()
}

#[test]
fn what_no_member_vouches_for_counts_against_each_peer_and_all_together() {
    let [alice, ..] = cast();
    let node = Node::home_of(&alice);
    node.operator().update_policy(|policy| (policy.peer_quota, policy.total_quota) = (25_000, 35_000)).unwrap();
    let push = |peer: &str, name: &str| refusals(&node.take(Source::Push(peer.into()), &file(name, 10_000)));
    assert_eq!([push("a", "1"), push("a", "2"), push("a", "3")], [vec![], vec![], vec![Refusal::PeerQuota]]);
    assert_eq!([push("b", "4"), push("b", "5")], [vec![], vec![Refusal::TotalQuota]]);
    assert_eq!(push("b", "1"), [Refusal::TotalQuota], "a sender over its quota is not told what is held");

    let mut own = secret(&alice, "/plan").0.blocks;
    own.reverse();
    assert_eq!(refusals(&node.push(&own)), [], "a member's blobs and files are free, in any order");
    node.push(&Doc::new(&alice, "/use", Private).link("Mine now", &[file("1", 10_000)[0].cid()]).blocks);
    assert_eq!(push("a", "3"), [], "a blob stops counting once a member links to it");
}

#[test]
fn a_setting_narrows_pushes_to_home_spaces_or_to_nobody() {
    let ([alice, bob, ..], scan) = (cast(), file("scan", 100));
    let (node, news, elsewhere) = (
        Node::home_of(&alice),
        Doc::new(&alice, "/news", Public).write("One"),
        Doc::new(&bob, "/his", Public).write("Two"),
    );
    node.operator().update_policy(|policy| policy.pushers = Pushers::Home).unwrap();
    assert_eq!(
        refusals(
            &node.push(&[&news.blocks[..], &scan, &[news.comment(&bob, Public, "Hello", &[scan[0].cid()])]].concat())
        ),
        []
    );
    assert_eq!(refusals(&node.push(&elsewhere.blocks)), [Refusal::NotWelcome; 3]);
    node.operator().update_policy(|policy| policy.pushers = Pushers::Nobody).unwrap();
    assert_eq!(refusals(&node.push(&[news.reference()])), [Refusal::NotWelcome]);
    assert_eq!(refusals(&node.take(Source::Pull, &elsewhere.blocks)), []);
}

#[test]
fn a_members_link_vouches_for_a_file_node_that_comes_as_raw() {
    let ([alice, ..], scan) = (cast(), file("scan", 600_000));
    let node = Node::home_of(&alice);
    node.operator().update_policy(|policy| policy.total_quota = 0).unwrap();
    let as_raw: Vec<_> = scan.iter().map(|block| block.with_codec(scrim_proto::block::RAW)).collect();
    assert_eq!(refusals(&node.push(&as_raw[..1])), [Refusal::TotalQuota]);
    node.push(&Doc::new(&alice, "/news", Public).link("A scan", &[scan[0].cid()]).blocks);
    assert_eq!(refusals(&node.push(&as_raw)), []);
    node.opens(&public(), &scan);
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
fn an_excluded_accounts_agents_lose_only_what_they_had_through_it() {
    let ([alice, bob, carol, phone], node) = (cast(), Node::new());
    let ((plan, _), news) = (secret(&alice, "/plan"), Doc::new(&alice, "/news", Public).write("Text"));
    let agents = [&phone, &carol, &alice].map(|agent| grant(&bob, agent.principal(), Agent, ""));
    node.import(&plan.blocks)
        .import(&news.blocks)
        .import(&agents)
        .import(&[&bob, &carol].map(|writer| grant(&alice, writer.principal(), Writer, "")));
    node.opens(&who(&phone), &plan.blocks);
    exclude(&node, &alice, "", &bob.principal().to_string());
    node.refuses(&who(&phone), &plan.blocks).opens(&who(&phone), &news.blocks).opens(&who(&carol), &plan.blocks);
    for writer in [&carol, &alice] {
        assert_eq!(
            refusals(&node.push(&Doc { author: writer.clone(), ..news.clone() }.write("More").blocks)),
            [],
            "naming an agent cuts nobody off"
        );
    }
}

#[test]
fn a_former_writer_cannot_move_the_site_by_any_route() {
    let ([alice, bob, phone, _], url) = (cast(), "https://one.example");
    let (node, home) = (Node::home_of(&alice), Doc::home(&alice, url));
    node.import(&home.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]);
    let moved = |author: &AccountKey| {
        Doc { author: author.clone(), ..home.clone() }
            .change(vec![attribute("siteUrl", "https://stolen.example")])
            .publish()
            .blocks
            .split_off(3)
    };
    let planted = moved(&bob);
    node.push(&planted[1..]);
    let id = exclude(&node, &alice, "", &bob.principal().to_string());

    assert_eq!(refusals(&node.take(Source::Operator, &moved(&bob))), [Refusal::Excluded; 2]);
    node.push(&planted[..1]);
    let by_new_agent = moved(&phone);
    node.push(&by_new_agent);
    node.push(&[grant(&bob, phone.principal(), Agent, "")]);
    assert_eq!(node.info(&by_new_agent[1]).status, Status::Missing);
    assert_eq!(node.store.sites().url(alice.principal()).unwrap().as_deref(), Some(url));
    node.checks_out();

    node.operator().remove_exclusion(id).unwrap();
    node.push(&by_new_agent);
    assert_eq!(node.store.sites().url(alice.principal()).unwrap().as_deref(), Some("https://stolen.example"));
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
    node.import(&agency).opens(&public(), &file).checks_out();
}
