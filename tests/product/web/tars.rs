//! A directory or a file as a TAR.

use std::io::Read;

use super::{client::*, dags::*};
use crate::support::*;

/// The entries in order, below the top folder: `path/`, `path -> target` or `path: content`.
fn tar(node: &Scrim, top: &Block) -> Vec<String> {
    let body = ipfs(node, format!("{}?format=tar", top.cid()), &[]).is(200).body;
    assert!(body.len().is_multiple_of(512) && body.ends_with(&[0; 1024]));
    let mut archive = tar::Archive::new(&body[..]);
    let entries = archive.entries().unwrap().map(Result::unwrap).map(|mut entry| {
        let path = String::from_utf8(entry.path_bytes().into_owned()).unwrap();
        let path = path.strip_prefix(&top.cid().to_string()).unwrap();
        let mut content = String::new();
        entry.read_to_string(&mut content).unwrap();
        match entry.link_name_bytes() {
            Some(target) => format!("{path} -> {}", String::from_utf8_lossy(&target)),
            None if entry.header().entry_type().is_dir() => format!("{path}/"),
            None => format!("{path}: {content}"),
        }
    });
    entries.collect()
}

#[track_caller]
fn assert_refused(node: &Scrim, top: &Block, words: &str) {
    let cause = ipfs(node, format!("{}?format=tar", top.cid()), &[]).is(422).text();
    assert!(cause.contains(words), "{cause}");
}

#[test]
fn a_tar_holds_every_file_under_its_path() {
    let (file, note, empty) = (chunked(&["one ", "two ", "one "]), wrapped("note"), raw(""));
    let (long, record) = ("ę".repeat(200), "x".repeat(512));
    let [shard, lower] = sharded("deep", &file[0]);
    let top = with_directory(&[
        ("copy", &file[0]),
        ("copy", &note),
        ("empty", &empty),
        ("record", &raw(&record)),
        ("sharded", &shard),
        (&long, &note),
    ]);
    let node = publishing(&[], &[&top[..], &file, &[lower]].concat());
    let expected = [
        "/",
        "/copy: one two one ",
        "/empty: ",
        &format!("/record: {record}"),
        "/sharded/",
        "/sharded/deep: one two one ",
        &format!("/{long}: note"),
    ];
    assert_eq!(tar(&node, &top[0]), expected);
    assert_eq!(tar(&node, &file[0]), [": one two one "]);

    let cid = file[0].cid();
    let answer = ipfs(&node, format!("{}/copy", top[0].cid()), &[("accept", "application/x-tar")]).is(200);
    assert_eq!(answer.header("content-type"), "application/x-tar");
    assert_eq!(answer.header("content-disposition"), format!("attachment; filename=\"{cid}.tar\""));
    assert_eq!(answer.header("etag"), format!("W/\"{cid}.x-tar\""));
    assert_eq!(answer.body, ipfs(&node, format!("{cid}?format=tar"), &[]).body);
}

#[test]
fn no_name_leads_out_of_the_folder() {
    let note = raw("note");
    let names = ["../../x", "a/../../../x", "/etc/x", "..", "..\\..\\x", ".. /x", "a\0b"];
    let inners = names.map(|name| directory(&[(name, &note)]));
    let tops = inners.each_ref().map(|inner| directory(&[("inner", inner)]));
    let inner = directory(&[("../beside", &note), ("./a//b", &note), ("..x", &note)]);
    let fine = directory(&[("inner", &inner)]);
    let all = with_directory(&tops.iter().chain([&fine]).map(|top| ("top", top)).collect::<Vec<_>>());
    let node = publishing(&[], &[&all[..], &inners, &[inner.clone(), note]].concat());
    for top in tops.iter().chain([&inner]) {
        assert_refused(&node, top, "inside the TAR's folder");
    }
    assert_eq!(tar(&node, &fine), ["/", "/inner/", "/beside: note", "/inner/a/b: note", "/inner/..x: note"]);
}

#[test]
fn symlinks_come_last_and_one_that_may_lead_out_is_a_file() {
    let long = "t".repeat(120);
    let inner = with_directory(&[
        ("absolute", &symlink("/etc")),
        ("out", &symlink("../../x")),
        ("round", &symlink("up/../x")),
        ("up", &symlink("..")),
    ]);
    let top = with_directory(&[("A", &symlink(&long)), ("a", &inner[0]), ("z", &raw("last"))]);
    let node = publishing(&[], &[&top[..], &inner].concat());
    let expected = [
        "/",
        "/a/",
        "/a/absolute: /etc",
        "/a/out: ../../x",
        "/a/round: up/../x",
        "/z: last",
        "/a/up -> ..",
        &format!("/A -> {long}"),
    ];
    assert_eq!(tar(&node, &top[0]), expected);
    assert_eq!(tar(&node, &top[1]), [format!(": {long}")]);
}

#[test]
fn a_tar_is_refused_whole_for_one_block_that_is_hidden_or_no_file() {
    let (alice, node) = (scene::key("alice"), Scrim::serving(&[]));
    let signed = Doc::new(&alice, "/signed", Public).write("text");
    let odd = directory(&[("change", &signed.blocks[1])]);
    let top = with_directory(&[("note", &raw("note"))]);
    let doc = Doc::new(&alice, "/page", Public).attach("files", &top).attach("odd", std::slice::from_ref(&odd));
    node.import(&[&doc.blocks[..], &signed.blocks].concat());
    ipfs(&node, format!("{}?format=tar", odd.cid()), &[]).is(406);
    assert_eq!(tar(&node, &top[0]), ["/", "/note: note"]);

    node.import(&[doc.tombstone()]);
    let path = format!("{}?format=tar", top[0].cid());
    ipfs(&node, &path, &[]).is(404);
    assert_eq!(
        ipfs(&node, &path, &[("authorization", &bearer(&node, &alice))]).is(200).header("cache-control"),
        "no-store"
    );
}

#[test]
fn shared_children_cannot_make_an_archive_without_end() {
    let mut folders = vec![raw("leaf")];
    let mut file = vec![raw(vec![b'a'; 1 << 20])];
    for level in 0..20 {
        folders.insert(0, directory(&[("a", &folders[0]), ("b", &folders[0])]));
        file.insert(0, file_of(&[(&file[0], 1 << (20 + level)); 2]));
    }
    let top = with_directory(&[("folders", &folders[0]), ("file", &file[0])]);
    let node = publishing(&[], &[&top[..], &folders, &file].concat());
    for blocks in [&folders, &file] {
        assert_refused(&node, &blocks[0], "repeats its blocks too often");
        let car = format!("{}?format=car", blocks[0].cid());
        ipfs(&node, format!("{car}&car-dups=y"), &[]).is(422);
        assert_eq!(ipfs(&node, car, &[]).is(200).car(), scene::cids(blocks));
    }
    assert_eq!(tar(&node, &folders[14]).len(), 127);
    assert_eq!(tar(&node, &file[18]), [format!(": {}", "a".repeat(4 << 20))]);
}

#[test]
fn the_paths_of_a_tar_are_bounded_each_and_together() {
    let (note, long) = (raw("note"), "n".repeat(4000));
    let names: Vec<String> = (0..5000).map(|number| number.to_string()).collect();
    let wide = directory(&names.iter().map(|name| (&**name, &note)).collect::<Vec<_>>());
    let many = directory(&[(&long, &wide)]);
    let fits = directory(&[(&long, &note)]);
    let deep = directory(&[(&long, &fits)]);
    let top = with_directory(&[("many", &many), ("deep", &deep)]);
    let node = publishing(&[], &[&top[..], &[wide, fits.clone(), note]].concat());
    assert_refused(&node, &many, "16 MiB");
    assert_refused(&node, &deep, "4,096 bytes");
    assert_eq!(tar(&node, &fits), ["/", &format!("/{long}: note")]);
}
