//! With `--json`, a failure has a code that scripts can rely on.

use crate::support::*;

#[test]
fn a_failure_has_the_same_code_with_and_without_serve() {
    let mut node = Scrim::new();
    node.add_key("alice");
    let plan = node.write("plan.md", "Ship in May.");
    let publish = |flags: &[&'static str]| [&["publish", &plan, "--key", "alice", "--path"], flags].concat();
    let version = node.ok(&publish(&["/plan", "--private"]))["version"].as_str().unwrap().to_owned();
    node.ok(&["mask", "new", "case", "--reason", "a test"]);
    let bob = account(&scene::key("bob"));
    let mut server = Scrim::new();
    server.start(&[]);
    let no_site = format!("{}/nowhere", server.http());

    for serving in [false, true] {
        if serving {
            node.start(&[]);
        }
        let code = |args: &[&str], advice: &str| {
            let ran = node.fails(1, args, advice);
            assert_eq!(ran.stdout, "");
            let failure: Value = serde_json::from_str(ran.stderr.lines().last().unwrap()).unwrap();
            assert!(failure["error"].as_str().unwrap().contains(advice), "{failure}");
            failure["code"].clone()
        };
        assert_eq!(code(&publish(&["/plan", "--public"]), "--yes"), "needs_consent");
        assert_eq!(code(&publish(&["/plan/x"]), "--public"), "unclear_visibility");
        assert_eq!(code(&publish(&["/a/b", "--private"]), "one segment"), "never_private");
        assert_eq!(code(&[&publish(&["/plan", "--space"])[..], &[&bob]].concat(), "grant"), "may_not_write");
        assert_eq!(code(&["token", "--key", "bob"], "scrim key list"), "no_such_key");
        assert_eq!(code(&["token", "--key", "alice", "--site", &no_site], "404"), "site_unreachable");
        for url in [server.http(), &no_site, &format!("{}/hm/{bob}", server.http())] {
            for command in ["sync", "subscribe"] {
                assert_eq!(code(&[command, url], "--allow-private-sites"), "site_unreachable");
            }
        }
        assert_eq!(code(&["exclude", "remove", "7"], "7"), "failed");

        node.ok(&["mask", "set", "case", "restricted", &version]);
        assert_eq!(code(&["cat", &version, "--as", &account(&scene::key("alice"))], "masked"), "masked");
        node.ok(&["mask", "set", "case", "visible", &version]);
    }
    assert_eq!(node.ok(&publish(&["/plan", "--public", "--yes"]))["visibility"], "public");
}
