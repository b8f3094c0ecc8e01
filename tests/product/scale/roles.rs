//! A role's credentials, and the proxy that they never go through. Every endpoint is named, and is a stand-in.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use parking_lot::Mutex;

use super::{
    s3::S3,
    server::{Answer, Request, Server},
    *,
};

const ROLES: [&str; 3] = ["web-identity", "container", "instance"];

/// STS, a container's agent and the metadata service in one. Each set of keys that it gives out has the next number.
struct Issuer {
    server: Server,
    expires: Arc<Mutex<String>>,
    /// What the file `token` must hold.
    token: Arc<Mutex<String>>,
}

impl Issuer {
    fn new() -> Self {
        let expires = Arc::new(Mutex::new("2999-01-01T00:00:00Z".to_owned()));
        let token = Arc::new(Mutex::new("first.proof".to_owned()));
        let (until, proof, issued) = (expires.clone(), token.clone(), AtomicUsize::new(0));
        let server = Server::new(move |request: &Request| {
            let keys = |token_field| {
                let number = issued.fetch_add(1, Ordering::Relaxed) + 1;
                [
                    ("AccessKeyId", format!("ROLEKEY{number}")),
                    ("SecretAccessKey", "hush".into()),
                    (token_field, format!("session+{number}")),
                    ("Expiration", until.lock().clone()),
                ]
            };
            let json = || Answer::new(200, Value::from_iter(keys("Token")).to_string());
            let has = |name: &str, value: &str| request.headers.get(name).is_some_and(|sent| sent == value);
            let in_session = has("x-aws-ec2-metadata-token", "metadata");
            let form = format!(
                "Action=AssumeRoleWithWebIdentity&Version=2011-06-15&RoleArn=arn%3Arole%2Fsite&RoleSessionName=scrim\
                 &WebIdentityToken={}",
                proof.lock()
            );
            match request.line.as_str() {
                "POST /sts" if request.body == form.as_bytes() => {
                    let fields = keys("SessionToken").map(|(name, value)| format!("<{name}>\n {value}\n</{name}>"));
                    Answer::new(200, format!("<Credentials>{}</Credentials>", fields.concat()))
                }
                "GET /agent" if has("authorization", &proof.lock()) => json(),
                "PUT /latest/api/token" if request.headers.contains_key("x-aws-ec2-metadata-token-ttl-seconds") => {
                    Answer::new(200, "metadata")
                }
                "GET /latest/meta-data/iam/security-credentials/" if in_session => Answer::new(200, "site\n"),
                "GET /latest/meta-data/iam/security-credentials/site" if in_session => json(),
                _ => Answer::new(401, ""),
            }
        });
        Self { server, expires, token }
    }

    /// A node in a deployment that offers every role, none of which is turned on.
    fn node(&self) -> Scrim {
        let mut node = Scrim::new();
        node.write("token", "first.proof\n");
        let token = node.path("token").display().to_string();
        node.environment.extend([
            ("AWS_ENDPOINT_URL_STS", format!("{}/sts", self.server.url)),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("{}/agent", self.server.url)),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", self.server.url.clone()),
            ("AWS_ROLE_ARN", "arn:role/site".into()),
            ("AWS_WEB_IDENTITY_TOKEN_FILE", token.clone()),
            ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", token),
        ]);
        node
    }

    fn node_with(&self, role: &str) -> Scrim {
        let mut node = self.node();
        node.environment.push(("SCRIM_S3_CREDENTIALS", role.into()));
        node
    }
}

/// The id of the key that signed the last request.
fn last_key(s3: &S3) -> String {
    let authorization = s3.server.requests.lock().last().unwrap().headers["authorization"].clone();
    authorization.split(['=', '/']).nth(1).unwrap().to_owned()
}

#[test]
fn no_role_is_asked_for_unless_it_is_turned_on_and_a_profile_keeps_its_keys() {
    let (issuer, s3) = (Issuer::new(), S3::new());
    issuer.node().fails(1, &["offload", &s3.url("blocks")], "there are no S3 credentials");
    let node = issuer.node_with("instance");
    node.ok(&["status"]);
    node.import(&[]);
    node.write("data/s3-credentials", "[site]\naws_access_key_id=STORED\naws_secret_access_key=hush");
    node.ok(&["offload", &format!("{}&profile=site", s3.url("blocks"))]);
    assert_eq!(last_key(&s3), "STORED");
    assert_eq!(issuer.server.lines(), [""; 0]);
}

#[test]
fn each_role_is_asked_directly_while_s3_goes_through_the_proxy() {
    for (role, requests) in ROLES.into_iter().zip([1, 1, 3]) {
        let (issuer, proxy, behind) = (Issuer::new(), S3::new(), S3::new());
        let mut node = issuer.node_with(role);
        node.environment.extend(["HTTP_PROXY", "ALL_PROXY"].map(|name| (name, proxy.server.url.clone())));
        node.import(&published("/a", &scene::file("film", 600_000)).blocks);
        assert_eq!(node.ok(&["offload", &behind.url("blocks")])["moved"], 3, "{role}");
        // Once to try the setting out, and once for all the blocks.
        assert_eq!(issuer.server.lines().len(), 2 * requests, "{role}");
        assert_eq!(behind.server.lines(), [""; 0]);
        for request in proxy.server.requests.lock().iter() {
            assert!(request.line.contains(&format!(" {}/bucket/", behind.server.url)), "{}", request.line);
            let number = request.headers["x-amz-security-token"].strip_prefix("session+").unwrap();
            assert!(request.headers["authorization"].contains(&format!("=ROLEKEY{number}/")));
        }
    }
}

#[test]
fn a_refusal_names_its_cause_and_no_secret() {
    for role in ROLES {
        let (issuer, s3) = (Issuer::new(), S3::new());
        let node = issuer.node_with(role);
        let offload = ["offload", &s3.url("blocks")];
        *issuer.server.status.lock() = 403;
        let cause = format!("no credentials came from {}: it answered with 403", issuer.server.url);
        assert!(!node.fails(1, &offload, &cause).stderr.contains("first.proof"));
        *issuer.server.status.lock() = 200;
        *s3.server.status.lock() = 403;
        let refused = node.fails(1, &offload, "Credential=[redacted]/").stderr;
        assert!(!refused.contains("ROLEKEY") && !refused.contains("session+"), "{refused}");
        *s3.server.status.lock() = 200;
        node.ok(&offload);
    }
}

#[test]
fn a_redirect_is_not_followed_for_credentials() {
    let (issuer, s3) = (Issuer::new(), S3::new());
    let target = format!("{}/agent", issuer.server.url);
    let redirecting = Server::new(move |_| Answer::new(307, "").header("Location", &target));
    let mut node = issuer.node_with("container");
    node.environment.push(("AWS_CONTAINER_CREDENTIALS_FULL_URI", redirecting.url.clone()));
    node.fails(1, &["offload", &s3.url("blocks")], "it answered with 307");
    assert_eq!(issuer.server.lines(), [""; 0]);
}

#[test]
fn keys_are_renewed_with_the_token_of_the_day_and_outlast_a_failed_renewal() {
    let (issuer, s3) = (Issuer::new(), S3::new());
    let mut node = issuer.node_with("web-identity");
    *issuer.expires.lock() = "2001-01-01T00:00:00Z".into();
    node.start(&["--mirror", &s3.url("files")]);
    node.ok(&["mirror"]);
    *issuer.token.lock() = "second.proof".into();
    eventually("the old token is refused", || node.run(&["mirror"]).stderr.contains("it answered with 401"));
    *issuer.expires.lock() = (jiff::Timestamp::now() + jiff::SignedDuration::from_secs(20)).to_string();
    node.write("token", "second.proof");
    eventually("the new token is taken", || node.run(&["mirror"]).code == 0);
    let renewed = last_key(&s3);
    assert_ne!(renewed, "ROLEKEY1");
    *issuer.server.status.lock() = 500;
    eventually("a renewal fails", || node.run(&["mirror"]).code != 0 || node.log().contains("are not renewed yet"));
    assert!(node.log().contains("are not renewed yet"), "{}", node.log());
    assert_eq!(last_key(&s3), renewed);
}

#[test]
fn buckets_and_purges_follow_one_rule_for_proxies() {
    for exempt in [false, true] {
        let (proxy, direct) = (S3::new(), S3::new());
        let mut node = with_stored_keys();
        node.environment.push(("http_proxy", proxy.server.url.clone()));
        node.environment.push(("NO_PROXY", if exempt { "files.example, 127.0.0.0/8" } else { "files.example" }.into()));
        let file = scene::file("logo", 50);
        node.import(&published("/a", &file).blocks);
        let (cache, api) = (format!("{}/cache", direct.server.url), format!("{}/api", direct.server.url));
        let purges = ["--purge", &cache, "--purge-api", &api, "--gateway-url", "https://site.example"];
        node.start(&[&["--mirror", &direct.url("files")], &purges[..]].concat());
        node.ok(&["mirror"]);
        mask(&node, &name(&file));
        node.run(&["mirror"]);
        let (used, unused) = if exempt { (&direct, &proxy) } else { (&proxy, &direct) };
        for path in ["/bucket/files/", "/bucket?", "/cache", "/api"] {
            assert!(used.server.lines().iter().any(|line| line.contains(path)), "{path}");
        }
        assert_eq!(unused.server.lines(), [""; 0]);
    }
}
