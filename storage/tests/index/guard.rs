//! Rule 5: knowing a CID grants nothing.

use proptest::prelude::*;
use scrim_proto::block::{DAG_PB, RAW};
use scrim_storage::{HomeReason, Standing};

use crate::{model::Model, scene::*};

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn nothing_that_a_stranger_signs_opens_what_a_members_anchor_reaches(seed: u64) {
        let mut world = World::new(seed, 60);
        let (home, honest) = (world.keys[0].clone(), world.blocks.clone());
        let strangers = [key("mallory"), key("her second key")];
        world.keys.extend(strangers.clone());
        for step in 0..80 {
            world.step(&strangers[step % 2]);
        }
        let model = Model::of(&honest.iter().map(|block| (block.clone(), false)).collect::<Vec<_>>(), &[home.principal()], &[]);
        let guarded = model.anchors.iter().filter(|(_, anchors)| anchors.iter().any(|anchor| model.standing(anchor) == Standing::Member));
        // The same bytes under their other codec are as secret.
        let names = |cid: &Cid| [cid.codec(), RAW, DAG_PB].map(|codec| Cid::new_v1(codec, *cid.hash()));
        let closed: Vec<Cid> = guarded.map(|(cid, _)| names(cid)).filter(|names| !names.iter().any(|cid| model.may_read(None, cid, false))).flatten().collect();

        let mut all = world.blocks.clone();
        world.dice.shuffle(&mut all);
        let (node, split) = (Node::home_of(&home), world.dice.below(all.len()));
        for blocks in [&all[..split], &honest, &all[split..]] {
            node.push(blocks);
        }
        let mut subject = public();
        subject.accounts.extend(strangers.iter().map(Signer::principal));
        let gate = node.store.gate();
        prop_assert!(!gate.view(&subject).unwrap().readable(&closed).unwrap().contains(&true));
        let owners: Vec<Cid> = closed.into_iter().filter(|cid| model.may_read(Some(home.principal()), cid, false)).collect();
        prop_assert!(!gate.view(&who(&home)).unwrap().readable(&owners).unwrap().contains(&false));
    }
}

#[test]
fn why_names_the_record_that_was_set_aside_and_approve_makes_it_count() {
    let [alice, bob, ..] = cast();
    let (node, logo) = (Node::home_of(&alice), file("logo", 300_000));
    let post = Doc::new(&bob, "/post", Public).attach("Our logo", &logo);
    node.push(&post.blocks);
    node.opens(&public(), &logo);
    node.push(&Doc::new(&alice, "/plan", Private).attach("Their logo", &logo).blocks);
    node.refuses(&public(), &logo).opens(&who(&alice), &logo);

    let (why, anchor) =
        (node.operator().explain(&logo[1].cid(), &public()).unwrap(), post.blocks.last().unwrap().cid());
    assert!(
        why.reason.contains("link guard set aside") && why.reason.contains(&format!("scrim approve {anchor}")),
        "{}",
        why.reason
    );
    assert_eq!(
        why.records[0].chain.iter().map(|step| step.cid).collect::<Vec<_>>(),
        [anchor, post.head, logo[0].cid(), logo[1].cid()]
    );
    node.operator().approve(&anchor, true).unwrap();
    node.opens(&public(), &logo);
    node.operator().approve(&anchor, false).unwrap();
    node.refuses(&public(), &logo).checks_out();
}

#[test]
fn only_the_operator_makes_a_home_space_and_a_setting_turns_the_guard_off() {
    let [alice, _, _, mallory] = cast();
    let (node, (plan, file)) = (Node::new(), secret(&alice, "/plan"));
    node.push(&plan.blocks);
    node.push(&[plan.comment(&mallory, Public, "Mine", &[file[0].cid()])]);
    node.opens(&public(), &file);
    node.operator().set_home(alice.principal(), HomeReason::Host, true).unwrap();
    node.refuses(&public(), &file);
    node.operator().update_policy(|policy| policy.link_guard = false).unwrap();
    node.opens(&public(), &file).refuses(&public(), &plan.blocks[..3]);
}

#[test]
fn a_path_writers_link_counts_only_for_what_is_inside_the_path() {
    let [alice, bob, ..] = cast();
    let (node, (inside, shared), (outside, kept)) =
        (Node::home_of(&alice), secret(&alice, "/plan"), secret(&alice, "/pay"));
    let leak = Doc::by(&bob, resource(&alice, "/plan/news"), Public).link("Both", &[shared[0].cid(), kept[0].cid()]);
    node.push(
        &[&[grant(&alice, bob.principal(), Writer, "/plan")][..], &inside.blocks, &outside.blocks, &leak.blocks]
            .concat(),
    );
    node.opens(&public(), &shared).refuses(&public(), &kept).refuses(&who(&bob), &kept);
}

#[test]
fn an_upload_is_guarded_before_any_document_uses_it() {
    let [alice, _, _, mallory] = cast();
    let (node, upload) = (Node::home_of(&alice), file("scan", 300_000));
    node.take(Source::Upload(alice.principal()), &upload);
    node.push(&Doc::new(&mallory, "/mine", Public).link("Mine", &[upload[0].cid()]).blocks);
    node.refuses(&public(), &upload);
    node.push(&Doc::new(&alice, "/news", Public).link("Ours", &[upload[0].cid()]).blocks);
    node.opens(&public(), &upload);
}
