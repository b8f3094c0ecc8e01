//! Holds the OpenAPI description to the routes.

use std::{collections::BTreeSet, path::Path};

use super::{client::*, dags::*};
use crate::support::*;

fn description(node: &Scrim) -> Value {
    send(node, "GET", "/openapi.json", &[], b"").is(200).json()
}

/// The paths that the source gives the site's router, which cannot list them itself.
fn routed_paths(folder: &Path) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    for file in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if file.is_dir() {
            paths.extend(routed_paths(&file));
        } else if file.is_file() {
            let source = std::fs::read_to_string(file).unwrap();
            let literals = source.split(".route(").skip(1).map(|call| call.split('"').nth(1).unwrap());
            paths.extend(literals.map(|path| format!("/{}", path.replace("{*", "{").trim_matches('/'))));
        }
    }
    paths
}

#[test]
fn the_description_names_exactly_the_routes_and_their_methods() {
    let node = Scrim::serving(&[]);
    let paths = description(&node)["paths"].as_object().unwrap().clone();
    let routed = routed_paths(&Path::new(env!("CARGO_MANIFEST_DIR")).join("node/src/web"));
    assert_eq!(paths.keys().cloned().collect::<BTreeSet<_>>(), routed);
    for (path, item) in paths {
        let refusal = send(&node, "TRACE", &path.replace(['{', '}'], ""), &[], b"").is(405);
        let allowed: BTreeSet<_> =
            refusal.header("allow").split(',').filter(|&method| method != "HEAD").map(str::to_lowercase).collect();
        assert_eq!(item.as_object().unwrap().keys().cloned().collect::<BTreeSet<_>>(), allowed, "{path}");
    }
}

fn resolve<'a>(description: &'a Value, item: &'a Value) -> &'a Value {
    item["$ref"].as_str().map_or(item, |pointer| description.pointer(&pointer[1..]).unwrap())
}

/// Checks types and required fields, and that no field goes undescribed. A schema with no type takes anything.
fn conform(description: &Value, schema: &Value, value: &Value) {
    let schema = resolve(description, schema);
    if schema.is_object() && schema["type"].is_null() {
        return;
    }
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| conform(description, &schema["items"], item));
            "array"
        }
        Value::Object(fields) => {
            let required = schema["required"].as_array().unwrap();
            assert!(required.iter().all(|name| fields.contains_key(name.as_str().unwrap())), "{value} for {schema}");
            for (name, field) in fields {
                assert!(schema["properties"][name].is_object(), "`{name}` is not described");
                conform(description, &schema["properties"][name], field);
            }
            "object"
        }
    };
    let kinds = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    assert!(kinds.contains(&json!(kind)), "{value} for {schema}");
}

#[test]
fn answers_have_the_described_statuses_and_fields() {
    let (alice, file, masked) = (scene::key("alice"), raw("file"), raw("masked"));
    let root = directory(&[("file", &file), ("masked", &masked)]);
    let (cid, put) = (root.cid(), format!("/blobs/{}", file.cid()));
    let node = publishing(&["--host", &account(&alice)], &[root, file, masked.clone()]);
    let talk = Doc::new(&alice, "/talk", Public).write("talk");
    node.import(&[&talk.blocks[..], &[talk.comment(&alice, Public, "a file comment", &[])]].concat());
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    node.ok(&["mask", "set", "notice", "pending", &masked.cid().to_string()]);
    let (description, token) = (description(&node), bearer(&node, &alice));
    let mut exercised = BTreeSet::new();
    for (method, route, path, body, status) in [
        ("get", "/ipfs/{cid}", &*format!("/ipfs/{cid}"), &b""[..], 301),
        ("get", "/ipfs/{cid}", "/ipfs/nonsense", b"", 400),
        ("get", "/ipfs/{cid}/{path}", &format!("/ipfs/{cid}/file"), b"", 200),
        ("get", "/ipfs/{cid}/{path}", &format!("/ipfs/{cid}/absent"), b"", 404),
        ("get", "/ipfs/{cid}/{path}", &format!("/ipfs/{cid}/masked"), b"", 451),
        ("post", "/files", "/files", b"new", 201),
        ("post", "/blobs", "/blobs", &scene::archive(&[raw("blob")]), 200),
        ("put", "/blobs/{cid}", &put, b"other bytes", 422),
        ("get", "/search", "/search?q=file", b"", 200),
        ("get", "/search", "/search?q=file&limit=1", b"", 200),
        ("get", "/search", "/search?limit=0", b"", 400),
        ("get", "/documents", &format!("/documents?resource=hm://{}&recursive=true", account(&alice)), b"", 200),
        ("get", "/api/{key}", "/api/ListAccounts", b"", 200),
        ("get", "/api/{key}", "/api/Resource", b"", 400),
        ("get", "/api/{key}", "/api/QueryBlock", b"", 404),
        ("get", "/api/{key}", &format!("/api/GetCID?cid={}", masked.cid()), b"", 451),
        ("post", "/api/{key}", "/api/PublishBlobs", b"\xa1\x65blobs\x80", 200),
        ("post", "/api/{key}", "/api/PrepareDocumentChange", b"", 400),
        ("get", "/hm/api/config", "/hm/api/config", b"", 200),
        ("post", "/hm/api/register", "/hm/api/register", b"{}", 400),
        ("get", "/hm/register", "/hm/register?secret=x", b"", 200),
        ("get", "/", "/", b"", 404),
        ("get", "/{path}", "/talk", b"", 200),
        ("get", "/{path}", "/talk?v=x", b"", 400),
        ("get", "/feed.xml", "/feed.xml", b"", 200),
        ("get", "/robots.txt", "/robots.txt", b"", 200),
        ("get", "/sitemap.xml", "/sitemap.xml", b"", 200),
        ("get", "/hm/sign-in", "/hm/sign-in", b"", 200),
        ("post", "/hm/sign-in", "/hm/sign-in?proof=x", b"", 403),
        ("post", "/hm/sign-out", "/hm/sign-out", b"", 303),
        ("get", "/hm/style.css", "/hm/style.css", b"", 200),
        ("get", "/healthz", "/healthz", b"", 200),
        ("get", "/openapi.json", "/openapi.json", b"", 200),
    ] {
        let answer = send(&node, &method.to_uppercase(), path, &[("authorization", &token)], body).is(status);
        let response = resolve(&description, &description["paths"][route][method]["responses"][status.to_string()]);
        assert!(response.is_object(), "{status} is not described for {route}");
        if let schema @ Value::Object(_) = &response["content"]["application/json"]["schema"] {
            conform(&description, schema, &answer.json());
        }
        exercised.insert(route);
    }
    assert_eq!(exercised, description["paths"].as_object().unwrap().keys().map(String::as_str).collect());
}
