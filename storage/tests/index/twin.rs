//! Rule 4 at the gate, for what the whole-node test cannot see: requests write nothing and keep nothing.

use parking_lot::Mutex;
use scrim_proto::rbsr;

use crate::scene::*;

#[test]
fn requests_for_made_up_paths_write_nothing_and_evict_nothing() {
    let [alice, ..] = cast();
    let (node, whole) = (Node::new(), Scope::of(resource(&alice, ""), Depth::Subtree));
    node.import(&Doc::new(&alice, "/news", Public).write("One").blocks);
    let (gate, watcher, allowlist) = (node.store.gate(), node.sqlite(), Mutex::default());
    let commits = || watcher.pragma_query_value(None, "data_version", |row| row.get::<_, i64>(0)).unwrap();
    let ask = |scope: &Scope| {
        gate.view(&public()).unwrap().reconcile(scope, &rbsr::open(&rbsr::Set::default()), &allowlist).unwrap()[0]
            .values
            .len()
    };
    let before = commits();
    assert_eq!(ask(&whole), 3);
    for number in 0..10_000 {
        assert_eq!(ask(&Scope::of(resource(&alice, &format!("/made-up/{number}")), Depth::Subtree)), 0);
    }
    assert_eq!(ask(&whole), 3);
    assert_eq!(gate.cache_counts()[1].1, 1, "the real set is still cached");
    assert_eq!(commits(), before);
    node.import(&file("a write", 1));
    assert_ne!(commits(), before);
}

#[test]
fn a_private_blob_is_no_cursor() {
    let [alice, ..] = cast();
    let (node, news, (plan, _)) =
        (Node::new(), Doc::new(&alice, "/news", Public).write("One"), secret(&alice, "/plan"));
    node.import(&plan.blocks).import(&news.blocks);
    let after = |cid: Cid| {
        node.store
            .gate()
            .view(&public())
            .unwrap()
            .blobs(Some(&cid), 10)
            .map(|page| page.cids)
            .map_err(|error| error.to_string())
    };
    assert_eq!(after(news.genesis), Ok(cids(&news.blocks[1..])));
    assert!(after(plan.genesis).is_err());
    assert_eq!(after(plan.genesis), after(file("never held", 1)[0].cid()));
}
