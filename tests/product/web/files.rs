//! The path gateway.

use std::io::Read;

use super::{client::*, dags::*};
use crate::support::*;

#[test]
fn a_file_is_served_whole_by_range_and_by_head() {
    let (file, content) = (scene::file("film", 1_500_000), scene::file_content("film", 1_500_000));
    let (node, cid) = (publishing(&[], &file), file[0].cid());
    let whole = ipfs(&node, cid, &[]).is(200);
    assert!(whole.body == content);
    assert_eq!(whole.header("etag"), format!("\"{cid}\""));
    assert_eq!(whole.header("content-length"), "1500000");
    let head = send(&node, "HEAD", &format!("/ipfs/{cid}"), &[], b"").is(200);
    assert_eq!((&head.headers, head.body.len()), (&whole.headers, 0));

    for (range, first, last) in [
        ("262140-262150", 262_140, 262_150),
        ("-10", 1_499_990, 1_499_999),
        ("700000-", 700_000, 1_499_999),
        ("6-16, 0-4", 6, 16),
        ("1500000-,-1", 1_499_999, 1_499_999),
        ("5-99999999999999999999999", 5, 1_499_999),
    ] {
        let part = ipfs(&node, cid, &[("range", &format!("bytes={range}"))]).is(206);
        assert_eq!(part.header("content-range"), format!("bytes {first}-{last}/1500000"));
        assert!(part.body == content[first..=last], "{range}");
    }
    for range in ["bytes=1500000-", "bytes=-0"] {
        assert_eq!(ipfs(&node, cid, &[("range", range)]).is(416).header("content-range"), "bytes */1500000");
    }
    for ignored in ["bytes=9-3", "bytes=0-1,x", "pages=1-2"] {
        ipfs(&node, cid, &[("range", ignored)]).is(200);
    }
}

#[test]
fn an_empty_file_is_sent_whole_whatever_range_is_asked_for() {
    let blocks = with_directory(&[("raw", &raw("")), ("node", &file_of(&[]))]);
    let node = publishing(&[], &blocks);
    for path in ["raw", "node", "raw?format=raw"] {
        for range in ["bytes=0-1048575", "bytes=0-", "bytes=-1"] {
            let answer = ipfs(&node, format!("{}/{path}", blocks[0].cid()), &[("range", range)]).is(200);
            assert_eq!((answer.header("content-length"), answer.header("content-range")), ("0", ""));
        }
    }
}

#[test]
fn only_if_cached_gets_412_for_what_is_absent_or_hidden() {
    let (open, secret) = ([raw("open")], [raw("secret")]);
    let (alice, node) = (scene::key("alice"), publishing(&[], &open));
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", &secret).blocks);
    let local = ("cache-control", "max-stale, Only-If-Cached");
    assert_eq!(ipfs(&node, open[0].cid(), &[local]).is(200).text(), "open");
    assert_eq!(ipfs(&node, secret[0].cid(), &[local]).is(412), ipfs(&node, raw("absent").cid(), &[local]));
    ipfs(&node, secret[0].cid(), &[local, ("authorization", &bearer(&node, &alice))]).is(200);
}

#[test]
fn a_script_of_another_origin_may_ask_for_a_range_and_read_the_answer() {
    let file = [raw("open")];
    let node = publishing(&[], &file);
    for (method, block) in [("GET", &file[0]), ("OPTIONS", &file[0]), ("GET", &raw("absent"))] {
        let answer = send(&node, method, &format!("/ipfs/{}/", block.cid()), &[], b"");
        for (header, needed) in [
            ("allow-origin", "*"),
            ("allow-methods", "GET HEAD OPTIONS"),
            ("allow-headers", "Cache-Control Content-Type Range User-Agent X-Requested-With"),
            (
                "expose-headers",
                "Content-Length Content-Range X-Chunked-Output X-Ipfs-Path X-Ipfs-Roots X-Stream-Output",
            ),
        ] {
            let listed: Vec<_> = answer.header(&format!("access-control-{header}")).split(", ").collect();
            assert!(needed.split(' ').all(|name| listed.contains(&name)), "{method} {header}: {listed:?}");
        }
    }
}

#[test]
fn conditions_are_met_by_the_etag() {
    let file = chunked(&["one ", "two"]);
    let (node, cid) = (publishing(&[], &file), file[0].cid());
    let etag = format!("\"{cid}\"");
    for known in [&etag, &format!("\"other\", W/{etag}"), "*"] {
        assert_eq!(ipfs(&node, cid, &[("if-none-match", known)]).is(304).header("etag"), etag);
    }
    ipfs(&node, format!("{cid}?format=raw"), &[("if-none-match", &etag)]).is(200);
    assert_eq!(ipfs(&node, cid, &[("range", "bytes=4-"), ("if-range", &etag)]).is(206).text(), "two");
    assert_eq!(ipfs(&node, cid, &[("range", "bytes=4-"), ("if-range", "\"other\"")]).is(200).text(), "one two");
}

#[test]
fn a_directory_gives_its_index_or_a_listing_in_which_names_stay_text() {
    let (page, note, name) = (raw("<h1>Home</h1>"), raw("a note"), "<b>\"x\" & é?#%.txt");
    let site = directory(&[("index.html", &page)]);
    let root = directory(&[(name, &note), ("site", &site)]);
    let (cid, node) = (root.cid(), publishing(&[], &[root.clone(), site.clone(), page, note.clone()]));
    assert_eq!(
        ipfs(&node, format!("{cid}/site?a=b"), &[]).is(301).header("location"),
        format!("/ipfs/{cid}/site/?a=b")
    );
    let index = ipfs(&node, format!("{cid}/site/"), &[]).is(200);
    assert_eq!((&*index.text(), index.header("content-type")), ("<h1>Home</h1>", "text/html; charset=utf-8"));
    let etag = format!("\"{}\"", site.cid());
    assert_eq!(index.header("etag"), etag);
    ipfs(&node, format!("{cid}/site/"), &[("if-none-match", &etag)]).is(304);
    assert!(index.header("content-security-policy").starts_with("sandbox"));
    assert_eq!(index.header("x-content-type-options"), "nosniff");

    let (listing, link) =
        (ipfs(&node, format!("{cid}/"), &[]).is(200).text(), "%3Cb%3E%22x%22%20%26%20%C3%A9%3F%23%25.txt");
    assert!(
        listing.contains(&format!("<a href=\"/ipfs/{cid}/{link}\">&lt;b&gt;&quot;x&quot; &amp; é?#%.txt</a>")),
        "{listing}"
    );
    assert_eq!(ipfs(&node, format!("{cid}/{link}"), &[]).is(200).text(), "a note");
    assert!(listing.contains(&format!("Index of /ipfs/<a href=\"/ipfs/{cid}\">{cid}</a></h1>")), "{listing}");
    let by_cid = format!("{}?filename={}", note.cid(), link.replace('%', "%25"));
    assert!(listing.contains(&format!("href=\"/ipfs/{by_cid}\"")), "{listing}");
    assert!(ipfs(&node, by_cid, &[]).is(200).header("content-disposition").ends_with(link));
    ipfs(&node, format!("{cid}/absent"), &[]).is(404);
    ipfs(&node, format!("{cid}/{link}/below"), &[]).is(404);
}

#[test]
fn a_listing_under_a_long_path_is_cut_at_its_size() {
    let (note, long) = (raw("note"), "n".repeat(4000));
    let names: Vec<String> = (0..3000).map(|number| number.to_string()).collect();
    let wide = directory(&names.iter().map(|name| (&**name, &note)).collect::<Vec<_>>());
    let blocks = with_directory(&[(&long, &wide)]);
    let node = publishing(&[], &blocks);
    let cut = ipfs(&node, format!("{}/{long}/", blocks[0].cid()), &[]).is(200).text();
    assert!(cut.len() < 9 << 20 && cut.ends_with("more entries than one page lists.</p>\n"));
    assert!(cut.contains(&format!("/{long}/..\">..</a>")));
    assert!(ipfs(&node, format!("{}/", wide.cid()), &[]).is(200).text().ends_with("</table>\n"));
}

#[test]
fn a_sharded_directory_is_followed_and_listed() {
    let note = raw("deep");
    let [root, lower] = sharded("note.txt", &note);
    let (cid, node) = (root.cid(), publishing(&[], &[root, lower, note]));
    assert_eq!(ipfs(&node, format!("{cid}/note.txt"), &[]).is(200).text(), "deep");
    assert!(ipfs(&node, format!("{cid}/"), &[]).is(200).text().contains(">note.txt</a>"));
    ipfs(&node, format!("{cid}/other.txt"), &[]).is(404);
}

#[test]
fn a_malformed_request_is_told_what_is_wrong() {
    let file = raw("text");
    let (cid, node) = (file.cid(), publishing(&[], &[file]));
    for (path, status, words) in [
        ("nonsense".to_owned(), 400, "not a valid CID"),
        (format!("{cid}?format=zip"), 400, "raw, car, tar"),
        (format!("{cid}?format=car&car-order=bfs"), 400, "car-order"),
        (format!("{cid}?format=car&car-dups=maybe"), 400, "car-dups"),
        (format!("{cid}?format=car&dag-scope=most"), 400, "dag-scope"),
        (format!("{cid}?format=car&entity-bytes=9:1"), 400, "entity-bytes"),
        (format!("{cid}/%FF"), 400, "UTF-8"),
        (format!("{cid}{}", "/a".repeat(65)), 414, "64 names"),
    ] {
        assert!(ipfs(&node, &path, &[]).is(status).text().contains(words), "{path}");
    }
    ipfs(&node, cid, &[("padding", &"a".repeat(66_000))]).is(431);
    ipfs(&node, cid, &[("service-worker", "script")]).is(400);
    ipfs(&node, cid, &[("accept", "application/vnd.ipld.car; version=2")]).is(406);
    ipfs(&node, cid, &[]).is(200);
}

#[test]
fn a_file_that_misstates_a_size_is_refused_before_its_first_byte() {
    let (first, second) = (raw("first"), raw("second"));
    let root = file_of(&[(&first, 5), (&second, 60)]);
    let (cid, node) = (root.cid(), publishing(&[], &[root, first, second]));
    assert!(ipfs(&node, cid, &[]).is(422).text().contains("said to hold 60 bytes"));
    assert_eq!(ipfs(&node, cid, &[("range", "bytes=0-4")]).is(206).text(), "first");
}

#[test]
fn a_dag_that_repeats_blocks_exponentially_costs_only_its_distinct_blocks() {
    let (mut blocks, mut size) = (vec![raw("ab")], 2);
    for _ in 0..18 {
        blocks.insert(0, file_of(&[(&blocks[0], size); 8]));
        size *= 8;
    }
    let (cid, node) = (blocks[0].cid(), publishing(&[], &blocks));
    let head = send(&node, "HEAD", &format!("/ipfs/{cid}"), &[], b"").is(200);
    assert_eq!(head.header("content-length"), size.to_string());
    assert_eq!(ipfs(&node, cid, &[("range", "bytes=-3")]).is(206).text(), "bab");
    assert_eq!(ipfs(&node, format!("{cid}?format=car"), &[]).is(200).car(), scene::cids(&blocks));
}

#[test]
fn a_walk_ends_at_its_limit_of_links() {
    let mut blocks = vec![raw("leaf")];
    for _ in 0..17 {
        blocks.insert(0, directory(&vec![("a", &blocks[0]); 16_000]));
    }
    let node = publishing(&[], &blocks);
    assert!(ipfs(&node, format!("{}?format=car", blocks[0].cid()), &[]).is(422).text().contains("262,144 links"));
    assert_eq!(ipfs(&node, format!("{}?format=car", blocks[16].cid()), &[]).is(200).car().len(), 2);
}

#[test]
fn a_file_whose_tree_would_fill_memory_is_refused() {
    let leaf = raw("a");
    let wide = file_of(&vec![(&leaf, 1); 10_001]);
    let wider = file_of(&vec![(&wide, 10_001); 10_000]);
    let node = publishing(&[], &[wider.clone(), wide.clone(), leaf]);
    assert!(ipfs(&node, wider.cid(), &[]).is(422).text().contains("20,000 parts"));
    assert_eq!(ipfs(&node, wide.cid(), &[("range", "bytes=-3")]).is(206).text(), "aaa");
}

#[test]
fn damaged_or_lost_bytes_are_a_503_and_are_never_sent() {
    let file = scene::file("photo", 100_000);
    let (cid, mut node) = (file[0].cid(), publishing(&[], &file));
    // As a range, so that no good copy stays in memory.
    ipfs(&node, cid, &[("range", "bytes=0-")]).is(206);
    let pack = std::fs::read_dir(node.path("data/blocks")).unwrap().next().unwrap().unwrap().path();
    let mut bytes = std::fs::read(&pack).unwrap();
    bytes[50_000] ^= 1;
    std::fs::write(&pack, bytes).unwrap();
    for query in ["", "?format=raw", "?format=car"] {
        assert_eq!(ipfs(&node, format!("{cid}{query}"), &[]).is(503).header("cache-control"), "no-store");
    }
    node.kill();
    std::fs::remove_file(pack).unwrap();
    node.start(&[]);
    assert!(!ipfs(&node, cid, &[]).is(503).text().contains("blocks"));
}

#[test]
fn a_withdrawal_breaks_a_download_that_is_under_way() {
    let leaf = raw(scene::file_content("loop", 1 << 20));
    let root = file_of(&[(&leaf, 1 << 20); 1000]);
    let (node, cid) = (Scrim::serving(&[]), root.cid());
    let doc = Doc::new(&scene::key("alice"), "/film", Public).attach("a film", &[root, leaf]);
    node.import(&doc.blocks);
    let mut download = open("GET", &format!("{}/ipfs/{cid}", node.http()), &[], b"");
    download.read_exact(&mut [0; 1000]).unwrap();
    node.import(&[doc.tombstone()]);
    assert!(std::io::copy(&mut download, &mut std::io::sink()).is_err());
}

#[test]
fn a_part_is_read_once_however_many_ways_lead_to_it() {
    let empty = raw("");
    let (mut level, mut size) = (vec![raw("a"), raw("b")], 1);
    let mut blocks = level.clone();
    // Empty parts give each of the 8,192 ways down another count of parts. Read once for each, they pass the limit of links.
    for padding in (0..13).map(|height| 1 << height) {
        let parts: Vec<_> = level.iter().map(|part| (part, size)).cycle().take(64).collect();
        let wide = if size == 1 { 64 } else { 2 };
        let padded = [&parts[..wide], &vec![(&empty, 0); padding]].concat();
        level = vec![file_of(&parts[..wide]), file_of(&padded)];
        size *= wide as u64;
        blocks.splice(..0, level.clone());
    }
    let node = publishing(&[], &blocks);
    let car = ipfs(&node, format!("{}?format=car&dag-scope=entity", blocks[0].cid()), &[]).is(200).car();
    assert_eq!(car.len(), blocks.len() - 1, "all but the root's sibling");
}

#[test]
fn the_limits_of_a_tree_hold_on_a_second_way_to_a_part() {
    let leaf = raw("a");
    let wide = file_of(&vec![(&leaf, 1); 10_001]);
    let shared = file_of(&[(&wide, 10_001)]);
    let detour = file_of(&[vec![(&leaf, 1); 10_000], vec![(&shared, 10_001)]].concat());
    let root = file_of(&[(&shared, 10_001), (&detour, 20_001)]);
    let node = publishing(&[], &[root.clone(), detour, shared, wide, leaf.clone()]);
    assert!(ipfs(&node, root.cid(), &[]).is(422).text().contains("20,000 parts"));

    let mut chain = vec![leaf];
    (0..31).for_each(|_| chain.insert(0, file_of(&[(&chain[0], 1)])));
    let [fits, too_deep] = [1, 0].map(|top| file_of(&[(&chain[16], 1), (&chain[top], 1)]));
    let root = directory(&[("fits", &fits), ("too-deep", &too_deep)]);
    let node = publishing(&[], &[vec![root, fits.clone(), too_deep.clone()], chain].concat());
    assert_eq!(ipfs(&node, fits.cid(), &[]).is(200).text(), "aa");
    ipfs(&node, too_deep.cid(), &[]).is(422);
}
