//! `import`, `export`, `inspect`, `blobs` and `why`, on the network's own blobs and on bad input.

use std::{path::PathBuf, process::Stdio};

use scrim_proto::{
    blob::Role,
    car::{CarReader, Section},
    scene::Dice,
};

use crate::support::*;

fn vector(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/vectors").join(name)
}

fn blocks_of(archive: &[u8]) -> Vec<Block> {
    let mut reader = CarReader::new(archive).unwrap();
    let block = |section| {
        if let Section::Block(cid, data) = section { Block::verify(&cid, data).unwrap() } else { panic!("{section:?}") }
    };
    std::iter::from_fn(|| reader.section().unwrap()).map(block).collect()
}

#[test]
fn the_networks_archives_give_its_index_forwards_backwards_and_shuffled() {
    for name in ["daemon", "js-client"] {
        let blocks = blocks_of(&std::fs::read(vector(&format!("{name}.car"))).unwrap());
        let expected: Vec<Value> = std::fs::read_to_string(vector(&format!("{name}.jsonl")))
            .unwrap()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        let (backwards, mut shuffled) = (blocks.iter().rev().cloned().collect(), blocks.clone());
        Dice(1).shuffle(&mut shuffled);
        for (order, batch) in [(blocks, 100), (backwards, 100), (shuffled, 7)] {
            let node = Scrim::new();
            order.chunks(batch).for_each(|batch| _ = node.import(batch));
            let (listed, store) = (node.lines(&["blobs"]), scrim_storage::Store::open(&node.path("data")).unwrap());
            assert_eq!(listed.len(), expected.len());
            for want in &expected {
                let got = listed.iter().find(|blob| blob["cid"] == want["cid"]).unwrap();
                let [links, _] = store.operator().links(&want["cid"].as_str().unwrap().parse().unwrap(), 100).unwrap();
                let mut links: Vec<_> = links.into_iter().map(|(kind, target)| [kind, target.to_string()]).collect();
                links.sort();
                assert_eq!(
                    json!({"cid": got["cid"], "type": got["type"], "status": got["status"], "public": got["public"], "spaces": got["spaces"], "links": links}),
                    *want
                );
            }
        }
    }
}

#[test]
#[ignore = "needs the folder that SCRIM_SHARED names"]
fn every_ipld_codec_imports_whole_and_exports_the_same_bytes() {
    let fixtures = PathBuf::from(std::env::var("SCRIM_SHARED").unwrap()).join("vectors/ipld/fixtures.car");
    let (node, archive) = (Scrim::new(), std::fs::read(&fixtures).unwrap());
    let count = blocks_of(&archive).len();
    assert_eq!(
        node.ok(&["import", fixtures.to_str().unwrap()]),
        json!({"stored": count, "known": 0, "waiting": 0, "invalid": 0})
    );
    assert!(node.blobs(&["--as", "public"]).is_empty());
    assert_eq!(node.ok(&["export", "out.car"])["blobs"], count);
    assert!(std::fs::read(node.path("out.car")).unwrap() == archive);
}

#[test]
fn every_command_gives_the_same_result_whether_or_not_serve_runs() {
    let (alice, bob) = (scene::key("alice"), scene::key("bob"));
    let plan = Doc::new(&alice, "/plan", Private).attach("Terms", &scene::file("terms", 300_000));
    let early = Doc::by(&bob, scene::resource(&alice, "/early"), Public).publish();
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let (head, owner) = (plan.head.to_string(), account(&alice));
    let archive = scene::archive(&[&plan.blocks[..], &early.blocks, &news.blocks].concat());
    let transcripts = [Scrim::new(), Scrim::serving(&[])].map(|node| {
        node.write("in.car", &archive);
        let piped = Ran::of(
            node.command(&["import", "-", "--json"])
                .stdin(Stdio::from(std::fs::File::open(node.path("in.car")).unwrap())),
        );
        assert_eq!(piped.lines(), [json!({"stored": 10, "known": 0, "waiting": 1, "invalid": 0})]);
        let commands: [&[&str]; 9] = [
            &["import", "in.car"],
            &["inspect", &head],
            &["blobs"],
            &["blobs", "--waiting"],
            &["why", &head, "--as", &owner],
            &["export", "public.car", "--as", "public"],
            &["export", "plan.car", "--as", &owner, &plan.resource.to_string()],
            &["check"],
            &["import", "absent.car"],
        ];
        let said: Vec<_> = commands
            .iter()
            .flat_map(|args| [node.run(args), Ran::of(&mut node.command(args))])
            .map(|ran| (ran.code, ran.stdout, ran.stderr))
            .collect();
        let exported = |name| cids(&[&blocks_of(&std::fs::read(node.path(name)).unwrap())]);
        assert_eq!((exported("public.car"), exported("plan.car")), (cids(&[&news.blocks]), cids(&[&plan.blocks])));
        assert_eq!(
            node.ok(&["blobs", "--waiting"])["waits_for"],
            json!([{"capability": {"space": owner, "delegate": account(&bob)}}])
        );
        said
    });
    assert_eq!(transcripts[0], transcripts[1]);
}

#[test]
fn why_gives_the_chain_and_the_grant_or_what_is_missing() {
    let ([alice, bob, carol], node, file) =
        (["alice", "bob", "carol"].map(scene::key), Scrim::new(), scene::file("terms", 300_000));
    let plan = Doc::new(&alice, "/plan", Private).attach("Terms", &file);
    let grants = [
        scene::grant(&alice, bob.principal(), Role::Writer, "/plan"),
        scene::grant(&alice, carol.principal(), Role::Writer, "/other"),
    ];
    node.import(&[&plan.blocks[..], &grants, &scene::file("loose", 10)].concat());
    let chunk = file[1].cid().to_string();
    let why = |cid: &str, subject: &str| {
        let why = node.ok(&["why", cid, "--as", subject]);
        (why["allowed"].as_bool().unwrap(), why["reason"].as_str().unwrap().to_owned())
    };
    let path = [plan.blocks.last().unwrap().cid(), plan.head, file[0].cid(), file[1].cid()].map(|cid| cid.to_string());
    assert_eq!(node.ok(&["why", &chunk, "--as", &account(&bob)])["path"], json!(path));
    for (cid, subject, allowed, words) in [
        (&chunk, account(&alice), true, "owns that space".into()),
        (&chunk, account(&bob), true, format!("the capability {} lets the subject write at /plan", grants[0].cid())),
        (&chunk, account(&carol), false, "cover only /other".into()),
        (&chunk, "public".into(), false, "has no capability".into()),
        (&scene::file("loose", 10)[0].cid().to_string(), account(&alice), false, "no visibility record".into()),
        (&scene::file("absent", 10)[0].cid().to_string(), account(&alice), false, "not held".into()),
    ] {
        let (got, reason) = why(cid, &subject);
        assert!(got == allowed && reason.contains(&words), "{subject}: {reason}");
    }
    let text = Ran::of(&mut node.command(&["why", &chunk])).stdout;
    assert!(
        text.starts_with("The public may not read") && text.contains(&format!("doc/Image → DagPB {}", file[0].cid())),
        "{text}"
    );
}

#[test]
fn bad_input_is_named_and_the_good_blobs_stay() {
    let alice = scene::key("alice");
    let (news, other) = (Doc::new(&alice, "/news", Public).write("Open house"), scene::file("other", 100).remove(0));
    let good = scene::archive(&news.blocks);
    let section = |cid, data: &[u8]| {
        let mut section = Vec::new();
        scrim_proto::car::write_block(&mut section, &cid, data).unwrap();
        section
    };
    let forged = scrim_proto::Blob::decode(news.blocks[2].data()).unwrap().unwrap().encode(&[1; 64]).unwrap();
    let forged = Block::new(0x71, 0x12, forged).unwrap();
    for (tail, words) in [
        (section(other.cid(), other.data())[..60].to_vec(), "the CAR is truncated".into()),
        (section(other.cid(), b"other bytes"), format!("{}: the bytes do not match the hash", other.cid())),
        (
            section(forged.cid(), forged.data()),
            format!("{}: signature does not match signer {}", forged.cid(), account(&alice)),
        ),
        (section(other.cid(), &vec![0; 3 << 20]), "more than the limit of 2 MiB".into()),
        (vec![3, 9, 9, 9], format!("the section at byte {} has a malformed CID", good.len())),
    ] {
        let node = Scrim::new();
        let ran = node.fails(1, &["import", &node.write("bad.car", [&good[..], &tail].concat())], &words);
        assert_eq!((&ran.lines()[0]["stored"], node.blobs(&["--as", "public"])), (&json!(3), cids(&[&news.blocks])));
    }
    let node = Scrim::new();
    node.fails(1, &["import", &node.write("notes.txt", "Some notes")], "not a CAR file");
    node.fails(2, &["inspect", "bafy-not-a-cid"], "is not a valid CID");
    node.fails(2, &["blobs", "--as", "everyone"], "expected `public`");
    node.fails(1, &["export", "no/such/folder/out.car"], "cannot write no/such/folder/out.car");
}

#[test]
fn a_strangers_text_stays_text_in_the_terminal() {
    let (node, doc) = (Scrim::new(), Doc::new(&scene::key("mallory"), "/\u{1b}[2J\u{202e}", Public).publish());
    node.import(&doc.blocks);
    for command in ["why", "inspect"] {
        let text = Ran::of(&mut node.command(&[command, &doc.blocks[1].cid().to_string()])).stdout;
        assert!(text.contains("/\\u{1b}[2J\\u{202e}") && !text.contains('\u{1b}'), "{text}");
    }
}
