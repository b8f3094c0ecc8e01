//! The compact denylist format, with the examples of its specification.

use scrim_proto::{
    Cid,
    block::{RAW, parse_cid},
    denylist::{self, Header, LineError, Paths, Rule, Target},
};

const ROOT: &str = "QmecDgNqCRirkc3Cjz9eoRBNwXGckJ9WvTdmY16HP88768";
const ROOT_V1: &str = "bafybeihrw75yfhdx5qsqgesdnxejtjybscwuclpusvxkuttep6h7pkgmze";

fn rules(list: &str) -> Vec<Rule<'_>> {
    denylist::rules(list).map(|(_, rule)| rule.unwrap()).collect()
}

fn denies(list: &str, cid: &str, path: &str) -> bool {
    denylist::denies(&rules(list), &parse_cid(cid).unwrap(), path)
}

fn errors(list: &str) -> Vec<(usize, LineError)> {
    denylist::rules(list).filter_map(|(line, rule)| Some((line, rule.err()?))).collect()
}

fn as_raw(cid: &str) -> String {
    Cid::new_v1(RAW, *parse_cid(cid).unwrap().hash()).to_string()
}

#[test]
fn a_cid_is_denied_by_its_multihash_and_without_its_paths() {
    let list = format!("/ipfs/{ROOT}");
    assert!(denies(&list, ROOT_V1, "") && denies(&list, &as_raw(ROOT), "/"));
    assert!(!denies(&list, ROOT, "a"));
    let bare = "/ipfs/gW7Nhu4HrfDtphEivm3Z9NNE7gpdh5Tga8g6JNZc1S8E47";
    assert!(denies(bare, "bafyb4ieqht3b2rssdmc7sjv2cy2gfdilxkfh7623nvndziyqnawkmo266a", ""));
}

#[test]
fn paths_match_exactly_or_by_prefix() {
    for (pattern, expected) in [
        ("ab", [false, true, false, false, false]),
        ("ab/", [false, true, false, false, false]),
        ("ab*", [false, true, true, true, false]),
        ("ab/*", [false, true, true, true, false]),
        ("*", [true; 5]),
        ("a%20%2A", [false, false, false, false, true]),
    ] {
        let list = format!("/ipfs/{ROOT}/{pattern}");
        assert_eq!(["", "ab", "abc", "ab/c", "a *"].map(|path| denies(&list, ROOT, path)), expected, "{pattern}");
    }
}

#[test]
fn the_last_matching_rule_decides() {
    let (deny, allow) = (format!("/ipfs/{ROOT}/photo*\n"), format!("!/ipfs/{ROOT}/photo123.jpg\n"));
    assert!(!denies(&format!("{deny}{allow}"), ROOT, "photo123.jpg"));
    assert!(denies(&format!("{deny}{allow}"), ROOT, "photo124.jpg"));
    assert!(denies(&format!("{allow}{deny}"), ROOT, "photo123.jpg"));
    let hashed = format!("//QmSju6XPmYLG611rmK7rEeCMFVuL6EHpqyvmEU6oGx3GR8\n!/ipfs/{ROOT}/my/*");
    assert!(!denies(&hashed, ROOT, "my/path"));
}

#[test]
fn double_hashes_are_those_of_the_specification() {
    let legacy = "bafybeiefwqslmf6zyyrxodaxx4vwqircuxpza5ri45ws3y5a62ypxti42e";
    let blake3 = "bafyb4ieqht3b2rssdmc7sjv2cy2gfdilxkfh7623nvndziyqnawkmo266a";
    for (hash, cid, path, any_codec) in [
        ("QmX9dhRcQcKUw3Ws8485T5a9dtjrSCQaUAHnG4iK9i4ceM", "QmVTF1yEejXd9iMgoRTFDxBv7HAz9kuZcQNBzHrceuK9HR", "", true),
        ("QmSju6XPmYLG611rmK7rEeCMFVuL6EHpqyvmEU6oGx3GR8", ROOT_V1, "/my/path/", true),
        ("gW813G35CnLsy7gRYYHuf63hrz71U1xoLFDVeV7actx6oX", blake3, "path", true),
        ("d9d295bde21f422d471a90f2a37ec53049fdf3e5fa3ee2e8f20e10003da429e7", legacy, "", false),
        ("3f8b9febd851873b3774b937cce126910699ceac56e72e64b866f8e258d09572", legacy, "path", false),
    ] {
        let list = format!("//{hash}");
        assert!(denies(&list, cid, path) && !denies(&list, cid, "path2"), "{hash}");
        assert_eq!(denies(&list, &as_raw(cid), path), any_codec, "{hash}");
    }
}

#[test]
fn a_header_comments_and_hints_are_read_and_lines_are_counted() {
    let list = "version: 1\r\nname: 'Ours'\ncustom: [x]\nhints:\n  status: 410\n--- \n# why\n\n  !/ipns/a.example/b* a:1 b:x:y \r\n";
    let hints = vec![("status".into(), "410".into())];
    assert_eq!(denylist::header(list), Ok(Header { name: "Ours".into(), hints, ..Header::default() }));
    let target = Target::Ipns("a.example", Paths::Prefix("b".into()));
    let rule = Rule { allow: true, target, hints: vec![("a", "1"), ("b", "x:y")] };
    assert_eq!(denylist::rules(list).collect::<Vec<_>>(), [(9, Ok(rule))]);
}

#[test]
fn a_bad_header_stops_the_whole_list() {
    for (header, error) in [("version: 2", LineError::Version("2".into())), ("/ipns/a.example", LineError::Header)] {
        let list = format!("# ours\n{header}\n---\n/ipfs/{ROOT}");
        assert!(error.is_fatal());
        assert_eq!(denylist::rules(&list).collect::<Vec<_>>(), [(2, Err(error))]);
    }
}

#[test]
fn a_header_past_one_mebibyte_is_read_as_rules() {
    let list = format!("name: {}\n---\n/ipfs/{ROOT}", "x".repeat(1 << 20));
    assert!(matches!(errors(&list)[..], [(1, LineError::Form(_)), (2, LineError::Form(_))]));
}

#[test]
fn a_bad_line_is_reported_and_the_next_is_read() {
    let sha1 = "5dqx43zNtUUbPj97vJhpHyUUPyrmXG";
    let long = "x".repeat(2 << 20);
    let list = format!(
        "{ROOT}\n/ipfs/no\n/ipfs/{ROOT}/%ff\n/ipfs/{ROOT}/a b\n//0\n//{sha1}\n/ipns/\n/ipns/{long}\n/ipfs/{ROOT}"
    );
    let (lines, errors): (Vec<_>, Vec<_>) = errors(&list).into_iter().unzip();
    use LineError::*;
    assert!(
        matches!(errors[..], [Form(_), Cid(_), Path(_), Hint(_), Hash(_), HashFunction(0x11, 20), Form(_), TooLong]),
        "{errors:?}"
    );
    assert_eq!((lines, denylist::rules(&list).count()), ((1..=8).collect(), 9));
}
