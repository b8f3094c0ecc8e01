//! What the Seed desktop app asks of a site: its config, and registration.

use super::client::*;
use crate::support::*;

fn config(node: &Scrim, headers: Headers<'_>) -> Value {
    send(node, "GET", "/hm/api/config", headers, b"").is(200).json()
}

/// Makes a link with these further flags, and returns its secret.
fn secret(site: &Scrim, flags: &[&str]) -> String {
    let made = site.ok(&[&["register-link", "https://example.org"], flags].concat());
    made["link"].as_str().unwrap().strip_prefix("https://example.org/hm/register?secret=").unwrap().to_owned()
}

fn request(secret: &str, space: &AccountKey, app: &Scrim) -> Value {
    let Value::Object(ready) = &app.ready else { panic!("the app does not serve") };
    json!({"registrationSecret": secret, "accountUid": account(space), "peerId": ready["peer_id"], "addrs": ready["addrs"]})
}

/// Posts as the app does.
fn register(site: &Scrim, request: &Value) -> Answer {
    send(site, "POST", "/hm/api/register", &[("content-type", "text/plain")], request.to_string().as_bytes())
}

#[test]
fn the_config_names_the_space_hosted_first_or_that_of_the_host_name() {
    let mut spaces = ["alice", "bob", "carol"].map(|name| account(&scene::key(name)));
    spaces.sort();
    let [low, high, unhosted] = &spaces;
    let mut node = Scrim::serving(&[]);
    let named = |node: &Scrim, host| {
        let mut config = config(node, &[("host", host)]);
        [config["registeredAccountUid"].take(), config["hostedAccounts"].take()]
    };
    assert_eq!(named(&node, "a.example"), [Value::Null, json!([])]);
    node.ok(&["config", "--host", high, "--host", low]);
    node.kill();
    node.start(&["--host", low, "--host", high]);
    assert_eq!(named(&node, "a.example"), [json!(high), json!([high, low])]);
    node.ok(&["config", "--unhost", high]);
    node.ok(&["config", "--host", high]);
    assert_eq!(named(&node, "a.example"), [json!(low), json!([low, high])]);

    node.kill();
    let [first, second] = [("a", high), ("b", unhosted)].map(|(host, space)| format!("{host}.example=hm://{space}"));
    node.start(&["--collection", &first, "--collection", &second, "--trusted-proxy", "127.0.0.1"]);
    assert_eq!(named(&node, "a.example"), [json!(high), json!([high])]);
    assert_eq!(named(&node, "b.example"), [json!(""), json!([])], "so that the app registers there");
    let proxied = config(&node, &[("x-forwarded-host", "a.example"), ("x-forwarded-proto", "https")]);
    assert_eq!([&proxied["hostname"], &proxied["isGateway"]], [&json!("https://a.example"), &json!(false)]);
}

#[test]
fn a_link_makes_the_node_a_site_once_and_the_space_stays_in_sync() {
    let (mut site, app) = (Scrim::serving(&["--allow-private-sites"]), Scrim::serving(&[]));
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let old = Doc::new(&alice, "/old", Public).write("Written before there was a site").blocks;
    app.import(&old);
    // A key that is a member there is still not proved to whoever registers.
    site.add_key("alice");
    let made = site.run(&["register-link", site.http()]);
    assert!(made.stderr.contains("can read or publish any blob on that node whose CID they know"), "{made:?}");
    let secret = made.lines()[0]["link"].as_str().unwrap().rsplit('=').next().unwrap().to_owned();
    for file in std::fs::read_dir(site.path("data")).unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap_or_default();
        assert!(!String::from_utf8_lossy(&bytes).contains(&secret), "the secret is stored");
    }

    register(&site, &request(&secret, &alice, &app)).is(200).json();
    register(&site, &request(&secret, &mallory, &app)).is(403);
    assert_eq!(config(&site, &[])["hostedAccounts"], json!([account(&alice)]));
    eventually("the older document comes", || site.blobs(&[]) == cids(&[&old]));
    assert_eq!(app.ok(&["status"])["peers"][0]["proved"], json!([]));

    site.kill();
    site.start(&[]);
    let new = Doc::new(&alice, "/new", Public).write("Written later").blocks;
    app.import(&new);
    eventually("a later document comes after a restart", || site.blobs(&[]) == cids(&[&old, &new]));
}

#[test]
fn a_private_address_in_a_registration_is_not_dialled() {
    let (site, app, alice) = (Scrim::serving(&[]), Scrim::serving(&[]), scene::key("alice"));
    let news = Doc::new(&alice, "/news", Public).write("Open house").blocks;
    app.import(&news);
    register(&site, &request(&secret(&site, &[]), &alice, &app)).is(200);
    eventually("the site gives up", || site.ok(&["status"]).to_string().contains("no address of it is known"));
    assert_eq!(app.ok(&["status"])["peers"], json!([]));
    // An app behind NAT connects by itself, and the site uses that connection.
    app.ok(&["sync", &format!("hm://{}", account(&alice)), "--peer", site.address()]);
    eventually("the site pulls", || site.blobs(&[]) == cids(&[&news]));
}

#[test]
fn a_link_that_has_expired_or_is_cancelled_or_is_for_another_space_is_refused() {
    let (site, app) = (Scrim::serving(&[]), Scrim::serving(&[]));
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let cancelled = secret(&site, &[]);
    assert_eq!(site.ok(&["register-link", "--cancel"])["cancelled"], 1);
    let (brief, hers) = (secret(&site, &["--ttl", "1s"]), secret(&site, &["--space", &account(&alice)]));
    std::thread::sleep(std::time::Duration::from_millis(1100));
    for (secret, words) in
        [(&*cancelled, "used or expired"), (&brief, "used or expired"), ("", "wrong"), (&hers, "another space")]
    {
        let refusal = register(&site, &request(secret, &bob, &app)).is(403).json();
        assert!(refusal["message"].as_str().unwrap().contains(words), "{refusal}");
    }
    for (field, value) in
        [("accountUid", json!("z6Mk")), ("peerId", site.ready["peer_id"].clone()), ("addrs", json!(7))]
    {
        let mut malformed = request(&hers, &alice, &app);
        malformed[field] = value;
        assert!(register(&site, &malformed).is(400).json()["message"].as_str().unwrap().contains(field));
    }
    assert_eq!(config(&site, &[])["hostedAccounts"], json!([]));
    let mut odd = request(&hers, &alice, &app);
    odd["addrs"] = json!(["nonsense", "/ip4/127.0.0.1/tcp/1/unix/a b"]);
    register(&site, &odd).is(200);
    assert_eq!(site.ok(&["status"])["subscriptions"].as_array().unwrap().len(), 2, "no refusal spent it");
}

#[test]
fn guesses_are_limited_for_each_address() {
    let (site, app, alice) =
        (Scrim::serving(&["--trusted-proxy", "127.0.0.1"]), Scrim::serving(&[]), scene::key("alice"));
    let from = |address, secret: &str| {
        let body = request(secret, &alice, &app).to_string();
        send(&site, "POST", "/hm/api/register", &[("x-forwarded-for", address)], body.as_bytes()).status
    };
    let right = secret(&site, &[]);
    assert_eq!([(); 10].map(|()| from("192.0.2.1", "guess")), [403; 10]);
    assert_eq!([from("192.0.2.1", &right), from("192.0.2.2", &right)], [429, 200]);
}

#[test]
fn a_link_needs_a_plain_https_origin() {
    let node = Scrim::new();
    let link = node.ok(&["register-link", " Example.org:443/ "])["link"].take();
    assert!(link.as_str().unwrap().starts_with("https://example.org/hm/register?secret="), "{link}");
    for origin in ["http://example.org", "https://example.org/blog", "https://a:b@example.org", "ftp://example.org", ""]
    {
        node.fails(1, &["register-link", origin], "is not a site's origin");
    }
    node.fails(1, &["register-link", "example.org", "--ttl", "1000h"], "30 days at most");
}
