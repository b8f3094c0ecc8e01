//! Links as Markdown files and Seed's apps write them lead to the page that they mean.

use super::*;

#[test]
fn a_heading_has_the_anchor_that_markdown_gives_it() {
    let (node, alice) = site(&[]);
    let heading = |id, text| json!({"type": "Heading", "id": id, "text": text});
    let content =
        json!([heading("a", "Who's `there`?"), heading("b", "Usage"), heading("c", "Usage"), heading("d", "A")]);
    import(&node, &[&public(&alice, "/guide", "Guide", content)], &[]);
    let page = page(&node, "/guide");
    has(&page, &["id=\"whos-there\"", "id=\"usage\"", "id=\"usage-1\""]);
    assert_eq!(page.matches("id=\"a\"").count(), 1);
}

#[test]
fn a_files_name_an_apps_view_and_a_comments_address_lead_to_the_page() {
    let (node, alice) = site(&[]);
    let bob = scene::key("bob");
    let [guide, named] = ["/guide", "/named.md"].map(|path| public(&alice, path, "Page", json!([])));
    let plan = titled(Doc::new(&alice, "/plan", Private), "Plan", json!([]));
    let elsewhere = public(&bob, "/own", "Own", json!([]));
    let [remark, aside] = [&guide, &elsewhere].map(|doc| doc.comment(&bob, Public, "a word", &[]));
    let [record, stray] = [&remark, &aside].map(|comment| address_of(comment).replace("hm://", ""));
    import(&node, &[&guide, &named, &plan, &elsewhere], &[remark, aside]);
    let anchor = record.replace('/', ".");
    has(&page(&node, "/guide"), &[&format!("id=\"{anchor}\"")]);
    for (path, to) in [
        ("/guide.md".to_owned(), "/guide".to_owned()),
        ("/guide/:activity".into(), "/guide".into()),
        ("/guide/:comments".into(), "/guide#:comments".into()),
        (format!("/guide/:comments/{record}"), format!("/guide#{anchor}")),
        (format!("/hm/{record}"), format!("/guide#{anchor}")),
    ] {
        assert_eq!(visit(&node, &path, &[]).is(302).header("location"), to);
    }
    page(&node, "/named.md");
    for path in ["/plan.md", "/plan/:comments", &format!("/hm/{stray}"), &format!("/hm/{}/own.md", account(&bob))] {
        visit(&node, path, &[]).is(404);
    }
    visit(&node, "/plan.md", &[("authorization", &bearer(&node, &alice))]).is(302);
}
