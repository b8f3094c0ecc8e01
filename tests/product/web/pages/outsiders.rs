//! Anyone can comment. A comment costs a page about its own size, and takes nothing from the others.

use super::*;

/// Alice's page with these comments on it, and whatever else outsiders have sent.
fn discussed(sent: impl FnOnce(&Doc) -> Vec<Block>) -> String {
    let (node, alice) = site(&[]);
    let doc = public(&alice, "/talk", "Talk", json!([]));
    import(&node, &[&doc], &[]);
    node.ok(&["import", "--untrusted", &node.write("sent.car", scene::archive(&sent(&doc)))]);
    page(&node, "/talk")
}

#[test]
fn what_a_comment_embeds_runs_no_query_and_is_not_vouched_for() {
    let (node, alice) = site(&[]);
    let mallory = scene::key("mallory");
    let link = json!({"text": "offer", "marks": [["Link", 0, 5, "https://example.org/"]]});
    let lure = public(&mallory, "/lure", "Lure", json!([link, query(&scene::resource(&alice, ""), "List", "Title")]));
    let talk = public(&alice, "/talk", "Talk", json!([]));
    let chosen = public(&alice, "/chosen", "Chosen", json!([embed(&lure.resource, "")]));
    import(&node, &[&talk, &chosen, &lure], &[comment(&talk, &mallory, None, json!([embed(&lure.resource, "")]))]);
    has(&page(&node, "/chosen"), &["<a href=\"https://example.org/\">offer", "class=\"rows\""]);
    let page = page(&node, "/talk");
    has(&page, &["<a href=\"https://example.org/\" rel=\"nofollow ugc\">offer"]);
    lacks(&page, &["class=\"rows\""]);
}

#[test]
fn small_comments_that_embed_one_which_swells_as_markup_make_no_large_page() {
    let swelling = [
        json!([{"type": "Math", "text": "(".repeat(8000)}]),
        json!([{"text": "\"".repeat(30_000)}]),
        std::iter::repeat_n(json!({"type": "Button", "name": "\"".repeat(200)}), 400).collect(),
    ];
    let page = discussed(|doc| {
        let mallory = scene::key("mallory");
        let large = swelling.map(|content| comment(doc, &mallory, None, content));
        let small = large.each_ref().map(|large| comment(doc, &mallory, None, json!([embed(address_of(large), "")])));
        [large, small].concat()
    });
    assert_eq!(page.matches("too long to show in full").count(), 6);
    assert!(page.len() < 6 * (32 << 10), "{}", page.len());
}

#[test]
fn an_embedded_comment_counts_with_all_that_is_decoded() {
    let page = discussed(|doc| {
        let mallory = scene::key("mallory");
        let heavy = comment(doc, &mallory, None, json!([{"text": "heavy", "padding": vec![json!({}); 20_000]}]));
        let embeds = std::iter::repeat_n(embed(address_of(&heavy), ""), 8).collect();
        vec![comment(doc, &mallory, None, embeds), heavy]
    });
    assert_eq!(page.matches("<figure class=\"embed\">").count(), 3);
}

#[test]
fn a_greedy_comment_leaves_later_ones_their_mentions_and_their_authors_names() {
    let [bob, mallory] = ["bob", "mallory"].map(scene::key);
    let mention = |of: &Resource| json!({"text": "\u{fffc}", "marks": [["Embed", 0, 1, of]]});
    let page = discussed(|doc| {
        let greedy = |count| comment(doc, &mallory, None, std::iter::repeat_n(mention(&doc.resource), count).collect());
        let mut sent = Vec::from_iter((100..104).map(greedy));
        sent.push(comment(doc, &bob, None, json!([{"text": "see"}, mention(&doc.resource)])));
        sent
    });
    has(&page, &["see</p>", "<bdi>Talk</bdi>"]);

    let page = discussed(|doc| {
        let heavy = comment(doc, &mallory, None, json!([{"text": "heavy", "padding": vec![json!({}); 20_000]}]));
        let greedy = comment(doc, &mallory, None, std::iter::repeat_n(embed(address_of(&heavy), ""), 8).collect());
        vec![heavy, greedy, profile(&bob, "Bob"), doc.comment(&bob, Public, "a calm word", &[])]
    });
    has(&page, &["class=\"tile away\"", "<bdi>Bob</bdi>", "a calm word"]);
}

#[test]
fn a_commenter_who_takes_an_authors_name_is_not_marked_as_one() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let page = discussed(|doc| {
        let said = [(&mallory, "send money"), (&alice, "do not")];
        said.into_iter().flat_map(|(key, text)| [profile(key, "Alice"), doc.comment(key, Public, text, &[])]).collect()
    });
    has(&page, &["send money", ">Author</span>", "do not"]);
    assert_eq!(page.matches(">Author</span>").count(), 1);
}

#[test]
fn queries_that_list_one_heavy_document_again_and_again_end_at_their_limit() {
    let (node, alice) = site(&[]);
    let mallory = scene::key("mallory");
    let heavy = public(&mallory, "/a/heavy", "Heavy", json!([{"text": "heavy", "padding": vec![json!({}); 20_000]}]));
    let queries = std::iter::repeat_n(query(&scene::resource(&mallory, "/a"), "List", "Title"), 200).collect();
    let lists = public(&mallory, "/lists", "Lists", queries);
    import(&node, &[&heavy, &lists], &[lists.republished_at(&alice, "/ours")]);
    let page = page(&node, "/ours");
    let [shown, refused] = [">Heavy</a>", "too long to show here"].map(|piece| page.matches(piece).count());
    assert!((10..100).contains(&shown) && shown + refused == 200, "{shown} and {refused}");
}
