//! What a query matches, and how results are ranked and shown.

use super::*;

#[test]
fn any_text_is_a_query() {
    let site = Site::holding(&[
        &page("/latin", Public, "Crème BRÛLÉE, or not; near the Straße").blocks,
        &page("/cjk", Public, "東京都に住む猫 한국어를").blocks,
        &page("/odd", Public, "otter\0badger 🦦🎉 Привет ＷＩＤＥ ❤\u{fe0f}").blocks,
    ]);
    let long = "otter ".repeat(200_000);
    for (expected, queries) in [
        (
            &["/latin"][..],
            &["creme brulee", "CRE\u{300}ME", "strasse", "\"creme", "OR", "NOT creme", "NEAR(creme)"][..],
        ),
        (&["/latin"], &["creme*", "^creme -brulee", "latin:creme", "'creme';--", "{creme} + \"\""]),
        (&["/cjk"], &["東京", "猫", "京都に", "한국어"]),
        (&["/odd"], &["otter\0badger", "badger", "🦦", "🎉🦦", "пРИВЕТ", "wide", "❤", &long]),
        (&[], &["", " ", "\0", "\"", "*", "()", "\u{301}", "AND", "京東", "🐍", "cre", "creme otter"]),
        (&[], &[&"x".repeat(1 << 20), &(0..50_000).map(|n| format!("w{n} ")).collect::<String>()]),
    ] {
        for query in queries {
            assert_eq!(site.finds(&public(), query), expected, "{:?}", scrim_proto::text::excerpt(query));
        }
    }
}

#[test]
fn a_title_outranks_repeats_which_outrank_one_mention_in_a_long_text() {
    let site = Site::holding(&[
        &page("/a", Public, &format!("otter {}", "filler ".repeat(500))).blocks,
        &page("/b", Public, "an otter").blocks,
        &page("/c", Public, "otter, otter, otter").blocks,
        &page("/otter", Public, "a mammal").blocks,
    ]);
    assert_eq!(site.finds(&public(), "otter"), ["/otter", "/c", "/b", "/a"]);
}

#[test]
fn a_snippet_is_one_short_line_around_the_first_match() {
    let spaced = format!("{}an\n\x1b Otter swims {}", "café ".repeat(100), "été ".repeat(100));
    let unspaced = format!("{}猫{}", "東".repeat(500), "京".repeat(500));
    let site = Site::holding(&[&page("/a", Public, &spaced).blocks, &page("/b", Public, &unspaced).blocks]);
    for (query, start, middle, end) in [("otter", "…café ", "an Otter swims", " été…"), ("猫", "…東", "東猫京", "京…")]
    {
        let snippet = site.hits(None, Some(query)).remove(0).snippet.unwrap();
        assert!(snippet.starts_with(start) && snippet.contains(middle) && snippet.ends_with(end), "{snippet}");
        assert!(snippet.chars().count() <= 202);
    }
}

#[test]
fn pages_are_full_and_repeat_nothing_among_equal_scores() {
    let site = Site::new();
    for n in 0..6 {
        let doc = page(&format!("/p{n}"), if n % 2 == 0 { Public } else { Private }, "otter");
        let comments = [Public, Private, Public].map(|visibility| doc.comment(&key("carol"), visibility, "otter", &[]));
        site.add(&[&doc.blocks[..], &comments].concat());
    }
    for (query, sizes) in [(Some("otter"), &[2, 2, 2, 2, 1][..]), (None, &[2, 1])] {
        let pages = site.pages(Some(&public()), query, 2);
        assert_eq!(pages.iter().map(|page| page.results.len()).collect::<Vec<_>>(), sizes);
        assert!(pages.iter().all(|page| page.total == sizes.iter().sum::<usize>() as u64));
        let joined: Vec<Hit> = pages.into_iter().flat_map(|page| page.results).collect();
        assert_eq!(joined, site.hits(Some(&public()), query));
    }
}

#[test]
fn fields_are_concealed_wherever_the_reader_is_no_member() {
    let bobs = Doc::new(&key("bob"), "/b", Public).write("otter");
    let site = Site::holding(&[&page("/a", Public, "otter").blocks, &bobs.blocks]);
    let (gate, mut paging) = (site.store.gate(), Paging::first(10));
    (paging.concealed.authors, paging.concealed.times) = (true, true);
    let hits = gate.view(&who("alice")).unwrap().search("otter", &paging).unwrap().results;
    assert_eq!(hits.len(), 2);
    for hit in hits {
        let own = hit.resource.path() == "/a";
        assert_eq!([hit.authors.is_some(), hit.updated.is_some(), hit.version.is_some()], [own; 3]);
    }
}

#[test]
fn outside_a_collection_nothing_exists_even_for_a_member() {
    let site = Site::holding(&[&["/a", "/a/b", "/axe"].map(|path| page(path, Public, "otter").blocks).concat()]);
    let mut subject = who("alice");
    subject.within = Some(vec![scene::resource(&key("alice"), "/a")]);
    assert_eq!(site.finds(&subject, "otter"), ["/a", "/a/b"]);
    assert_eq!(site.pages(Some(&subject), None, 1)[0].total, 2);
}

#[test]
fn a_word_is_found_in_either_normal_form() {
    let composed = "\u{d55c}\u{ae00} \u{304c} \u{43c}\u{43e}\u{439} \u{1e3f}";
    let decomposed =
        "\u{1112}\u{1161}\u{11ab}\u{1100}\u{1173}\u{11af} \u{304b}\u{3099} \u{43c}\u{43e}\u{438}\u{306} m\u{301}";
    let site = Site::holding(&[&page("/a", Public, composed).blocks, &page("/b", Public, decomposed).blocks]);
    for query in composed.split(' ').chain(decomposed.split(' ')) {
        assert_eq!(site.finds(&public(), query), ["/a", "/b"], "{query:?}");
    }
}
