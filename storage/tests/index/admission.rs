//! Who may push, and the quotas.

use scrim_storage::{Outcome, Pushers, Refusal};

use crate::scene::*;

fn refusals(outcomes: &[Outcome]) -> Vec<Refusal> {
    outcomes
        .iter()
        .filter_map(|outcome| if let Outcome::Refused(refusal) = outcome { Some(*refusal) } else { None })
        .collect()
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
