//! Principals, resources, CIDs and links as text.

use scrim_proto::{
    Cid, Principal, Resource, ResourceError, Signer,
    blob::{Named, named},
    block::{DAG_PB, parse_cid},
    scene::{self, key, resource},
};

fn ann() -> Principal {
    key("ann").principal()
}

#[test]
fn a_principal_of_either_curve_reads_back_from_text_and_bytes() {
    let p256 = Principal::from_bytes(&[&[0x80, 0x24, 2][..], &[7; 32]].concat()).unwrap();
    for (principal, start) in [(ann(), "z6Mk"), (p256, "zDna")] {
        assert!(principal.to_string().starts_with(start));
        assert_eq!(principal.to_string().parse(), Ok(principal));
        assert_eq!(Principal::from_bytes(principal.as_bytes()), Ok(principal));
    }
}

#[test]
fn a_principal_has_a_known_codec_and_its_exact_length() {
    for (codec, length) in [([0xed, 1], 31), ([0xed, 1], 33), ([0x80, 0x24], 32), ([0xe7, 1], 33)] {
        assert!(Principal::from_bytes(&[&codec[..], &vec![2; length]].concat()).is_err());
    }
    let text = ann().to_string();
    for other in ["", "z", &text[1..], &text[..47], &format!("{text} "), &format!("z1{}", &text[1..])] {
        assert!(other.parse::<Principal>().is_err(), "{other:?}");
    }
}

#[test]
fn an_error_quotes_only_the_start_of_a_huge_name() {
    let huge = "z".repeat(1 << 20);
    let errors = [huge.parse::<Principal>().unwrap_err().to_string(), parse_cid(&huge).unwrap_err().to_string()];
    assert!(errors.iter().all(|error| error.len() < 300));
}

#[test]
fn a_resource_reads_with_or_without_one_trailing_slash() {
    for (written, path) in [("", ""), ("/", ""), ("/a/é b", "/a/é b"), ("/a/", "/a")] {
        let read: Resource = format!("hm://{}{written}", ann()).parse().unwrap();
        assert_eq!((read.space(), read.path(), read.to_string()), (ann(), path, format!("hm://{}{path}", ann())));
    }
    assert!(matches!(format!("hm://{}/a//", ann()).parse::<Resource>(), Err(ResourceError::Path(..))));
    assert!(matches!(ann().to_string().parse::<Resource>(), Err(ResourceError::Scheme(_))));
    assert!(matches!("hm://nobody/a".parse::<Resource>(), Err(ResourceError::Space(_))));
}

#[test]
fn a_path_keeps_the_networks_rules() {
    let longest = format!("/{}", "a".repeat(4095));
    assert!(Resource::new(ann(), &longest).is_ok());
    for path in ["a", "/", "/a/", "/'", "/\"", "/\\", "/\0", "/\r", "/\n", "/\t", &format!("{longest}a")] {
        assert!(matches!(Resource::new(ann(), path), Err(ResourceError::Path(..))), "{path:?}");
    }
}

#[test]
fn a_resource_contains_others_by_whole_segments_in_its_own_space() {
    let top = resource(&key("ann"), "/a");
    let within = ["/a", "/a/b", "/axe", ""].map(|path| top.contains(&resource(&key("ann"), path)));
    assert_eq!(within, [true, true, false, false]);
    assert!(Resource::home(ann()).contains(&top) && !top.contains(&resource(&key("bob"), "/a")));
}

#[test]
fn a_cid_reads_as_version_1_and_fills_its_text() {
    let hash = *scene::file("a", 1)[0].cid().hash();
    let v1 = Cid::new_v1(DAG_PB, hash);
    assert_eq!(parse_cid(&Cid::new_v0(hash).unwrap().to_string()), Ok(v1));
    for text in [format!("{v1}aa"), format!("/ipfs/{v1}"), String::new()] {
        assert!(parse_cid(&text).is_err(), "{text}");
    }
}

#[test]
fn a_link_names_a_file_a_comment_or_a_version() {
    let [a, b] = ["a", "b"].map(|name| scene::file(name, 1)[0].cid());
    for url in [format!("ipfs://{a}"), format!("ipfs://{a}/x?y#z"), format!("hm://c/{a}")] {
        assert_eq!(named(&url), Named { resource: None, cids: vec![a] });
    }
    let version = Named { resource: Some(resource(&key("ann"), "/x y")), cids: vec![a, b] };
    assert_eq!(named(&format!("hm://{}/x%20y?l&v={a}.{b}#block", ann())), version);
    for url in [format!("https://{a}"), "ipfs://no".into(), format!("hm://nobody?v={a}")] {
        assert_eq!(named(&url), Named::default());
    }
}
