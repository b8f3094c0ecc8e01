//! A node that holds private blobs answers a stranger exactly as one that never held them.

use std::collections::BTreeSet;

use scrim_proto::block::DAG_CBOR;

use super::{client::*, dags::*};
use crate::support::*;

#[test]
fn a_stranger_cannot_tell_a_node_from_its_twin() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let (file, note, open) = (chunked(&["secret ", "file"]), raw("secret note"), raw("open"));
    let [shard, lower] = sharded("index.html", &note);
    let secrets = [&file[..], &[note.clone(), lower]].concat();
    let roots = [file[0].cid(), note.cid(), secrets[4].cid()];
    let private = [Doc::new(&alice, "/secret", Private).link("secret", &roots).blocks, secrets].concat();

    // The stranger's own nodes are public, and link to what the guard keeps from it.
    let mixed = file_of(&[(&open, 4), (&note, 11)]);
    let starts_hidden = file_of(&[(&note, 11), (&open, 4)]);
    let site = directory(&[("index.html", &note)]);
    let entries = [
        ("change", &private[1]),
        ("file", &file[0]),
        ("mixed", &mixed),
        ("open", &open),
        ("shard", &shard),
        ("site", &site),
        ("starts", &starts_hidden),
    ];
    let names = entries.map(|(name, _)| name);
    let nodes = [directory(&entries), mixed, starts_hidden, site, shard, open];
    let public = Doc::new(&mallory, "/bait", Public).attach("bait", &nodes).blocks;

    let [holder, twin] = [(); 2].map(|()| Scrim::serving(&["--host", &account(&alice)]));
    holder.import(&private);
    for node in [&holder, &twin] {
        node.ok(&["import", "--untrusted", &node.write("bait.car", scene::archive(&public))]);
        node.ok(&["mask", "new", "notice", "--reason", "test"]);
        node.ok(&["mask", "set", "notice", "restricted", &file[2].cid().to_string()]);
    }
    ipfs(&holder, note.cid(), &[("authorization", &bearer(&holder, &alice))]).is(200);

    let mut paths: Vec<String> = private.iter().chain(&nodes).map(|block| block.cid().to_string()).collect();
    paths.extend(
        names
            .iter()
            .chain(&["", "change/deps/0", "change/ts", "change/x", "site/", "shard/", "shard/index.html", "file/x"])
            .map(|name| format!("{}/{name}", nodes[0].cid())),
    );
    let bait = public.iter().rfind(|block| block.cid().codec() == DAG_CBOR).unwrap().cid();
    paths.extend(["", "/heads", "/heads/0"].map(|path| format!("{bait}{path}")));
    let (tokens, mut statuses) = ([&holder, &twin].map(|node| bearer(node, &mallory)), BTreeSet::new());
    for path in paths {
        for (method, query, header) in [
            ("GET", "", None),
            ("HEAD", "", None),
            ("GET", "?format=raw", None),
            ("GET", "?format=car", None),
            ("GET", "?format=car&dag-scope=entity", None),
            ("GET", "?format=car&car-dups=y", None),
            ("GET", "?format=tar", None),
            ("GET", "?format=dag-json", None),
            ("GET", "?format=dag-cbor", None),
            ("GET", "", Some(("cache-control", "only-if-cached"))),
            ("GET", "", Some(("if-none-match", "*"))),
            ("GET", "", Some(("range", "bytes=0-3"))),
            ("GET", "", Some(("range", "bytes=-4"))),
            ("GET", "", Some(("range", "bytes=999-"))),
            ("GET", "", Some(("authorization", ""))),
        ] {
            let ask = |node, token: &str| {
                let header = header.map(|(name, value)| (name, if value.is_empty() { token } else { value }));
                send(node, method, &format!("/ipfs/{path}{query}"), header.as_slice(), b"")
            };
            let answer = ask(&holder, &tokens[0]);
            assert_eq!(answer, ask(&twin, &tokens[1]), "{method} {path}{query} {header:?}");
            statuses.insert(answer.status);
        }
    }
    assert_eq!(statuses, [200, 206, 301, 304, 404, 406, 412, 416, 501].into());
}
