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
