//! `scrim key`.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

const ACCOUNT: &str = "z6MkqqiSjqcT9NasDUXiymyB8kpgz6h3CNQaghGAoXsaYJ2f";
const PLAIN: &str = include_str!("../vectors/plain.hmkey.json");
const ENCRYPTED: &str = include_str!("../vectors/encrypted.hmkey.json");

#[test]
fn a_key_comes_from_a_phrase_or_a_key_file_however_it_was_saved() {
    let node = Scrim::new();
    let phrase = format!("{} about", ["abandon"; 11].join(" "));
    let windows = |text: &str| {
        format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    for (index, content) in [PLAIN.into(), windows(PLAIN), phrase.clone().into(), windows(&phrase.replace(' ', "\n"))]
        .into_iter()
        .enumerate()
    {
        let name = format!("key{index}");
        assert_eq!(
            node.ok(&["key", "import", &name, &node.write("key", content)]),
            json!({"name": name, "account": ACCOUNT})
        );
    }
    let (sealed, password) = (node.write("sealed", ENCRYPTED), node.write("password", windows("correct horse")));
    node.fails(1, &["key", "import", "sealed", &sealed], "needs its password");
    node.fails(
        1,
        &["key", "import", "sealed", &sealed, "--password-file", &node.write("wrong", "horse")],
        "password is wrong",
    );
    assert_eq!(node.ok(&["key", "import", "sealed", &sealed, "--password-file", &password])["account"], ACCOUNT);
    assert_eq!(node.lines(&["key", "list"]).len(), 5);
}

#[test]
fn a_new_key_can_be_recovered_from_its_phrase_or_its_export() {
    let (node, other) = (Scrim::serving(&[]), Scrim::new());
    let text = Ran::of(&mut node.command(&["key", "new", "me"])).stdout;
    let account = &node.ok(&["key", "list"])["account"];
    assert_eq!(
        &other.ok(&["key", "import", "phrase", &other.write("phrase", text.lines().last().unwrap())])["account"],
        account
    );

    let (password, file) = (node.write("password", "a secret"), other.path("me.hmkey.json"));
    let file = file.to_str().unwrap();
    node.fails(1, &["key", "export", "me", file], "--plain");
    node.ok(&["key", "export", "me", file, "--password-file", &password]);
    assert_eq!(&other.ok(&["key", "import", "file", file, "--password-file", &password])["account"], account);
    assert_eq!(std::fs::metadata(file).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn a_key_is_never_replaced_and_its_name_is_no_path() {
    let node = Scrim::new();
    let alice = node.add_key("alice");
    node.add_key("alice");
    node.fails(1, &["key", "import", "alice", &node.write("other", PLAIN)], "there is already a key named alice");
    node.fails(1, &["key", "new", "../outside"], "is not a key name");
    node.fails(
        1,
        &["key", "import", "bad", &node.write("bad", PLAIN.replace(ACCOUNT, &account(&alice)))],
        "but holds the key of",
    );
    assert_eq!(node.ok(&["key", "list"])["account"], account(&alice));
}

#[test]
fn the_only_key_signs_a_token_unnamed() {
    let node = Scrim::new();
    let ann = account(&node.add_key("ann"));
    assert_eq!(node.ok(&["token"])["account"], ann);
    node.add_key("bob");
    node.fails(2, &["token"], "--key ann or --key bob");
}
