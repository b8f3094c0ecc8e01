//! Rule 11: what a stranger sends costs about its size. Steps and rows are counted, and nothing is timed.

use std::net::IpAddr;

use scrim_proto::{
    Blob,
    blob::{Body, Change, Comment},
    block::{DAG_CBOR, DAG_PB, RAW, SHA2_256},
    dagpb::{self, NodeLink},
};
use scrim_storage::{Garbage, Operator, Outcome, Pushers, Refusal, now};

use crate::scene::*;

fn size(blocks: &[Block]) -> u64 {
    blocks.iter().map(|block| block.data().len() as u64).sum()
}

fn from(peer: &str, address: &str) -> Source {
    Source::PushFrom { peer: Some(peer.into()), address: address.parse::<IpAddr>().unwrap() }
}

fn site(quota: u64) -> Node {
    let node = Node::home_of(&key("alice"));
    node.operator().update_policy(|policy| (policy.peer_quota, policy.total_quota) = (quota, 8 * quota)).unwrap();
    node
}

fn count(node: &Node, table: &str) -> u64 {
    let sql = format!("SELECT count(*) FROM {table}");
    node.sqlite().query_row(&sql, (), |row| row.get::<_, i64>(0)).unwrap().unsigned_abs()
}

fn is_refused(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::Refused(_))
}

fn at(doc: &Doc, path: String) -> Doc {
    Doc { resource: resource(&doc.author, &path), blocks: Vec::new(), ..doc.clone() }
}

fn history(author: &AccountKey, length: usize) -> Doc {
    (0..length).fold(Doc::new(author, "/long", Public), |doc, _| doc.change(vec![attribute("name", "x")]))
}

fn generations(doc: &Doc, count: usize) -> Vec<Block> {
    let doc = at(doc, "/long".into());
    (0..count as i64).map(|generation| Doc { generation, ..doc.clone() }.reference()).collect()
}

fn edit(doc: &Doc, path: String) -> Block {
    let comment = Comment { id: Some("same".into()), ..at(doc, path).draft_comment(Public, "x", &[]) };
    sign(&doc.author, Body::Comment(comment))
}

fn node_over(children: impl IntoIterator<Item = Cid>) -> Block {
    let links = children.into_iter().map(|cid| NodeLink { cid, name: String::new(), size: 1 }).collect();
    Block::new(DAG_PB, SHA2_256, dagpb::Node { links, data: Default::default() }.encode()).unwrap()
}

fn leaves(count: usize) -> Vec<Block> {
    (0..count).map(|n| Block::new(RAW, SHA2_256, format!("{n:64}")).unwrap()).collect()
}

/// Graphs in which `n` of one thing meet `n` of another. The index does the first three in linear time.
fn shape(which: usize, n: usize) -> Vec<Block> {
    let [_, bob, _, mallory] = cast();
    let doc = Doc::new(&mallory, "/p", Public);
    let each = |make: &dyn Fn(usize) -> Block| Vec::from_iter((0..n).map(make));
    let grants = || each(&|n| grant(&mallory, bob.principal(), Writer, &format!("/g{n}")));
    let (first, second) = match which {
        0 => (each(&|n| Doc { author: bob.clone(), ..at(&doc, format!("/r{n}")) }.reference()), grants()),
        1 => (each(&|_| edit(&doc, "/p".into())), Vec::new()),
        2 => (grants(), each(&|n| Doc { author: bob.clone(), ..at(&doc, format!("/r{n}")) }.reference())),
        3 => (each(&|n| edit(&doc, format!("/{n}"))), Vec::new()),
        4 => (grants(), each(&|n| grant(&bob, key(&n.to_string()).principal(), Agent, ""))),
        5 => {
            let long = history(&mallory, n);
            (generations(&long, n), long.blocks)
        }
        6 => {
            let long = doc.clone().write(&"lorem ipsum ".repeat(20 * n));
            (each(&|n| at(&long, format!("/{n}")).reference()), long.blocks)
        }
        _ => {
            let root = node_over(cids(&leaves(n)));
            let comments = each(&|_| doc.comment(&mallory, Public, "x", &[root.cid()]));
            (comments, [leaves(n), vec![if which == 7 { root } else { root.with_codec(RAW) }]].concat())
        }
    };
    [doc.blocks, first, second].concat()
}
const SHAPES: usize = 9;

#[test]
fn waiting_refs_grants_and_edits_take_steps_in_proportion_with_no_quota_in_the_way() {
    for which in 0..3 {
        let [few, many] = [60, 240].map(|n| {
            let (node, blocks) = (site(1 << 40), shape(which, n));
            Operator::count_steps(|| assert!(!node.push(&blocks).iter().any(is_refused)))
        });
        assert!(many < 5 * few, "shape {which}: {few} steps, and {many} for four times as much");
    }
}

#[test]
fn a_strangers_revocation_takes_steps_in_proportion_to_the_blobs_that_it_bears_on() {
    let [_, bob, _, mallory] = cast();
    let to_bob = grant(&mallory, bob.principal(), Writer, "/p");
    let steps = |which: usize, n: usize| {
        let each = |make: &dyn Fn(usize) -> Block| Vec::from_iter((0..n).map(make));
        let mut doc = Doc::by(&bob, resource(&mallory, "/p"), Public);
        let beside = match which {
            0 => each(&|n| grant(&bob, key(&n.to_string()).principal(), Agent, "")),
            1 => each(&|n| grant(&mallory, bob.principal(), Writer, &format!("/g{n}"))),
            _ => {
                let root = node_over(cids(&leaves(n / 4)));
                doc = doc.link("A file", &[root.cid()]);
                [leaves(n / 4), vec![root]].concat()
            }
        };
        let refs =
            each(&|n| Doc { resource: resource(&mallory, &format!("/p/{n}")), ..at(&doc, "".into()) }.reference());
        let node = site(1 << 40);
        assert!(!node.push(&[one(&to_bob), &doc.blocks, &refs, &beside].concat()).iter().any(is_refused));
        node.opens(&public(), &refs);
        let steps = Operator::count_steps(|| _ = node.push(&[revoke(&mallory, &to_bob)]));
        node.refuses(&public(), &refs).refuses(&public(), &doc.blocks);
        steps
    };
    let counts = [0, 1, 2].map(|which| [100, 400].map(|n| steps(which, n)));
    assert!(counts.iter().all(|[few, many]| 10 * many < 42 * few), "{counts:?}");
}

/// Some grants in Mallory's space, and Refs that stand on them.
#[derive(Default)]
struct Delegation {
    /// The Changes, and a grant that stays.
    beside: Vec<Block>,
    grants: Vec<Block>,
    revocations: Vec<Block>,
    refs: Vec<Block>,
}

impl Delegation {
    fn new(layout: &str, n: usize) -> Self {
        let [_, bob, carol, mallory] = cast();
        let doc = Doc::new(&bob, "/p", Public);
        let mut made = Self { beside: doc.blocks.clone(), ..Self::default() };
        for i in 0..n {
            let other = key(&i.to_string());
            let path = format!("/p/{i}");
            let (issuer, delegate, role, top, author) = match layout {
                "one path" => (&mallory, &bob, Writer, "/p", &bob),
                "distinct paths" => (&mallory, &bob, Writer, &*path, &bob),
                "an agent at distinct paths" => (&mallory, &carol, Writer, &*path, &bob),
                "one agency" => (&carol, &bob, Agent, "", &bob),
                "many agents" => (&carol, &other, Agent, "", &other),
                _ => (&mallory, &other, Writer, "/p", &other),
            };
            let given = grant(issuer, delegate.principal(), role, top);
            made.revocations.push(revoke(issuer, &given));
            made.grants.push(given);
            let resource = resource(&mallory, &path);
            made.refs.push(Doc { author: author.clone(), resource, ..at(&doc, String::new()) }.reference());
        }
        made.beside.extend(match layout {
            "an agent at distinct paths" => Some(grant(&carol, bob.principal(), Agent, "")),
            "one agency" | "many agents" => Some(grant(&mallory, carol.principal(), Writer, "/p")),
            _ => None,
        });
        made
    }
}

fn steps_one_at_a_time(node: &Node, blocks: &[Block]) -> u64 {
    Operator::count_steps(|| blocks.chunks(1).for_each(|block| assert_eq!(node.push(block), [Outcome::Stored])))
}

#[test]
fn revocations_and_grants_that_come_one_at_a_time_do_not_each_pay_for_every_anchor() {
    let layouts = ["one path", "distinct paths", "an agent at distinct paths", "one agency", "many agents", "writers"];
    for layout in layouts {
        let [few, many] = [25, 100].map(|n| {
            let Delegation { beside, grants, revocations, refs } = Delegation::new(layout, n);
            let node = site(1 << 40);
            let set_quota = |quota| node.operator().update_policy(|policy| policy.peer_quota = quota).unwrap();
            assert!(!node.push(&[&beside[..], &grants, &refs].concat()).iter().any(is_refused));
            set_quota(0);
            let mut revoking = steps_one_at_a_time(&node, &revocations[..n - 1]);
            node.opens(&public(), &refs[n - 1..]);
            revoking += steps_one_at_a_time(&node, &revocations[n - 1..]);
            node.refuses(&public(), &refs);
            set_quota(1 << 40);
            let granting = steps_one_at_a_time(&node, &Delegation::new(layout, n).grants);
            node.opens(&public(), &refs).checks_out();
            [revoking, granting]
        });
        println!("{layout}: {few:?} steps, and {many:?} for four times as much");
        assert!(few.iter().zip(many).all(|(few, many)| 10 * many < 42 * few), "{layout}");
    }
}

#[test]
fn revoking_nested_grants_takes_no_look_at_the_anchors_that_another_holds_up() {
    let [_, bob, _, mallory] = cast();
    let doc = Doc::by(&bob, resource(&mallory, "/p"), Public);
    let grants = Vec::from_iter((0..30).map(|depth| grant(&mallory, bob.principal(), Writer, &"/a".repeat(depth))));
    let mut revocations = Vec::from_iter(grants.iter().map(|given| revoke(&mallory, given)));
    for _ in ["from the top", "from the bottom"] {
        let [few, many] = [25, 100].map(|n| {
            let deep = |i| resource(&mallory, &format!("{}/{i}", "/a".repeat(30)));
            let refs = Vec::from_iter((0..n).map(|i| Doc { resource: deep(i), ..doc.clone() }.reference()));
            let node = site(1 << 40);
            assert!(!node.push(&[&doc.blocks[..], &grants, &refs].concat()).iter().any(is_refused));
            let steps = steps_one_at_a_time(&node, &revocations[..29]);
            node.opens(&public(), &refs).push(&revocations[29..]);
            node.refuses(&public(), &refs).checks_out();
            steps
        });
        assert!(100 * many < 105 * few, "{few} steps, and {many} for four times the anchors");
        revocations.reverse();
    }
}

#[test]
fn a_grant_pays_for_the_chains_that_it_makes_with_agents_in_either_order() {
    let [_, bob, _, mallory] = cast();
    let grants = Vec::from_iter((0..40).map(|n| grant(&mallory, bob.principal(), Writer, &format!("/{n}"))));
    let agents = Vec::from_iter((0..40).map(|n| grant(&bob, key(&n.to_string()).principal(), Agent, "")));
    for blocks in [[&grants[..], &agents].concat(), [&agents[..], &grants].concat()] {
        let node = site(1 << 20);
        assert!(!node.push(&blocks).iter().any(is_refused));
        assert!(node.operator().quota_used().unwrap() > 40 * 40 * 128);
        assert!(site(150_000).push(&blocks).iter().any(is_refused));
    }
}

#[test]
fn random_graphs_in_random_orders_cost_no_more_than_a_constant_times_their_size() {
    let scale: usize = std::env::var("COST_SCALE").map_or(1, |scale| scale.parse().unwrap());
    for seed in 0..2 * SHAPES {
        let mut world = World::new(seed as u64, 40);
        let mut blocks = [shape(seed % SHAPES, 250 * scale), std::mem::take(&mut world.blocks)].concat();
        match world.dice.below(3) {
            _ if seed < SHAPES => {}
            0 => blocks.reverse(),
            _ => world.dice.shuffle(&mut blocks),
        }
        let (sent, batches) = (size(&blocks), blocks.chunks(1 + world.dice.below(200)));
        let node = site(6 * sent);
        let issuers = [&cast()[..], &world.keys].concat();
        let revocations = Vec::from_iter(blocks.iter().filter_map(|block| {
            let Blob { signer, body: Body::Capability(_), .. } = Blob::decode(block.data())?.ok()? else { return None };
            Some(revoke(issuers.iter().find(|issuer| issuer.principal() == signer)?, block))
        }));
        let batches = batches.chain(revocations.chunks(1));
        let steps = Operator::count_steps(|| batches.for_each(|batch| _ = node.take(from("a", "192.0.2.1"), batch)));
        let sent = sent + size(&revocations);
        node.operator().update_search(&mut |_| std::ops::ControlFlow::Continue(())).unwrap();
        let tables = ["blobs", "blob_links", "blob_visibility", "blob_waits", "labels", "grant_names", "activity"];
        let rows: u64 = tables.iter().map(|table| count(&node, table)).sum();
        let text = "SELECT coalesce(sum(length(text)), 0) FROM search_entries";
        let text = node.sqlite().query_row(text, (), |row| row.get::<_, i64>(0)).unwrap().unsigned_abs();
        println!("seed {seed}: {sent} bytes took {steps} steps, {rows} rows and {text} bytes of text");
        assert!(steps <= 40 * sent && rows <= sent / 4 && text <= 6 * sent, "seed {seed}");
        assert!(rows > 100, "seed {seed}: it was not all refused");
        node.checks_out();
        let charged: i64 = node.sqlite().query_row("SELECT sum(charge) FROM blocks", (), |row| row.get(0)).unwrap();
        assert_eq!(node.operator().totals().unwrap().1, charged.unsigned_abs());
    }
}

#[test]
fn a_waiting_blob_is_indexed_on_its_own_senders_account_whoever_ends_its_wait() {
    let long = history(&key("mallory"), 200);
    let (node, refs) = (site(500_000), generations(&long, 200));
    assert!(!node.push(&[&long.blocks[1..], &refs].concat()).iter().any(is_refused));
    node.take(Source::Pull, &long.blocks[..1]);
    let (held, gone): (Vec<_>, Vec<_>) = refs.into_iter().partition(|block| node.info(block).status == Status::Indexed);
    assert!((1..20).contains(&held.len()), "{} Refs are indexed", held.len());
    assert!(gone.iter().all(|block| node.info(block).status == Status::Missing));
    node.opens(&public(), &long.blocks).opens(&public(), &held).refuses(&public(), &gone).checks_out();
    assert_eq!(node.take(Source::Push("another".into()), &gone[..1]), [Outcome::Stored]);
}

#[test]
fn a_full_quota_undoes_neither_an_ordinary_reply_nor_a_new_members_work() {
    let [alice, bob, carol, _] = cast();
    let (node, news) = (site(1 << 20), Doc::new(&alice, "/news", Public).write("Open house"));
    let first = news.comment(&carol, Public, "First", &[]);
    let reply = Comment { thread_root: Some(first.cid()), ..news.draft_comment(Public, "Second", &[]) };
    let reply = sign(&carol, Body::Comment(reply));
    let bobs = Doc::by(&bob, resource(&alice, "/bobs"), Public).write(&"A long text. ".repeat(1000));
    node.push(&[&bobs.blocks[..], one(&reply)].concat());
    node.operator().update_policy(|policy| policy.peer_quota = 0).unwrap();
    node.import(&news.blocks).import(&[first, grant(&alice, bob.principal(), Writer, "")]);
    node.opens(&public(), one(&reply)).opens(&public(), &bobs.blocks).checks_out();
}

#[test]
fn a_long_cascade_goes_in_several_transactions_and_a_restart_finishes_it() {
    let long = history(&key("mallory"), 200);
    let (node, refs) = (site(1 << 30), generations(&long, 200));
    node.push(&[&long.blocks[1..], &refs].concat());
    // A copy of the index as the first transaction left it stands for a kill at that moment.
    let (killed, index) = (tempfile::TempDir::new().unwrap(), node.folder.path().join("index.db"));
    let copy = killed.path().join("index.db");
    let copy_once = move |_| {
        if !copy.exists() {
            let index = rusqlite::Connection::open(&index).unwrap();
            index.execute("VACUUM INTO ?", [copy.to_str().unwrap()]).unwrap();
        }
    };
    node.store.on_commit(copy_once).unwrap();
    node.push(&long.blocks[..1]);
    node.opens(&public(), &refs).checks_out();

    let left = "SELECT count(*) FROM woken_blobs";
    let left =
        rusqlite::Connection::open(killed.path().join("index.db")).unwrap().query_row(left, (), |row| row.get(0));
    assert!((1..200).contains::<i64>(&left.unwrap()));
    let restarted = Node { store: scrim_storage::Store::open(killed.path()).unwrap(), folder: killed };
    restarted.opens(&public(), &refs).checks_out();
}

#[test]
fn new_peer_ids_at_one_address_have_one_share() {
    let node = site(25_000);
    let push = |source, name: &str| node.take(source, &file(name, 20_000)).remove(0);
    assert_eq!(push(from("a", "2001:db8::1"), "1"), Outcome::Stored);
    assert_eq!(push(Source::PushFrom { peer: None, address: "2001:db8::2".parse().unwrap() }, "2"), Outcome::Stored);
    assert_eq!(push(from("b", "2001:db8::3"), "3"), Outcome::Refused(Refusal::AddressQuota));
    assert_eq!(push(from("a", "192.0.2.1"), "3"), Outcome::Refused(Refusal::PeerQuota));
    assert_eq!(push(from("b", "2001:db8:0:1::3"), "3"), Outcome::Stored);
    let users =
        |node: &Node| Vec::from_iter(node.operator().quota_users().unwrap().into_iter().map(|user| user.sender));
    assert_eq!(users(&node), ["2001:db8::/64", "2001:db8:0:1::/64", "a", "b", "http:2001:db8::/64"]);

    let all = Garbage { arrived_by: now(), unvouched: true, dry_run: false };
    assert_eq!(node.operator().collect_from("2001:db8::/64", all).unwrap().len(), 2);
    assert_eq!(users(&node), ["2001:db8:0:1::/64", "b"]);
    assert_eq!(push(from("c", "2001:db8::4"), "4"), Outcome::Stored);
    assert_eq!(node.operator().collect_from("b", all).unwrap().len(), 1);
    assert_eq!(users(&node), ["2001:db8::/64", "c"]);
}

#[test]
fn the_operator_drops_what_one_account_signed_with_its_files_and_no_more() {
    let [alice, _, carol, mallory] = cast();
    let (node, news) = (site(1 << 20), Doc::new(&alice, "/news", Public).write("Open house"));
    let [spam, shared, unlinked] = ["spam", "shared", "unlinked"].map(|name| file(name, 270_000));
    let comments = [
        news.comment(&carol, Public, "Hello", &[shared[0].cid()]),
        news.comment(&mallory, Public, "Buy", &[shared[0].cid(), spam[0].cid()]),
    ];
    assert!(!node.push(&[&news.blocks[..], &comments, &spam, &shared, &unlinked].concat()).iter().any(is_refused));
    let all = Garbage { arrived_by: now(), unvouched: true, dry_run: false };
    for account in [&alice, &mallory] {
        node.operator().collect_from(&account.principal().to_string(), all).unwrap();
    }
    node.opens(&public(), &news.blocks).opens(&public(), &comments[..1]).refuses(&public(), &comments[1..]);
    node.opens(&public(), &shared).checks_out();
    assert!(spam.iter().all(|block| node.info(block).status == Status::Missing));
    assert!(unlinked.iter().all(|block| node.info(block).status == Status::Indexed));
}

#[test]
fn one_senders_widest_waiting_blobs_shut_nobody_out() {
    let [alice, _, carol, mallory] = cast();
    let (node, news) = (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("Open house"));
    let mut deps = Vec::from_iter(leaves(16_000).iter().map(|leaf| leaf.with_codec(DAG_CBOR).cid()));
    deps.sort_by_key(Cid::to_bytes);
    let change = Change { genesis: Some(deps[0]), deps, depth: 1, ops: Vec::new() };
    let wide = Blob::sign(&mallory, tick(), Body::Change(change)).unwrap();
    node.operator().update_policy(|policy| policy.peer_quota = 4 << 20).unwrap();
    assert_eq!(node.push(one(&wide)), [Outcome::Waiting]);
    assert_eq!(node.push(&[node_over(cids(&leaves(16_000)))]), [Outcome::Refused(Refusal::PeerQuota)]);
    let others = [node_over(cids(&leaves(16_000))), news.comment(&carol, Public, "Second", &[])];
    assert_eq!(node.take(Source::Push("another".into()), &others), [Outcome::Stored, Outcome::Stored]);
}

#[test]
fn a_pull_takes_all_that_the_spaces_members_vouch_for_and_a_quota_of_the_rest() {
    let [alice, bob, carol, mallory] = cast();
    let node = Node::new();
    node.operator().update_policy(|policy| (policy.peer_quota, policy.pushers) = (5_000, Pushers::Nobody)).unwrap();
    let pull = |blocks: &[Block]| node.take(Source::PullFrom { peer: "a".into(), space: alice.principal() }, blocks);
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let comments = Vec::from_iter((0..20).map(|_| news.comment(&mallory, Public, "Buy", &[])));
    let outcomes = pull(&[&news.blocks[..], &comments].concat());
    assert_eq!(outcomes[news.blocks.len()], Outcome::Stored);
    assert_eq!(outcomes.last(), Some(&Outcome::Refused(Refusal::PeerQuota)));

    // Bob's page has a large file, and builds on the Changes of Carol, who is no member.
    let carols = Doc::by(&carol, resource(&alice, "/page"), Public).change(vec![attribute("name", &"x".repeat(9000))]);
    let page = Doc { author: bob.clone(), ..carols }.attach("A map", &file("map", 600_000));
    let blocks = [&[grant(&alice, bob.principal(), Writer, "")], &page.blocks[..]].concat();
    assert!(!pull(&blocks).iter().any(is_refused) || !pull(&blocks).iter().any(is_refused));
    node.opens(&public(), &blocks).checks_out();
    assert!(is_refused(&pull(&file("junk", 20_000))[0]));
    assert!(node.operator().quota_used().unwrap() <= 5_000);
}

#[test]
fn in_a_pull_a_members_ref_vouches_for_a_file_whose_parent_came_early() {
    let [alice, _, carol, mallory] = cast();
    let node = Node::new();
    node.operator().update_policy(|policy| policy.peer_quota = 50_000).unwrap();
    let pull = |blocks: &[Block]| node.take(Source::PullFrom { peer: "a".into(), space: alice.principal() }, blocks);
    let [film, map, junk] = ["film", "map", "junk"].map(|name| file(name, 600_000));
    // Each of these counts against the peer when it comes: two roots, and the Changes of Carol, who is no member.
    let carols = Doc::by(&carol, resource(&alice, "/page"), Public).link("A map", &[map[0].cid()]);
    pull(&[film[0].clone(), junk[0].clone()]);
    pull(&carols.blocks);
    let page = Doc { author: alice.clone(), ..carols }.link("A film", &[film[0].cid()]);
    pull(&page.blocks);
    pull(&[page.comment(&mallory, Public, "Buy", &[junk[0].cid()])]);
    for file in [film, map] {
        assert!(!pull(&file).iter().any(is_refused));
        node.opens(&public(), &file);
    }
    assert!(pull(&junk[1..]).iter().all(is_refused));
}
