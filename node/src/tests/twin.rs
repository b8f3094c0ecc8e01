//! Rule 4: a subject observes the same as on a twin node that never held what that subject may not read.

use std::collections::BTreeSet;

use proptest::{prelude::*, test_runner::RngSeed};
use prost::Message;
use scrim_proto::{Resource, rbsr, scene::resource, wire::*};
use scrim_storage::{Allowlist, Client, Depth, HomeReason, Operator, Policy, Pushers, Scope, Store, Subject};

use super::*;
use crate::p2p::names::{ANNOUNCE_BLOBS, LIST_BLOBS, LIST_PEERS, LIST_SPACES, RECONCILE_BLOBS};

/// Makes the first space a home space, and stores some blocks between two exclusions: one keeps nothing, one all.
fn furnish(operator: &Operator, world: &World, blocks: &[Block]) {
    let exclude = |account: usize, path| {
        operator
            .exclude(&resource(&world.keys[0], path), &Client::Account(world.keys[account].principal()), None)
            .unwrap()
    };
    operator.set_home(world.keys[0].principal(), HomeReason::Join, true).unwrap();
    exclude(3, "/a");
    operator.store(Source::Pull, blocks.iter().cloned().map(Verified::new).collect()).unwrap();
    exclude(4, "");
}

fn readable(world: &World, blocks: &[Block], subject: &Subject) -> BTreeSet<Cid> {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path()).unwrap();
    furnish(&store.operator(), world, blocks);
    let names = &world.names;
    let open = store.gate().view(subject).unwrap().readable(names).unwrap();
    names.iter().zip(open).filter(|(_, open)| *open).map(|(cid, _)| *cid).collect()
}

/// The twin's blocks. A blob that is readable only because a hidden one let it stop waiting is the promise's stated
/// exception, so the world loses it.
fn twin_of(world: &mut World, subject: &Subject) -> Vec<Block> {
    loop {
        let open = readable(world, &world.blocks, subject);
        let twin: Vec<Block> = world
            .blocks
            .iter()
            .filter(|block| open.iter().any(|cid| cid.hash() == block.cid().hash()))
            .cloned()
            .collect();
        let there = readable(world, &twin, subject);
        let differing: Vec<_> = open.symmetric_difference(&there).map(Cid::hash).collect();
        if differing.is_empty() {
            return twin;
        }
        world.blocks.retain(|block| !differing.contains(&block.cid().hash()));
    }
}

/// Everything that the visitor can get the node to say, in order.
async fn observe(node: &Running, accounts: &[AccountKey], names: &[Cid], scopes: &[Scope]) -> Vec<String> {
    fn bytes<T: Message>(called: &Called<T>) -> String {
        format!("{:?}", called.as_ref().map(|responses| responses.iter().map(T::encode_to_vec).collect::<Vec<_>>()))
    }
    let (mut visitor, mut heard) = (node.visit(accounts).await, Vec::new());
    for scope in scopes {
        // A fingerprint that matches nothing makes the node describe its set, and an empty list makes it list it.
        for ranges in [
            vec![Range { mode: range::Mode::Fingerprint.into(), ..rbsr::open(&rbsr::Set::default()).remove(0) }],
            rbsr::open(&rbsr::Set::default()),
        ] {
            heard.push(bytes(
                &visitor
                    .call::<ReconcileBlobsResponse>(
                        RECONCILE_BLOBS,
                        ReconcileBlobsRequest { filters: scope.to_wire(), ranges },
                    )
                    .await,
            ));
        }
        // What the node would say as the caller: in a pull, and in a push.
        let (gate, subject) = (&node.node.parts.serving.reader.gate, node.node.parts.serving.peers.all()[0].subject());
        let view = gate.view(&subject).unwrap();
        heard.push(format!(
            "{:?}",
            (
                view.open_reconciliation(scope),
                view.lacking_files(scope),
                view.announce(scope, &mut Allowlist::default())
            )
        ));
    }
    for block in [true, false] {
        heard.push(format!("{:?}", visitor.ask(names, block).await));
    }
    for cursor in names.iter().step_by(5).map(Cid::to_string).chain([String::new()]) {
        heard.push(bytes(&visitor.call::<ListedBlob>(LIST_BLOBS, ListBlobsRequest { cursor }).await));
    }
    let mut page = ListSpacesResponse { has_more_results: true, ..ListSpacesResponse::default() };
    while page.has_more_results {
        let called =
            visitor.call(LIST_SPACES, ListSpacesRequest { page_size: 2, page_token: page.next_page_token }).await;
        heard.push(bytes(&called));
        page = called.unwrap().remove(0);
    }
    heard.push(bytes(&visitor.call::<ListPeersResponse>(LIST_PEERS, ListPeersRequest::default()).await));
    let mut reports = visitor
        .call::<AnnounceBlobsProgress>(
            ANNOUNCE_BLOBS,
            AnnounceBlobsRequest { cids: names.iter().map(Cid::to_string).collect() },
        )
        .await
        .unwrap();
    // The reports between the first and the last depend on time.
    reports.drain(1.min(reports.len() - 1)..reports.len() - 1);
    heard.push(bytes(&Ok(reports)));
    heard.push(format!("{:?}", visitor.was_asked()));
    heard
}

async fn compare(seed: u64) {
    let mut world = World::new(seed, 90);
    world.churn(15);
    let accounts: Vec<AccountKey> = (0..world.dice.below(3)).map(|_| world.dice.pick(&world.keys)).collect();
    let mut subject = Subject::public();
    subject.accounts.extend(accounts.iter().map(Signer::principal));
    world.dice.shuffle(&mut world.blocks);
    let twin = twin_of(&mut world, &subject);
    assert!(!twin.is_empty() && twin.len() < world.blocks.len());

    let mut scopes: Vec<Scope> =
        (0..4).map(|_| Scope::of(world.resource(), world.dice.pick(&[Depth::Exact, Depth::Children]))).collect();
    let homes = world
        .accounts()
        .into_iter()
        .map(|space| scrim_storage::Filter { resource: Resource::home(space), depth: Depth::Subtree });
    scopes.push(homes.collect());
    let names = Vec::from_iter(world.names.iter().copied().collect::<BTreeSet<_>>());
    let mut heard = Vec::new();
    for blocks in [&world.blocks, &twin] {
        let node = Running::with(&[]).await;
        furnish(&node.node.operator(), &world, blocks);
        heard.push(observe(&node, &accounts, &names, &scopes).await);
    }
    assert_eq!(heard[0].len(), heard[1].len());
    heard[0]
        .iter()
        .zip(&heard[1])
        .enumerate()
        .for_each(|(index, (real, twin))| assert_eq!(real, twin, "answer {index}"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pusher_is_asked_and_told_the_same_as_by_the_twin() {
    let [alice, mallory] = ["alice", "mallory"].map(key);
    let (terms, spam) = (file("terms", 600_000), file("spam", 600_000));
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let plan = Doc::new(&alice, "/plan", Private).attach("Terms", &terms);
    let comment = [news.comment(&mallory, Public, "Mine", &[terms[0].cid(), spam[0].cid()])];
    // The pusher has come by the private Changes. A public Ref, which it does not announce, lets its node serve them.
    let changes: Vec<Block> =
        plan.blocks.iter().filter(|blob| [plan.genesis, plan.head].contains(&blob.cid())).cloned().collect();
    let opener = [Doc { visibility: Public, ..plan.clone() }.reference()];
    let held = [&news.blocks[..], &comment, &spam, &changes, &opener].concat();
    let policies: [fn(&mut Policy); 3] =
        [|_| {}, |policy| policy.pushers = Pushers::Home, |policy| policy.total_quota = 0];
    for policy in policies {
        let mut heard = Vec::new();
        for hidden in [&plan.blocks[..], &[]] {
            let node = Running::with(&[&news.blocks, hidden].concat()).await;
            node.node.operator().set_home(alice.principal(), HomeReason::Host, true).unwrap();
            node.node.operator().update_policy(policy).unwrap();
            let (visitor, mut answers) = (node.visit(&[]).await, Vec::new());
            visitor.own.store(&held);
            for announced in [&terms[..], &comment, &changes, &plan.blocks, &[&news.blocks[..], &comment].concat()] {
                answers.push((visitor.push(&cids(announced)).await, visitor.was_asked()));
            }
            heard.push(answers);
        }
        assert_eq!(heard[0], heard[1]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(4), max_shrink_iters: 0, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_answer_equals_the_twins(seed: u64) {
        tokio::runtime::Runtime::new().unwrap().block_on(compare(seed));
    }
}
