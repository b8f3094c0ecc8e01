//! What the network's own software wrote, in tests/vectors.

use std::path::PathBuf;

use data_encoding::HEXLOWER;
use scrim_proto::{
    AccountKey, Blob, Block, Principal, Signer,
    auth::{Ends, ProofError},
    block::{DAG_CBOR, DAG_PB, RAW, parse_cid},
    car::{CarReader, Section},
    dagpb,
    key_file::{self, KeyFileError, Seal},
    rbsr,
    unixfs::FileBuilder,
    wire::AuthenticateRequest,
};
use serde_json::{Value, json};

fn vector(name: &str) -> Vec<u8> {
    std::fs::read(PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../tests/vectors").join(name)).unwrap()
}

fn values(section: &str) -> Value {
    serde_json::from_slice::<Value>(&vector("values.json")).unwrap()[section].take()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn blocks(name: &str) -> Vec<Block> {
    let archive = vector(name);
    let mut reader = CarReader::new(&archive[..]).unwrap();
    std::iter::from_fn(|| match reader.section().unwrap()? {
        Section::Block(cid, data) => Some(Block::verify(&cid, data).unwrap()),
        other => panic!("{other:?}"),
    })
    .collect()
}

#[test]
fn every_blob_verifies_and_has_the_links_that_the_network_found() {
    for name in ["daemon", "js-client"] {
        let held = blocks(&format!("{name}.car"));
        for line in String::from_utf8(vector(&format!("{name}.jsonl"))).unwrap().lines() {
            let expected: Value = serde_json::from_str(line).unwrap();
            let cid = parse_cid(text(&expected["cid"])).unwrap();
            let data = held.iter().find(|block| block.cid().hash() == cid.hash()).unwrap().data();
            let links = match cid.codec() {
                RAW => continue,
                DAG_PB => dagpb::Node::decode(data.clone()).unwrap().typed_links(),
                _ => Blob::verify(data).unwrap().unwrap().links(),
            };
            let mut links: Vec<_> =
                links.unwrap().blobs.iter().map(|link| [link.kind.to_string(), link.target.to_string()]).collect();
            links.sort();
            assert!(expected["status"] == "waiting" || json!(links) == expected["links"], "{cid}: {links:?}");
        }
    }
}

#[test]
fn the_daemons_own_blobs_encode_back_to_the_same_bytes() {
    let mut compared = 0;
    for block in blocks("daemon.car").iter().filter(|block| block.cid().codec() == DAG_CBOR) {
        let blob = Blob::verify(block.data()).unwrap().unwrap();
        let at = block.data().windows(6).position(|window| window == b"csig\x58\x40").unwrap() + 6;
        let encoded = blob.encode(block.data()[at..at + 64].try_into().unwrap()).unwrap();
        assert_eq!(HEXLOWER.encode(&encoded), HEXLOWER.encode(block.data()), "{blob:?}");
        compared += 1;
    }
    assert_eq!(compared, 21);
}

#[test]
fn phrases_give_the_networks_accounts() {
    for case in values("phrases").as_array().unwrap() {
        let sloppy = format!("  {}\r\n", text(&case["phrase"]).to_uppercase().replace(' ', " \t"));
        for phrase in [text(&case["phrase"]), &sloppy] {
            let key = AccountKey::from_phrase(phrase, text(&case["passphrase"])).unwrap();
            assert_eq!(key.principal().to_string(), text(&case["account"]));
        }
    }
    let error = AccountKey::from_phrase(&format!("{} abuot", ["abandon"; 11].join(" ")), "").unwrap_err();
    assert_eq!(error.to_string(), "not a BIP-39 phrase: word 12 is not in the English word list");
}

#[test]
fn key_files_open_plain_and_encrypted() {
    let expected = values("key_files");
    let (account, password) = (text(&expected["account"]), text(&expected["password"]));
    let key = key_file::decode(&vector("plain.hmkey.json"), None).unwrap();
    assert_eq!(key.principal().to_string(), account);
    let ours = key_file::encode(&key, "", Some(Seal { password, salt: [1; 16], nonce: [2; 24] })).unwrap();
    for sealed in [&vector("encrypted.hmkey.json")[..], ours.as_bytes()] {
        assert_eq!(key_file::decode(sealed, Some(password)).unwrap().principal().to_string(), account);
        assert!(matches!(key_file::decode(sealed, Some("wrong")), Err(KeyFileError::WrongPassword)));
        assert!(matches!(key_file::decode(sealed, None), Err(KeyFileError::NeedsPassword)));
    }
}

#[test]
fn files_get_the_networks_cids() {
    let period: Vec<u8> = (0..251 * 1000).map(|index| (index % 251) as u8).collect();
    for (size, cid) in values("files")["cid_by_size"].as_object().unwrap() {
        let (mut builder, size) = (FileBuilder::default(), size.parse::<usize>().unwrap());
        for start in (0..size).step_by(period.len()) {
            builder.write(&period[..period.len().min(size - start)]);
        }
        assert_eq!(builder.finish().0.to_string(), text(cid), "{size} bytes");
    }
}

#[test]
fn a_comment_gets_the_networks_record_id() {
    let record = |block: &Block| {
        let blob = Blob::decode(block.data())?.ok()?;
        Some(format!("{}/{}", blob.signer, blob.record_id(block.data())?))
    };
    let ids: Vec<String> = blocks("daemon.car").iter().filter_map(record).collect();
    assert!(ids.iter().any(|id| id == text(&values("comment_record_id"))), "{ids:?}");
}

#[test]
fn a_set_is_described_as_the_network_describes_it() {
    let expected = values("rbsr");
    let item = |pair: &Value| rbsr::Item::new(pair[0].as_i64().unwrap(), &parse_cid(text(&pair[1])).unwrap());
    let set = expected["items"].as_array().unwrap().iter().rev().map(item).collect();
    let describe = |range: &scrim_proto::wire::Range| {
        let (bound_value, fingerprint) = (HEXLOWER.encode(&range.bound_value), HEXLOWER.encode(&range.fingerprint));
        json!({"bound_timestamp": range.bound_timestamp, "bound_value": bound_value, "fingerprint": fingerprint})
    };
    assert_eq!(json!(rbsr::open(&set).iter().map(describe).collect::<Vec<_>>()), expected["described_as"]);
}

#[test]
fn a_proof_holds_for_its_two_peers_and_one_minute() {
    let case = values("authenticate");
    let peer = |name: &str| {
        let id = cid::multibase::Base::Base58Btc.decode(text(&case[name])).unwrap();
        Principal::from_ed25519(*id.last_chunk().unwrap())
    };
    let hex = |name: &str| HEXLOWER.decode(text(&case[name]).as_bytes()).unwrap();
    let (account, timestamp): (Principal, _) =
        (text(&case["account"]).parse().unwrap(), case["timestamp"].as_i64().unwrap());
    let ends = Ends { caller: peer("caller"), callee: peer("callee") };
    assert_eq!(ends.message(account, timestamp), hex("message"));
    let proof = AuthenticateRequest {
        account: account.as_bytes().to_vec().into(),
        timestamp,
        signature: hex("signature").into(),
    };
    for skew in [-60_000, 60_000] {
        assert_eq!(ends.check(&proof, timestamp + skew), Ok(account));
        assert_eq!(ends.check(&proof, timestamp + skew + skew.signum()), Err(ProofError::Time));
    }
    let reversed = Ends { caller: ends.callee, callee: ends.caller };
    assert_eq!(reversed.check(&proof, timestamp), Err(ProofError::Signature(account)));
}
