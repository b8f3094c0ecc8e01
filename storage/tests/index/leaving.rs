//! Three properties of a membership's end, on random worlds.

use std::collections::BTreeSet;

use proptest::prelude::*;
use scrim_proto::{Blob, Kind, Resource, blob::Body};
use scrim_storage::{Client, Standing};

use crate::{
    model::Model,
    revocations::{hand_over, site_of},
    scene::*,
};

/// A world whose first account's space is a home space, and a writer there who is about to leave, with a device.
struct Team {
    world: World,
    owner: AccountKey,
    leaving: [AccountKey; 2],
    grant: [Block; 1],
    node: Node,
}

impl Team {
    fn new(seed: u64) -> Self {
        let mut world = World::new(seed, 40);
        world.churn(10);
        let owner = world.keys[0].clone();
        let leaving = [key("a writer"), key("the writer's device")];
        let grant = [grant(&owner, leaving[0].principal(), Writer, world.dice.pick(&["", "", "/a"]))];
        world
            .blocks
            .extend([grant[0].clone(), scrim_proto::scene::grant(&leaving[0], leaving[1].principal(), Agent, "")]);
        let mut team = Self { node: Node::home_of(&owner), world, owner, leaving, grant };
        team.work(40);
        team
    }

    /// The two sign anything, and Refs in the space above all. The node gets every blob so far, in a random order.
    fn work(&mut self, steps: usize) {
        let world = &mut self.world;
        for step in 0..steps {
            let author = &self.leaving[step % 2];
            world.step(author);
            if let Some(Ok(Blob { body: Body::Ref(mut to), ts, .. })) =
                Blob::decode(world.dice.pick(&world.blocks).data())
            {
                to.resource = resource(&self.owner, to.resource.path());
                let block = Blob::sign(author, ts + 1, Body::Ref(to)).unwrap();
                world.names.push(block.cid());
                world.blocks.push(block);
            }
        }
        let mut blocks = world.blocks.clone();
        world.dice.shuffle(&mut blocks);
        world.dice.batches(&blocks).into_iter().for_each(|batch| _ = self.node.push(batch));
    }

    /// Ends the membership, by a revocation or an exclusion.
    fn part(&mut self) {
        if self.world.dice.one_in(3) {
            let account = Client::Account(self.leaving[0].principal());
            self.node.operator().exclude(&resource(&self.owner, ""), &account, None).unwrap();
        } else {
            let revocation = revoke(&self.owner, &self.grant[0]);
            self.node.push(one(&revocation));
            self.world.blocks.push(revocation);
        }
    }

    fn model(&self) -> Model {
        let blocks = Vec::from_iter(self.world.blocks.iter().map(|block| (block.clone(), false)));
        Model::of(&blocks, &[self.owner.principal()], &[])
    }

    fn read_by(&self, subject: &Subject, cids: &[Cid]) -> BTreeSet<Cid> {
        let open = self.node.store.gate().view(subject).unwrap().readable(cids).unwrap();
        cids.iter().zip(open).filter(|(_, open)| *open).map(|(cid, _)| *cid).collect()
    }

    fn others(&self) -> Vec<Subject> {
        self.world.keys.iter().map(who).chain([public()]).collect()
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn a_former_member_reads_no_more_than_a_stranger_but_for_what_is_its_own(seed: u64) {
        let mut team = Team::new(seed);
        team.part();
        team.work(30);
        let (model, names) = (team.model(), &team.world.names);
        let own = team.leaving.each_ref().map(Signer::principal);
        for former in &team.leaving {
            for cid in team.read_by(&who(former), names).difference(&team.read_by(&public(), names)) {
                let why = team.node.operator().explain(cid, &who(former)).unwrap();
                let record = &why.records[0];
                prop_assert!(record.audience.is_some_and(|space| own.contains(&space)), "{}", why.reason);
                // Its own space opens nothing that a remaining member keeps private.
                let is_guarded = |anchor: &Cid| !own.contains(&model.signed[anchor].signer) && model.standing(anchor) == Standing::Member;
                prop_assert!(record.standing > Standing::Foreign || !model.anchors[cid].iter().any(is_guarded), "{}", why.reason);
            }
        }
    }

    #[test]
    fn nothing_that_a_former_member_signs_changes_what_others_read_in_the_space(seed: u64) {
        let mut team = Team::new(seed);
        team.part();
        // What only outsiders' anchors reach is not guarded, from anyone.
        let is_guarded = |cid: &&Cid| {
            let records = team.node.operator().explain(cid, &public()).unwrap().records;
            records.iter().any(|record| record.standing > Standing::Foreign && record.resource.space() == team.owner.principal())
        };
        // An exclusion keeps anchors. Those that are private to its own space are for whomever it lets in there.
        let (model, own) = (team.model(), team.leaving.each_ref().map(Signer::principal));
        let is_its_to_share = |cid: &Cid| {
            let is_kept = |anchor: &Cid| model.standing(anchor) > Standing::Foreign;
            model.anchors[cid].iter().any(|anchor| is_kept(anchor) && model.audience(anchor).iter().any(|space| own.contains(space)))
        };
        let guarded = Vec::from_iter(team.world.names.iter().filter(is_guarded).filter(|cid| !is_its_to_share(cid)).copied());
        prop_assert!(!guarded.is_empty());
        let observe = |team: &Team| {
            let gate = team.node.store.gate();
            let subjects = team.others().into_iter().flat_map(|subject| [subject.clone(), subject.on_web()]);
            let seen = |subject: Subject| {
                let view = gate.view(&subject).unwrap();
                let state = |path| {
                    let state = view.document(&resource(&team.owner, path)).unwrap();
                    state.map(|state| (state.heads, state.deleted, state.visibility))
                };
                (["", "/a", "/ab", "/a/b", "/c"].map(state), team.read_by(&subject, &guarded))
            };
            (site_of(&team.node, &team.owner), Vec::from_iter(subjects.map(seen)))
        };
        let before = observe(&team);
        team.work(60);
        let after = observe(&team);
        prop_assert_eq!(after.0, before.0);
        for (after, before) in after.1.into_iter().zip(before.1) {
            prop_assert_eq!(after.0, before.0);
            if let Some(cid) = after.1.symmetric_difference(&before.1).next() {
                prop_assert!(false, "{cid}: {}", team.node.operator().explain(cid, &public()).unwrap().reason);
            }
        }
    }

    #[test]
    fn revoking_opens_nothing_to_anyone(seed: u64) {
        let team = Team::new(seed);
        let model = team.model();
        // Only the space's Refs are signed again. Where a member's other private anchor was all that set a path
        // writer's link aside, the link counts afterwards: a stated limit.
        let is_handed_over = |anchor: &Cid| {
            let blob = &model.signed[anchor];
            blob.kind() == Kind::Ref && blob.resource().is_some_and(|at| Resource::home(team.owner.principal()).contains(&at))
        };
        let is_excepted = |cid: &Cid| {
            let same_bytes = model.anchors.iter().filter(|(other, _)| other.hash() == cid.hash());
            let anchors = Vec::from_iter(same_bytes.flat_map(|(_, anchors)| anchors));
            anchors.iter().any(|anchor| model.standing(anchor) == Standing::Local)
                && anchors.iter().any(|anchor| model.standing(anchor) == Standing::Member && model.is_private(anchor) && !is_handed_over(anchor))
        };
        let names = Vec::from_iter(team.world.names.iter().filter(|cid| !is_excepted(cid)).copied());
        let subjects = [team.others(), team.leaving.iter().map(who).collect()].concat();
        let before = Vec::from_iter(subjects.iter().map(|subject| team.read_by(subject, &names)));
        hand_over(&team.node, &team.owner, &team.grant, None);
        for (subject, before) in subjects.iter().zip(before) {
            if let Some(opened) = team.read_by(subject, &names).difference(&before).next() {
                prop_assert!(false, "{subject:?}: {}", team.node.operator().explain(opened, subject).unwrap().reason);
            }
        }
        team.node.checks_out();
    }
}
