//! Totals and pages that are worked out in bulk are those of judging each entry, and cost about a page.

use scrim_storage::Operator;

use super::*;

fn sql(site: &Site, sql: &str) {
    rusqlite::Connection::open(site.folder.path().join("index.db")).unwrap().execute_batch(sql).unwrap();
}

fn grants() -> [Block; 2] {
    [("walt", ""), ("pat", "/a")]
        .map(|(name, path)| scene::grant(&key("alice"), key(name).principal(), Role::Writer, path))
}

/// Pages whose scores for "otter" are all equal, and for "heron" differ.
fn pages(paths: impl IntoIterator<Item = String>) -> Vec<Block> {
    let page = |(n, path): (usize, String)| {
        let text = format!("otter {}{}", "heron ".repeat(n % 7), "stoat ".repeat(7 - n % 7));
        let is_private = path == "/a" || n % 3 == 0 && path.matches('/').count() == 1;
        page(&path, if is_private { Private } else { Public }, &text).blocks
    };
    paths.into_iter().enumerate().flat_map(page).collect()
}

#[test]
fn a_first_page_costs_the_same_among_more_documents() {
    let [small, large] = [60, 360].map(|documents| {
        let site = Site::holding(&[&grants(), &pages((0..documents).map(|n| format!("/page-{n}")))]);
        let (gate, paging) = (site.store.gate(), Paging::first(3));
        let mut steps = Vec::new();
        for (subject, total) in
            [(public(), documents * 2 / 3), (who("walt"), documents), (who("pat"), documents * 2 / 3)]
        {
            let view = || gate.view(&subject).unwrap();
            let home = scene::resource(&key("alice"), "");
            let lists = |depth| view().list_documents(Some(&home), depth, &paging).unwrap().total;
            steps.push(Operator::count_steps(|| assert_eq!(view().search("otter", &paging).unwrap().total, total)));
            steps.push(Operator::count_steps(|| assert_eq!([Depth::Children, Depth::Subtree].map(lists), [total; 2])));
        }
        steps
    });
    assert!(small.iter().zip(&large).all(|(small, large)| 4 * large < 5 * small), "{small:?}, {large:?}");
}

#[test]
fn every_page_and_total_is_what_judging_each_entry_gives() {
    let tops = ["", "/a", "/a/b", "/a/b/c", "/a/b!", "/a//d", "/caf\u{e9}", "/cafe\u{301}", "/z"];
    let below = tops.iter().flat_map(|top| ["", "/1", "/2", "/3"].map(|name| format!("{top}{name}")));
    let all = below.chain((0..60).map(|n| format!("/page-{n}")));
    let discussed = page("/discussed", Public, "otter");
    let comments = [Public, Private].map(|visibility| discussed.comment(&key("carol"), visibility, "otter heron", &[]));
    let site = Site::holding(&[&grants(), &pages(all), &discussed.blocks, &comments]);
    let at = |path| scene::resource(&key("alice"), path);
    let operator = site.store.operator();
    operator.exclude(&at("/a/b/c"), &Client::Account(key("pat").principal()), None).unwrap();
    operator.exclude(&at("/cafe\u{301}"), &Client::Account(key("mallory").principal()), None).unwrap();
    site.update();
    let mut confined = who("walt");
    confined.within = Some(vec![at("/a/b"), at("/cafe\u{301}")]);
    let subjects = [public(), who("walt"), who("pat"), who("mallory"), who("carol"), confined];
    let answers = || {
        let gate = site.store.gate();
        let mut answers = Vec::new();
        for subject in &subjects {
            for query in [Some("otter"), Some("heron otter"), None] {
                answers.extend(site.pages(Some(subject), query, 7));
            }
            for (top, depth) in
                tops.iter().flat_map(|top| [Depth::Exact, Depth::Children, Depth::Subtree].map(|depth| (top, depth)))
            {
                let hits =
                    gate.view(subject).unwrap().list_documents(Some(&at(top)), depth, &Paging::first(1000)).unwrap();
                assert_eq!(hits.total, hits.results.len() as u64, "{top:?} {depth:?} for {subject:?}");
            }
        }
        answers
    };
    let in_bulk = answers();
    // An entry that is in doubt is always judged by itself.
    sql(&site, "INSERT OR IGNORE INTO search_doubts SELECT resource FROM search_entries");
    assert_eq!(answers(), in_bulk);
}

#[test]
fn edits_leave_no_more_words_behind_than_there_are() {
    let site = Site::holding(&[&page("/kept", Public, "otter").blocks]);
    let first = page("/a", Public, "text");
    site.add(&first.blocks);
    let comment = first.comment(&key("carol"), Public, "otter", &[]);
    site.add(std::slice::from_ref(&comment));
    for edition in 0..8 {
        let text: String = (0..500).map(|word| format!("e{edition}w{word} ")).collect();
        site.add(&[edit(&first, &key("carol"), &comment, Public, Some(&text))]);
    }
    assert_eq!(["otter", "e6w1", "e7w1 e7w499"].map(|query| site.finds(&public(), query).len()), [1, 0, 1]);
    let db = rusqlite::Connection::open(site.folder.path().join("index.db")).unwrap();
    let bytes: i64 = db.query_row("SELECT sum(length(lists)) FROM search_words", (), |row| row.get(0)).unwrap();
    assert!(bytes < 2 * 510 * 12, "{bytes}");
    assert_eq!(site.store.operator().check(&mut |_| {}).unwrap().described, NOTHING);
}

#[test]
fn check_finds_words_or_counts_that_differ_from_the_entries_and_reindex_mends_them() {
    let site = Site::holding(&[&pages((0..4).map(|n| format!("/{n}")))]);
    let answers = || [Some("otter"), None].map(|query| site.pages(Some(&public()), query, 10));
    let before = answers();
    for damage in [
        "DELETE FROM search_words WHERE id = (SELECT max(id) FROM search_words)",
        "UPDATE search_entries SET readers = 15",
        "UPDATE search_counts SET count = count + 1",
        "DELETE FROM search_runs",
    ] {
        sql(&site, damage);
        assert_eq!(site.store.operator().check(&mut |_| {}).unwrap().problems, 1, "{damage}");
        site.store.operator().reindex(&mut |_| {}).unwrap();
        site.update();
        assert_eq!(answers(), before, "{damage}");
    }
}
