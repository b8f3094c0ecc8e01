//! `serve`, its settings, and its data folder.

use std::{os::unix::fs::PermissionsExt, path::Path};

use crate::support::*;

fn get(url: &str) -> String {
    reqwest::blocking::Client::builder()
        .no_proxy()
        .build()
        .unwrap()
        .get(url)
        .send()
        .unwrap()
        .error_for_status()
        .unwrap()
        .text()
        .unwrap()
}

fn open_to_others(path: &Path) -> Vec<String> {
    let below = std::fs::read_dir(path).into_iter().flatten().flat_map(|entry| open_to_others(&entry.unwrap().path()));
    below
        .chain((path.metadata().unwrap().permissions().mode() & 0o077 != 0).then(|| path.display().to_string()))
        .collect()
}

#[test]
fn everything_in_the_data_folder_is_its_owners_alone() {
    let node = Scrim::serving(&[]);
    let alice = node.add_key("alice");
    node.import(&Doc::new(&alice, "/plan", Private).attach("Terms", &scene::file("terms", 300_000)).blocks);
    assert!(node.path("data/run/control.sock").exists());
    assert_eq!(open_to_others(&node.path("data")), Vec::<String>::new());
}

#[test]
fn a_second_serve_or_a_port_in_use_is_named_and_the_first_goes_on() {
    let (first, second) = (
        Scrim::serving(&["--listen", "/ip4/127.0.0.1/tcp/0", "--listen", "/ip4/127.0.0.1/udp/0/quic-v1"]),
        Scrim::new(),
    );
    first.fails(1, &["serve"], "another `scrim serve` is already running");
    for taken in first.ready["addrs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|address| address.as_str().unwrap().split("/p2p/").next().unwrap())
    {
        second.fails(
            1,
            &["serve", "--http", "127.0.0.1:0", "--listen", taken],
            &format!("cannot listen on {taken}: Address already in use"),
        );
    }
    let http = first.http().trim_start_matches("http://");
    second.fails(
        1,
        &["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", http],
        &format!("cannot listen on {http}: Address already in use"),
    );
    assert_eq!(get(&format!("{}/healthz", first.http())), "ok\n");
}

#[test]
fn serve_ends_cleanly_on_a_signal_and_keeps_its_peer_id_and_settings() {
    let space = account(&scene::key("alice"));
    let mut node = Scrim::serving(&["--network", "test", "--host", &space, "--allow-private-sites"]);
    let peer_id = node.ready["peer_id"].clone();
    for signal in ["TERM", "INT"] {
        assert_eq!(node.stop(signal), Some(0));
        node.start(&[]);
    }
    let config: Value = serde_json::from_str(&get(&format!("{}/hm/api/config", node.http()))).unwrap();
    assert_eq!(
        config,
        json!({"peerId": peer_id, "addrs": node.ready["addrs"], "protocolId": "/hypermedia/0.9.2-test", "registeredAccountUid": space,
            "hostedAccounts": [space], "hostname": node.http(), "isGateway": false})
    );
    node.fails(1, &["config", "--network", ""], "stop `scrim serve` first");
    let settings = node.ok(&["config", "--unhost", &space, "--allow-private-sites=false"]);
    assert_eq!((&settings["homes"], &settings["allow_private_sites"]), (&json!([]), &json!(false)));
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let mut node = Scrim::new();
    let toml = "\u{feff}listen = [\"/ip4/127.0.0.1/tcp/0\"]\r\nhttp = \"127.0.0.1:0\"\r\nnetwork = \"file\"\r\nquota = \"1MiB\"\r\npeer_quota = 5\r\nallow-private-sites = true\r\n";
    node.write("data/config.toml", toml);
    let mut serve = node.command(&["serve", "--json", "--quota", "3KiB"]);
    node.start_with(serve.env("SCRIM_QUOTA", "2KiB").env("SCRIM_NETWORK", "environment"));
    let settings = node.ok(&["config"]);
    assert_eq!(
        ["quota", "network", "peer_quota", "allow_private_sites"].map(|name| settings[name].clone()),
        [json!(3072), json!("environment"), json!(5), json!(true)]
    );
    for (toml, words) in [
        ("lisen = []", "bad.toml: unknown key `lisen`"),
        ("http = \"nowhere\"", "bad.toml: invalid value 'nowhere' for '--http"),
        ("\n\nhttp =", "bad.toml: line 3"),
    ] {
        node.fails(2, &["serve", "--config", &node.write("bad.toml", toml)], words);
    }
}

#[test]
fn a_data_folder_with_a_long_path_is_controlled_all_the_same() {
    let mut node = Scrim::new();
    let folder = node.path(&"a-long-name/".repeat(20));
    let command = |args: &[&str]| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_scrim"));
        command.env("SCRIM_DATA_DIR", &folder).arg("--json").args(args);
        command
    };
    node.start_with(&mut command(&["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0"]));
    assert_eq!(Ran::of(&mut command(&["status"])).lines()[0]["serving"], true);
}

#[test]
fn commands_that_start_together_take_turns() {
    let node = Scrim::new();
    std::thread::scope(|scope| {
        for name in ["a", "b", "c", "d"] {
            scope.spawn(|| node.ok(&["key", "new", name]));
        }
    });
    assert_eq!(node.lines(&["key", "list"]).len(), 4);
    assert!(!node.path("data/index.db-wal").exists(), "a command closes the database");
}

#[test]
fn metrics_count_on_the_operators_listener_alone() {
    let (site, laptop) = (Scrim::serving(&["--admin", "127.0.0.1:0"]), Scrim::new());
    let news = Doc::new(&scene::key("alice"), "/news", Public)
        .link("A file that nobody has", &[scene::file("absent", 1)[0].cid()]);
    site.import(&news.blocks);
    laptop.ok(&["sync", &news.resource.to_string(), "--peer", site.address()]);
    let metrics = get(&format!("{}/metrics", site.ready["admin"].as_str().unwrap()));
    for line in [
        "scrim_blobs_served_total 3",
        "scrim_blobs_refused_total 1",
        "scrim_allowlist_hits_total 3",
        "scrim_sets_cache_misses_total 1",
        "scrim_writer_queue_bytes 0",
    ] {
        assert!(metrics.lines().any(|got| got == line), "{line} is not in {metrics}");
    }
    assert_eq!(
        reqwest::blocking::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .get(format!("{}/metrics", site.http()))
            .send()
            .unwrap()
            .status(),
        404
    );
    laptop.fails(1, &["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--admin", "0.0.0.0:0"], "must be on loopback");
}

#[test]
fn completions_name_the_commands() {
    let script = Ran::of(&mut Scrim::new().command(&["completions", "bash"])).stdout;
    assert!(script.contains("unsubscribe") && script.contains("--allow-private-sites"));
}
