//! The object store, the mirror, purges and replicas.

mod blocks;
mod mirror;
mod purges;
mod read_ahead;
mod replicas;
mod roles;
mod s3;
mod server;

use std::{collections::BTreeSet, fs};

use scrim_proto::Cid;

use crate::support::*;

/// A folder in a node's scratch folder, as a location.
fn folder_url(node: &Scrim, name: &str) -> String {
    format!("file://{}", node.path(name).display())
}

/// The names in such a folder.
fn listing(node: &Scrim, name: &str) -> BTreeSet<String> {
    fs::read_dir(node.path(name))
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

fn name(file: &[Block]) -> String {
    file[0].cid().to_string()
}

fn published(path: &str, file: &[Block]) -> Doc {
    Doc::new(&scene::key("alice"), path, Public).attach("text", file)
}

/// A public document with many small files, and their CIDs.
fn album(path: &str, files: usize) -> (Doc, Vec<Cid>) {
    let blocks: Vec<_> = (0..files).flat_map(|number| scene::file(&format!("{path} {number}"), 40)).collect();
    let files = scene::cids(&blocks);
    let mut doc = Doc::new(&scene::key("alice"), path, Public).link("photos", &files);
    doc.blocks.extend(blocks);
    (doc, files)
}

fn with_stored_keys() -> Scrim {
    let mut node = Scrim::new();
    node.environment.extend([("AWS_ACCESS_KEY_ID", "KEYID".into()), ("AWS_SECRET_ACCESS_KEY", "hush".into())]);
    node
}

fn mask(node: &Scrim, target: &str) {
    node.ok(&["mask", "new", "notice", "--reason", "a test"]);
    node.lines(&["mask", "set", "notice", "restricted", target]);
}

fn client() -> reqwest::blocking::Client {
    let client = reqwest::blocking::Client::builder().redirect(reqwest::redirect::Policy::none()).no_proxy();
    client.tls_certs_only([]).build().unwrap()
}

/// A request that follows no redirect: its status, and its `Location` or else its body.
fn get(node: &Scrim, path: &str, token: Option<&str>) -> (u16, Vec<u8>) {
    let request = client().get(format!("{}{path}", node.http()));
    let response = token.into_iter().fold(request, |request, token| request.bearer_auth(token)).send().unwrap();
    let (status, location) = (response.status().as_u16(), response.headers().get("location").cloned());
    (status, location.map_or_else(|| response.bytes().unwrap().into(), |location| location.as_bytes().into()))
}

fn fetch(node: &Scrim, file: &[Block]) -> (u16, Vec<u8>) {
    get(node, &format!("/ipfs/{}", name(file)), None)
}
