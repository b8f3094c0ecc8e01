//! What the network's clients send to a site.

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use scrim_proto::{
    Blob, Cid, Signer,
    blob::{Change, Content, Ipld},
    block::{DAG_CBOR, SHA2_256, digest},
    clients::{Address, Proposal, annotation_keys, decode, offered_blobs, weight},
    document::Document,
    scene,
};
use serde_json::{Value, json};

fn request(changes: &[Value]) -> Vec<u8> {
    let changes = Vec::from_iter(changes.iter().map(|op| json!({"op": op})));
    serde_ipld_dagcbor::to_vec(&json!({"account": scene::key("alice").principal(), "changes": changes})).unwrap()
}

/// Fills in the signer as a client does, and adds the Change to a history.
fn apply(history: &mut Vec<(Cid, Blob)>, changes: &[Value]) -> Result<Vec<u8>, String> {
    let before = Document::replay(history.clone());
    let unsigned =
        Proposal::read(&request(changes))?.unsigned_change(&before, Change::default(), 1 + history.len() as i64)?;
    let Ok(Ipld::Map(mut fields)) = decode(&unsigned) else { panic!("a Change is a map") };
    assert_eq!(
        fields.insert("signer".into(), scene::key("alice").principal().as_bytes().to_vec().into()),
        Some(Ipld::Null)
    );
    assert_eq!(fields.insert("sig".into(), vec![0_u8; 64].into()), Some(Ipld::Null));
    let encoded = serde_ipld_dagcbor::to_vec(&fields).unwrap();
    let blob = Blob::decode(&encoded).unwrap().unwrap();
    blob.check_portable(&encoded).unwrap();
    history.push((Cid::new_v1(DAG_CBOR, digest(SHA2_256, &encoded).unwrap()), blob));
    Ok(encoded)
}

fn move_block(block: &str, parent: &str, left: &str) -> Value {
    json!({"case": "moveBlock", "value": {"blockId": block, "parent": parent, "leftSibling": left}})
}

/// A plain model of a tree: each block with its parent, siblings in order. The parent `-` is the trash.
#[derive(Default)]
struct Model(Vec<(String, String)>);

impl Model {
    fn parent(&self, block: &str) -> Option<&str> {
        self.0.iter().find(|(id, _)| id == block).map(|(_, parent)| parent.as_str())
    }

    /// Whether the move is possible.
    fn place(&mut self, block: &str, parent: &str, left: &str) -> bool {
        let mut above = std::iter::successors(Some(parent), |id| self.parent(id));
        if above.any(|id| id == block) || !left.is_empty() && self.parent(left) != Some(parent) {
            return false;
        }
        if left != block {
            self.0.retain(|(id, _)| id != block);
            let position = self.0.iter().position(|(id, _)| id == left).map_or(0, |left| left + 1);
            self.0.insert(position, (block.into(), parent.into()));
        }
        true
    }

    fn tree(&self, parent: &str) -> Vec<Content> {
        let children = self.0.iter().filter(|(_, above)| above == parent);
        children.map(|(id, _)| Content { id: id.clone(), children: self.tree(id), ..Content::default() }).collect()
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..ProptestConfig::with_cases(128) })]

    #[test]
    fn prepared_moves_give_the_tree_that_they_describe(edits in vec(vec(("[a-e]", "[a-c-]?", "[a-e]?"), 0..16), 1..4)) {
        let (mut history, mut model) = (Vec::new(), Model::default());
        for edit in edits {
            let mut changes = Vec::new();
            for (block, parent, left) in edit {
                if parent == "-" {
                    model.place(&block, "-", "");
                    changes.push(json!({"case": "deleteBlock", "value": block}));
                } else if model.place(&block, &parent, &left) {
                    changes.push(move_block(&block, &parent, &left));
                } else {
                    let impossible = [&changes[..], &[move_block(&block, &parent, &left)]].concat();
                    prop_assert!(apply(&mut history.clone(), &impossible).is_err());
                }
            }
            apply(&mut history, &changes).unwrap();
            prop_assert_eq!(Document::replay(history.clone()).blocks(), model.tree(""));
        }
    }

    #[test]
    fn a_damaged_body_is_read_or_refused(damage in vec((any::<prop::sample::Index>(), any::<u8>()), 1..4)) {
        let mut body = request(&[move_block("a", "", ""), coloured()]);
        for (position, byte) in damage {
            *position.get_mut(&mut body) = byte;
        }
        let change = Proposal::read(&body).and_then(|proposal| proposal.unsigned_change(&Document::default(), Change::default(), 1));
        prop_assert!(change.as_ref().map_or_else(|cause| !cause.is_empty(), |change| decode(change).is_ok()));
        prop_assert!(offered_blobs(&body.into()).is_err());
    }
}

fn coloured() -> Value {
    let annotations =
        json!([{"type": "Bold"}, {"type": "TextColor", "starts": [0], "ends": [1], "attributes": {"value": "red"}}]);
    let attributes = json!({"childrenType": "Group", "link": "not the link"});
    json!({"case": "replaceBlock", "value": {"id": "a", "type": "Paragraph", "text": "x", "attributes": attributes, "annotations": annotations}})
}

#[test]
fn a_blocks_and_an_annotations_attributes_survive() {
    let mut history = Vec::new();
    let encoded = apply(&mut history, &[move_block("a", "", ""), coloured()]).unwrap();
    assert_eq!(annotation_keys(&encoded)["a"], [[].into(), [("value".into(), "red".into())].into()]);
    let block = Document::replay(history).blocks().remove(0);
    assert_eq!((block.attributes, block.link), ([("childrenType".into(), "Group".into())].into(), String::new()));
}

#[test]
fn an_edit_that_makes_no_sense_is_named() {
    for (change, words) in [
        (json!({"case": "paint"}), "change 0: \"paint\" is not a kind of change"),
        (json!({"case": "deleteBlock", "value": ""}), "has no id"),
        (json!({"case": "setAttribute", "value": {"key": []}}), "the key is empty"),
        (
            json!({"case": "setAttribute", "value": {"key": ["a"], "value": {"case": "intValue", "value": "1"}}}),
            "an intValue",
        ),
        (move_block("a", "", "absent"), "\"absent\" is no child of that parent"),
        (move_block("a", &"x".repeat(257), ""), "an id of over 256 bytes"),
        (json!({"case": "setMetadata", "value": {"key": "name", "value": "x".repeat(2 << 20)}}), "limit of 2 MiB"),
    ] {
        let error = apply(&mut Vec::new(), &[change]).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_map_weighs_more_than_its_byte_and_a_text_as_much_as_its_bytes() {
    let weigh = |value: Value| weight(&serde_ipld_dagcbor::to_vec(&value).unwrap());
    assert_eq!(weigh(json!([{}, {}])), 3 + 64 + 2 * 1024);
    // These bytes would be maps, if they were not in a text.
    assert_eq!(weigh(json!(["\u{a0}\u{a0}", 1])), 7 + 3 * 64);
}

#[test]
fn an_address_has_a_version_only_without_l() {
    let doc = scene::Doc::new(&scene::key("alice"), "/a b", scrim_proto::Visibility::Public);
    let read = |rest: String| format!("{}{rest}", doc.resource).parse::<Address>().unwrap();
    assert_eq!(read(String::new()), Address::latest(doc.resource.clone()));
    let exact =
        Address { resource: doc.resource.clone(), version: vec![doc.head], latest: false, block: Some("b1".into()) };
    assert_eq!(read(format!("?v={}#b1[2:5]", doc.head)), exact);
    assert_eq!(read(format!("/?v={}&l#b1+", doc.head)), Address { latest: true, ..exact });
}
