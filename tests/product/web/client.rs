//! Asks a node over HTTP, and follows no redirect.

use std::{collections::BTreeMap, fmt::Display, sync::LazyLock, time::Duration};

use reqwest::blocking::{Client, Response};
use scrim_node::Token;
use scrim_proto::{
    Cid,
    car::{CarReader, Section},
};

use crate::support::*;

pub(super) type Headers<'a> = &'a [(&'a str, &'a str)];

/// All of an answer but its date.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) body: Vec<u8>,
}

impl Answer {
    pub(super) fn of(response: Response) -> Self {
        let headers = response.headers().iter().filter(|(name, _)| *name != "date");
        let headers = headers.map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned())).collect();
        Self { status: response.status().as_u16(), headers, body: response.bytes().unwrap().to_vec() }
    }

    pub(super) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub(super) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub(super) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("{} {}", self.status, self.text()))
    }

    #[track_caller]
    pub(super) fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.300}", self.text());
        self
    }

    /// The CIDs of a CAR in order and as written, each checked against its bytes.
    pub(super) fn car(&self) -> Vec<Cid> {
        let (mut reader, mut cids) = (CarReader::new(&self.body[..]).unwrap(), Vec::new());
        while let Some(section) = reader.section().unwrap() {
            let Section::Block(cid, data) = section else { panic!("{section:?}") };
            Block::verify(&cid, data).unwrap();
            cids.push(cid);
        }
        cids
    }
}

pub(super) fn open(method: &str, url: &str, headers: Headers<'_>, body: &[u8]) -> Response {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| {
        let builder = Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(90));
        builder.redirect(reqwest::redirect::Policy::none()).pool_max_idle_per_host(0).build().unwrap()
    });
    let request = CLIENT.request(method.parse().unwrap(), url).body(body.to_vec());
    headers.iter().fold(request, |request, (name, value)| request.header(*name, *value)).send().unwrap()
}

pub(super) fn send(node: &Scrim, method: &str, path: &str, headers: Headers<'_>, body: &[u8]) -> Answer {
    Answer::of(open(method, &format!("{}{path}", node.http()), headers, body))
}

/// Gets what follows `/ipfs/`.
pub(super) fn ipfs(node: &Scrim, path: impl Display, headers: Headers<'_>) -> Answer {
    send(node, "GET", &format!("/ipfs/{path}"), headers, b"")
}

/// An `Authorization` header's value, for a key that the node need not hold.
pub(super) fn bearer(node: &Scrim, key: &AccountKey) -> String {
    let site = node.ready["peer_id"].as_str().unwrap().parse().unwrap();
    format!("Bearer {}", Token::sign(key, site, Token::MAX_LIFE).unwrap())
}

/// A node that holds these blocks, with a public document of alice's that links to the first.
pub(super) fn publishing(flags: &[&str], blocks: &[Block]) -> Scrim {
    let node = Scrim::serving(flags);
    node.import(&Doc::new(&scene::key("alice"), "/page", Public).attach("a file", blocks).blocks);
    node
}
