//! The IPFS gateway conformance fixtures, each linked from a document. `SCRIM_SHARED` names the folder that has them
//! under `vectors/gateway`.

use std::{collections::BTreeMap, path::PathBuf};

use scrim_proto::{
    Cid,
    block::v1,
    car::{CarReader, Section},
    dagpb,
    unixfs::Node,
};

use super::client::*;
use crate::support::*;

struct Fixture {
    node: Scrim,
    root: Cid,
    blocks: BTreeMap<Cid, Block>,
}

impl Fixture {
    fn serve(name: &str) -> Self {
        let shared = PathBuf::from(std::env::var_os("SCRIM_SHARED").expect("SCRIM_SHARED names the shared folder"));
        let path = std::path::absolute(shared.join(format!("vectors/gateway/{name}.car"))).unwrap();
        let bytes = std::fs::read(&path).unwrap();
        let (mut reader, mut blocks) = (CarReader::new(&bytes[..]).unwrap(), BTreeMap::new());
        while let Some(Section::Block(cid, data)) = reader.section().unwrap() {
            let block = Block::verify(&cid, data).unwrap();
            blocks.insert(block.cid(), block);
        }
        let nodes = blocks.values().filter_map(|block| dagpb::Node::decode(block.data().clone()).ok());
        let linked: Vec<Cid> = nodes.flat_map(|node| node.links).map(|link| link.cid).collect();
        let (root, node) = (*blocks.keys().find(|cid| !linked.contains(cid)).unwrap(), Scrim::serving(&[]));
        node.ok(&["import", path.to_str().unwrap()]);
        ipfs(&node, root, &[]).is(404);
        node.import(&Doc::new(&scene::key("alice"), "/fixture", Public).link(name, &[root]).blocks);
        Self { node, root, blocks }
    }

    fn get(&self, rest: &str, headers: Headers<'_>) -> Answer {
        ipfs(&self.node, format!("{}{rest}", self.root), headers)
    }

    fn read(&self, cid: &Cid) -> Node {
        Node::read(cid, self.blocks[cid].data().clone()).unwrap()
    }

    fn content(&self, cid: &Cid) -> Vec<u8> {
        let Node::File(file) = self.read(cid) else { panic!("{cid} is no file") };
        file.data.iter().copied().chain(file.parts.iter().flat_map(|(part, _)| self.content(part))).collect()
    }

    fn entries(&self, cid: &Cid) -> Vec<dagpb::NodeLink> {
        match self.read(cid) {
            Node::Directory(links) => links,
            Node::Shard(shard) => {
                shard.entries().cloned().chain(shard.shards().flat_map(|cid| self.entries(&cid))).collect()
            }
            other => panic!("{other:?}"),
        }
    }

    /// Gets everything at and below a path, and returns how many files that is.
    fn check(&self, path: &str, cid: &Cid) -> usize {
        if let Node::File(_) = self.read(cid) {
            assert_eq!(self.get(path, &[]).is(200).body, self.content(cid), "{path}");
            return 1;
        }
        let listing = self.get(&format!("{path}/"), &[]).is(200).text();
        let check = |link: &dagpb::NodeLink| {
            assert!(listing.contains(&format!(">{}</a>", link.name)), "{}", link.name);
            let escaped: String = link.name.bytes().map(|byte| format!("%{byte:02X}")).collect();
            self.check(&format!("{path}/{escaped}"), &link.cid)
        };
        self.entries(cid).iter().map(check).sum()
    }
}

#[test]
#[ignore = "needs SCRIM_SHARED"]
fn every_file_block_and_car_of_the_whole_fixtures_is_served() {
    for (name, files) in [
        ("dir-with-files", 4),
        ("dir-with-percent-encoded-filename", 1),
        ("gateway-raw-block", 1),
        ("single-layer-hamt-with-multi-block-files", 1000),
        ("subdir-with-mixed-block-files", 3),
    ] {
        let fixture = Fixture::serve(name);
        assert_eq!(fixture.check("", &fixture.root), files, "{name}");
        let mut car: Vec<Cid> = fixture.get("?format=car", &[]).is(200).car().iter().map(v1).collect();
        car.sort();
        assert!(car.iter().eq(fixture.blocks.keys()), "{name}");
        for (cid, block) in &fixture.blocks {
            assert_eq!(ipfs(&fixture.node, format!("{cid}?format=raw"), &[]).is(200).body, block.data()[..]);
        }
    }
    assert_eq!(Fixture::serve("dir-with-files").get("/hello.txt", &[]).text(), "hello world\n");
}

#[test]
#[ignore = "needs SCRIM_SHARED"]
fn a_file_that_lacks_its_middle_block_is_served_around_it() {
    let fixture = Fixture::serve("file-3k-and-3-blocks-missing-block");
    let Node::File(file) = fixture.read(&fixture.root) else { panic!("the fixture is a file") };
    fixture.get("", &[]).is(404);
    for (part, range, bytes) in [(0, "0-1023", "0:1000"), (2, "2048-", "2200:*")] {
        let part = file.parts[part].0;
        assert_eq!(fixture.get("", &[("range", &format!("bytes={range}"))]).is(206).body, fixture.content(&part));
        assert_eq!(
            fixture
                .get(&format!("?format=car&entity-bytes={bytes}"), &[])
                .is(200)
                .car()
                .iter()
                .map(v1)
                .collect::<Vec<_>>(),
            [fixture.root, part]
        );
    }
}
