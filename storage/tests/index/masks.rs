//! Rule 7: what a mask reaches, who is told, and denylists.

use scrim_proto::{
    Blob,
    blob::Body,
    block::{BLAKE2B_256, DAG_CBOR, DAG_PB, RAW, SHA2_256, SHA2_512},
    dagpb::{self, NodeLink},
    denylist::double_hashes,
};
use scrim_storage::{Access, Error, MaskState, MaskTarget, RequestStatus};

use crate::scene::*;

fn mask(node: &Node, slug: &str, targets: &[MaskTarget]) {
    _ = node.operator().open_mask(slug, "A notice");
    node.operator().set_mask(slug, MaskState::Restricted, targets).unwrap();
}

fn bytes(block: &Block) -> MaskTarget {
    MaskTarget::Bytes(block.cid())
}

fn node_over(children: &[(&str, &Block)], data: &'static [u8]) -> Block {
    let links =
        children.iter().map(|(name, child)| NodeLink { cid: child.cid(), name: (*name).into(), size: 1 }).collect();
    Block::new(DAG_PB, SHA2_256, dagpb::Node { links, data: data.into() }.encode()).unwrap()
}

#[test]
fn a_read_that_meets_masks_lists_them_all_to_whoever_could_read_it() {
    let ([alice, ..], node) = (cast(), Node::new());
    let (plan, file) = secret(&alice, "/plan");
    node.import(&plan.blocks);
    let [first, second] = ["first", "second"].map(|slug| node.operator().open_mask(slug, "A notice").unwrap());
    node.operator().set_mask("first", MaskState::Pending, &[MaskTarget::Bytes(plan.head), bytes(&file[1])]).unwrap();
    node.operator().set_mask("second", MaskState::Restricted, &[bytes(&file[1])]).unwrap();
    let (gate, wanted) = (node.store.gate(), [plan.genesis, plan.head, file[1].cid()]);

    let Err(Error::Masked(met)) = gate.view(&who(&alice)).unwrap().read(&wanted) else {
        panic!("the read is not refused")
    };
    let met: Vec<_> = met.iter().map(|masked| (masked.cid, masked.mask.id, masked.mask.state)).collect();
    assert_eq!(
        met,
        [
            (plan.head, first, MaskState::Pending),
            (wanted[2], first, MaskState::Pending),
            (wanted[2], second, MaskState::Restricted)
        ]
    );
    assert!(gate.view(&who(&alice)).unwrap().read(&wanted[..1]).unwrap()[0].is_some());
    assert_eq!(gate.view(&public()).unwrap().read(&wanted).unwrap(), [None, None, None]);
    assert_eq!(gate.view(&public()).unwrap().access(&plan.head).unwrap(), Access::Hidden);
    assert!(node.operator().read(&plan.head).unwrap().is_some());

    node.operator().close_mask("second", RequestStatus::Rejected).unwrap();
    node.refuses(&who(&alice), &file[1..2]);
    node.operator().set_mask("first", MaskState::Visible, &[bytes(&file[1])]).unwrap();
    node.opens(&who(&alice), &file).checks_out();
}

#[test]
fn a_cid_masks_its_bytes_under_every_codec_and_hash_in_any_order() {
    let [alice, ..] = cast();
    let comment = Doc::home(&alice, "").comment(&alice, Public, "Text", &[]);
    let copies = [
        Block::new(comment.cid().codec(), SHA2_256, comment.data().clone()).unwrap(),
        Block::new(RAW, SHA2_256, comment.data().clone()).unwrap(),
        comment.with_codec(RAW),
    ];
    let linking = Doc::new(&alice, "/copies", Public).link("Copies", &cids(&copies));
    for (mask_first, original_held) in [(true, true), (true, false), (false, true), (false, false)] {
        let node = Node::new();
        let store = || {
            _ = node.import(&linking.blocks).import(&copies).import(&[comment.clone()][..usize::from(original_held)])
        };
        if !mask_first {
            store();
            node.opens(&public(), &copies);
        }
        mask(&node, "notice", &[bytes(&comment)]);
        store();
        node.refuses(&public(), &copies).refuses(&public(), one(&comment)).opens(&public(), &linking.blocks);
        assert_eq!(node.info(&comment).masks.len(), 1);
    }
}

#[test]
fn a_mask_covers_every_name_of_its_bytes_whichever_comes_first() {
    const IDENTITY: u64 = 0;
    let [alice, ..] = cast();
    let named = |codec, hash, data: &[u8]| Block::new(codec, hash, data.to_vec()).unwrap();
    let directory = node_over(&[], b"a directory");
    let large = file_content("large", 100_000);
    let draft = Doc::home(&alice, "").draft_comment(Public, "Text", &[]);
    let comment = Blob::sign(&BrowserKey::named("a browser"), tick(), Body::Comment(draft)).unwrap();
    let resigned = Blob::with_other_signature(comment.data()).unwrap();
    // The target, the block that is held, and the name under which it is asked for.
    for (target, held, asked) in [
        (directory.clone(), named(RAW, SHA2_512, directory.data()), DAG_PB),
        (named(RAW, IDENTITY, b"short"), named(RAW, SHA2_256, b"short"), RAW),
        (named(RAW, SHA2_256, b"short"), named(RAW, IDENTITY, b"short"), RAW),
        (named(RAW, BLAKE2B_256, &large), named(RAW, SHA2_256, &large), RAW),
        (named(DAG_CBOR, SHA2_256, comment.data()), named(RAW, SHA2_256, &resigned), RAW),
    ] {
        let asked = held.with_codec(asked);
        let linking = Doc::new(&alice, "/copy", Public).link("A copy", &[asked.cid()]);
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let node = Node::new();
            for step in order {
                match step {
                    0 => mask(&node, "notice", &[bytes(&target)]),
                    1 => _ = node.import(one(&held)),
                    _ => _ = node.import(&linking.blocks),
                }
            }
            assert_eq!(node.readable(&public(), one(&asked)).len(), 0, "{target:?} as {asked:?}, in order {order:?}");
            mask(&node, "notice", &[MaskTarget::Resource(resource(&alice, "/another"))]);
            node.operator().reindex(&mut |_| {}).unwrap();
            node.refuses(&public(), one(&asked));
            node.operator().close_mask("notice", RequestStatus::Withdrawn).unwrap();
            node.opens(&public(), one(&asked));
        }
    }
}

#[test]
fn a_denylists_hash_of_another_name_finds_a_large_block_that_is_held_already() {
    let ([alice, ..], node) = (cast(), Node::new());
    let [denied, other] = ["denied", "other"].map(|name| file(name, 20_000));
    let files = Doc::new(&alice, "/files", Public).attach("One", &denied).attach("Two", &other);
    node.import(&files.blocks);
    let renamed = Block::new(RAW, BLAKE2B_256, denied[0].data().clone()).unwrap().cid();
    mask(&node, "list", &[MaskTarget::DoubleHash(double_hashes(&renamed, "")[2].to_vec())]);
    node.refuses(&public(), &denied).opens(&public(), &other);
}

#[test]
fn a_masked_root_takes_the_chunks_that_a_subject_has_only_through_it() {
    let ([alice, ..], node) = (cast(), Node::new());
    let [only, shared, private] = ["only", "shared", "private"].map(|name| file(name, 100).remove(0));
    let inner = node_over(&[("", &only), ("", &shared), ("", &private)], b"inner");
    let (root, other) = (node_over(&[("", &inner)], b"root"), node_over(&[("", &shared)], b"other"));
    let news = Doc::new(&alice, "/news", Public).link("Files", &[root.cid(), other.cid()]);
    node.import(&news.blocks).import(&Doc::new(&alice, "/plan", Private).link("A part", &[private.cid()]).blocks);
    node.import(&[only.clone(), shared.clone(), private.clone(), inner.clone(), root.clone(), other.clone()]);
    mask(&node, "notice", &[bytes(&root)]);
    node.refuses(&public(), &[root, inner, only.clone(), private.clone()])
        .opens(&public(), &[shared, other])
        .opens(&public(), &news.blocks);
    node.opens(&who(&alice), &[private]).refuses(&who(&alice), one(&only));
    assert!(matches!(node.store.gate().view(&public()).unwrap().access(&only.cid()).unwrap(), Access::Masked(_)));
}

#[test]
fn a_resource_masks_its_refs_its_comments_and_what_only_they_reach() {
    let [alice, bob, ..] = cast();
    let (own, shared, scan) = (file("own", 300_000), file("shared", 100), file("scan", 100));
    let news = Doc::new(&alice, "/news", Public).attach("Own", &own).link("Shared", &[shared[0].cid()]);
    let comment = [&scan[..], &[news.comment(&bob, Public, "Look", &[scan[0].cid()])]].concat();
    let below = Doc::new(&alice, "/news/more", Public).attach("Shared", &shared);
    for mask_first in [true, false] {
        let node = Node::new();
        let store = || _ = node.import(&comment).import(&news.blocks).import(&below.blocks);
        if !mask_first {
            store();
        }
        mask(&node, "notice", &[MaskTarget::Resource(news.resource.clone())]);
        store();
        node.refuses(&who(&alice), &news.blocks)
            .refuses(&public(), &comment)
            .opens(&public(), &below.blocks)
            .checks_out();
        assert!(node.info(&own[1]).public && node.info(&own[1]).masks.len() == 1, "no record changes");
        node.operator().close_mask("notice", RequestStatus::Withdrawn).unwrap();
        node.opens(&public(), &news.blocks).opens(&public(), &comment);
    }
}

#[test]
fn a_comment_on_a_masked_version_is_masked_though_the_version_is_not_held() {
    let ([alice, bob, ..], node) = (cast(), Node::new());
    let old = Doc::new(&alice, "/news", Public).write("One");
    let new = old.clone().write("Two");
    let [on_old, before, after] = [&old, &new, &new].map(|version| [version.comment(&bob, Public, "Hello", &[])]);
    let linking = [old.comment(&bob, Public, "A link", &[new.head])];
    node.import(&on_old).import(&before).import(&linking);
    mask(&node, "notice", &[MaskTarget::Bytes(new.head)]);
    node.import(&after)
        .refuses(&public(), &before)
        .refuses(&public(), &after)
        .opens(&public(), &on_old)
        .opens(&public(), &linking);
}

#[test]
fn a_denylist_masks_what_it_denies_and_a_new_import_replaces_it() {
    let ([alice, ..], node) = (cast(), Node::new());
    let [plain, modern, legacy, allowed, rehashed, by_path, by_prefix, by_hand, late] =
        ["a", "b", "c", "d", "e", "f", "g", "h", "i"].map(|name| file(name, 100).remove(0));
    let folder = node_over(&[("one.txt", &by_path), ("two.txt", &by_prefix)], &[8, 1]);
    let held =
        [&plain, &modern, &legacy, &allowed, &rehashed, &by_path, &by_prefix, &by_hand, &folder].map(Block::clone);
    node.import(&held)
        .import(&Doc::new(&alice, "/files", Public).link("Files", &[cids(&held), vec![late.cid()]].concat()).blocks);
    mask(&node, "list", &[bytes(&by_hand)]);
    let hex = |block: &Block| data_encoding::HEXLOWER.encode(&double_hashes(&block.cid(), "")[2]);
    let base58 = |block: &Block| {
        let hash = scrim_proto::block::Multihash::wrap(SHA2_256, &double_hashes(&block.cid(), "")[0]).unwrap();
        Cid::new_v0(hash).unwrap().to_string()
    };
    let list = [
        "version: 1\nname: A list\n---\n# a comment".to_owned(),
        format!("/ipfs/{}\n//{}\n//{}\n//{}", plain.cid(), base58(&modern), hex(&legacy), base58(&late)),
        format!("//{}\n!/ipfs/{}\n/ipfs/{}\n!//{}", hex(&allowed), allowed.cid(), rehashed.cid(), base58(&rehashed)),
        format!("/ipfs/{0}/one.txt\n/ipfs/{0}/tw*\n/ipfs/{0}/three.txt\n/ipns/example.com\nnonsense", folder.cid()),
    ];
    let report = node.operator().import_denylist("list", MaskState::Restricted, &list.join("\n")).unwrap();
    assert_eq!(
        (report.masking, report.skipped.iter().map(|(line, _)| *line).collect::<Vec<_>>()),
        (6, vec![15, 16, 17])
    );
    let denied = [plain.clone(), modern, legacy, by_path, by_prefix, late.clone()];
    node.import(one(&late)).refuses(&public(), &denied).opens(&public(), &[allowed, rehashed, folder]).checks_out();

    for broken in ["version: 2\n---\n", "<html>Not found</html>", "\n"] {
        assert!(node.operator().import_denylist("list", MaskState::Restricted, broken).is_err());
    }
    node.refuses(&public(), &denied);
    node.operator().import_denylist("list", MaskState::Restricted, &format!("/ipfs/{}", plain.cid())).unwrap();
    node.opens(&public(), &denied[1..]).refuses(&public(), &[plain, by_hand]);
}
