//! A member's push arrives whole, whatever its order and whatever comes with it.

use scrim_proto::{
    blob::{Body, Comment, Role},
    block::RAW,
};
use scrim_storage::{HomeReason, Policy, Pushers, Subject};
use tonic::Code;

use super::*;

/// Two ways of having no room for strangers.
const STRICT: [fn(&mut Policy); 2] = [|policy| policy.pushers = Pushers::Home, |policy| policy.total_quota = 0];

/// Alice's site, and a peer that holds these blocks and has proved nothing.
async fn site_and_pusher(policy: fn(&mut Policy), held: &[Block]) -> (Running, Visitor) {
    let site = Running::with(&[]).await;
    site.node.operator().set_home(key("alice").principal(), HomeReason::Host, true).unwrap();
    site.node.operator().update_policy(policy).unwrap();
    let pusher = site.visit(&[]).await;
    pusher.own.store(held);
    (site, pusher)
}

/// How many of some blocks a node serves to the public.
fn served(node: &Running, blocks: &[Block]) -> usize {
    let gate = &node.node.parts.serving.reader.gate;
    gate.view(&Subject::public()).unwrap().readable(&cids(blocks)).unwrap().into_iter().filter(|&open| open).count()
}

/// A file whose chunks differ, and are cheap to make.
fn film(seed: u8, chunks: u8) -> Vec<Block> {
    let bytes: Vec<u8> = (0..chunks).flat_map(|chunk| [seed, chunk].repeat(128 << 10)).collect();
    let (_, mut blocks) = scrim_proto::unixfs::file_blocks(&bytes);
    blocks.rotate_right(1);
    blocks
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_push_arrives_whole_in_any_order() {
    let [alice, bob, phone, carol] = ["alice", "bob", "phone", "carol"].map(key);
    // A new agent of a new writer forks an outsider's document, and replies to an outsider.
    let original =
        (0..12).fold(Doc::new(&carol, "/hers", Public).attach("A map", &film(1, 3)), |doc, _| doc.change(Vec::new()));
    let fork =
        Doc { author: phone.clone(), resource: resource(&alice, "/fork"), ..original }.attach("A film", &film(2, 3));
    let question = fork.comment(&carol, Public, "Why?", &[]);
    let reply = Comment { thread_root: Some(question.cid()), ..fork.draft_comment(Public, "Because", &[]) };
    let rest = [
        grant(&alice, bob.principal(), Role::Writer, ""),
        grant(&bob, phone.principal(), Role::Agent, ""),
        question,
        sign(&phone, Body::Comment(reply)),
    ];
    let mut blocks = [&fork.blocks[..], &rest].concat();
    // Carol's own Ref, which follows her genesis, her map and one Change, is no part of it.
    blocks.remove(6);
    let mut dice = Dice(12);
    for policy in STRICT.repeat(3) {
        let (site, pusher) = site_and_pusher(policy, &blocks).await;
        let report = pusher.push(&cids(&blocks)).await.unwrap();
        assert_eq!((report.blobs_processed as usize, report.blobs_failed), (blocks.len(), 0));
        assert_eq!(served(&site, &blocks), blocks.len());
        dice.shuffle(&mut blocks);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn refused_extras_fail_nothing_else_however_large() {
    let [alice, carol] = ["alice", "carol"].map(key);
    let embedded = Doc::new(&carol, "/hers", Public).attach("Her film", &film(1, 40)).blocks;
    let post = Doc::new(&alice, "/post", Public).attach("A 20 MiB image", &film(2, 80)).blocks;
    // The app's order: files first.
    let mut all = [&embedded[..], &post].concat();
    all.sort_by_key(|block| block.cid().codec());
    for policy in STRICT {
        let (site, pusher) = site_and_pusher(policy, &all).await;
        for known in [0, post.len()] {
            let report = pusher.push(&cids(&all)).await.unwrap();
            assert_eq!([report.blobs_known, report.blobs_failed], [known as i32, embedded.len() as i32]);
        }
        assert_eq!([served(&site, &post), served(&site, &embedded)], [post.len(), 0]);
        let (code, _) = pusher.push(&cids(&embedded)).await.unwrap_err();
        assert!(matches!(code, Code::PermissionDenied | Code::ResourceExhausted), "by themselves they are no extras");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_reply_does_not_vouch_for_the_files_of_an_outsiders_comment() {
    let (alice, spam) = (key("alice"), film(1, 3));
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let question = news.comment(&key("mallory"), Public, "Look", &[spam[0].cid()]);
    let reply = Comment { thread_root: Some(question.cid()), ..news.draft_comment(Public, "No", &[]) };
    let thread = [&news.blocks[..], &[question, sign(&alice, Body::Comment(reply))]].concat();
    let all = [&spam[..], &thread].concat();
    let (site, pusher) = site_and_pusher(|policy| policy.total_quota = 0, &all).await;
    pusher.push(&cids(&all)).await.unwrap();
    assert_eq!(served(&site, &thread), thread.len());
    assert_eq!(served(&site, &spam[1..]), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outsiders_comment_is_welcome_with_its_image_and_without_its_authors_home() {
    let (carol, image) = (key("carol"), film(1, 3));
    let news = Doc::new(&key("alice"), "/news", Public);
    let comment = [&image[..], &[news.comment(&carol, Public, "Hello", &[image[0].cid()])]].concat();
    let home = Doc::new(&carol, "", Public).write("Me").blocks;
    let all = [&home[..], &comment].concat();
    let (site, pusher) = site_and_pusher(STRICT[0], &all).await;
    assert_eq!(pusher.push(&cids(&all)).await.unwrap().blobs_failed as usize, home.len());
    assert_eq!(served(&site, &comment), comment.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_is_fetched_to_its_last_chunk_when_only_its_root_is_announced() {
    let image = film(1, 3);
    let as_raw: Vec<Block> = image.iter().map(|block| block.with_codec(RAW)).collect();
    let open: fn(&mut Policy) = |_| {};
    for (author, policy) in [("alice", STRICT[1]), ("carol", open)] {
        for stored in [&image, &as_raw] {
            let post = Doc::new(&key(author), "/post", Public).link("An image", &[image[0].cid()]).blocks;
            let (site, pusher) = site_and_pusher(policy, &[&post[..], stored].concat()).await;
            let report = pusher.push(&cids(&[&stored[..1], &post].concat())).await.unwrap();
            assert_eq!((report.blobs_wanted, report.blobs_processed), (4, 4), "the counts are of what was announced");
            assert_eq!(served(&site, &image), image.len(), "{author}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_later_push_completes_a_file_whose_root_is_known() {
    let image = film(1, 3);
    let post = Doc::new(&key("alice"), "/post", Public).link("An image", &[image[0].cid()]).blocks;
    let announced = [&image[..1], &post].concat();
    let (site, pusher) = site_and_pusher(STRICT[1], &announced).await;
    assert_eq!(pusher.push(&cids(&announced)).await.unwrap().blobs_failed, 0);
    assert_eq!(served(&site, &image), 1);
    pusher.own.store(&image);
    assert_eq!(pusher.push(&cids(&announced)).await.unwrap().blobs_wanted, 0);
    assert_eq!(served(&site, &image), image.len());
}
