//! Search and listings on real stores.

#[path = "search/bulk.rs"]
mod bulk;
#[path = "search/twin.rs"]
mod twin;
#[path = "search/updates.rs"]
mod updates;
#[path = "search/words.rs"]
mod words;

use std::ops::ControlFlow;

use scrim_proto::{
    AccountKey, Blob, Block, Resource, Signer,
    Visibility::{self, Private, Public},
    blob::{Body, Comment, Op, Role},
    scene::{self, Doc, key},
};
use scrim_storage::{
    Client, Depth, Hit, HitKind, Hits, HomeReason, MaskState, MaskTarget, Paging, RequestStatus, Source, Store,
    Subject, Verified,
};
use tempfile::TempDir;

/// A store on which Alice's space is a home space.
struct Site {
    store: Store,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::open(folder.path()).unwrap();
        store.operator().set_home(key("alice").principal(), HomeReason::Host, true).unwrap();
        Self { store, folder }
    }

    fn holding(groups: &[&[Block]]) -> Self {
        let site = Self::new();
        site.add(&groups.concat());
        site
    }

    /// Stores blocks, and leaves the search index as it is.
    fn receive(&self, blocks: &[Block]) {
        self.store.operator().store(Source::Pull, blocks.iter().cloned().map(Verified::new).collect()).unwrap();
    }

    fn update(&self) {
        self.store.operator().update_search(&mut |_| ControlFlow::Continue(())).unwrap().unwrap();
    }

    fn add(&self, blocks: &[Block]) {
        self.receive(blocks);
        self.update();
    }

    fn mask(&self, slug: &str, target: MaskTarget) {
        self.store.operator().open_mask(slug, "a test").unwrap();
        self.store.operator().set_mask(slug, MaskState::Restricted, &[target]).unwrap();
    }

    /// Every page of a search, or with no query of the listing of everything. No subject is the operator.
    fn pages(&self, subject: Option<&Subject>, query: Option<&str>, limit: usize) -> Vec<Hits> {
        let (gate, operator) = (self.store.gate(), self.store.operator());
        let (mut pages, mut paging) = (Vec::new(), Paging::first(limit));
        loop {
            let view = subject.map_or_else(|| operator.view(), |subject| gate.view(subject)).unwrap();
            let hits = match query {
                Some(query) => view.search(query, &paging).unwrap(),
                None => view.list_documents(None, Depth::Subtree, &paging).unwrap(),
            };
            paging.page.clone_from(&hits.next);
            pages.push(hits);
            if paging.page.is_none() {
                return pages;
            }
        }
    }

    fn hits(&self, subject: Option<&Subject>, query: Option<&str>) -> Vec<Hit> {
        self.pages(subject, query, 100).into_iter().flat_map(|page| page.results).collect()
    }

    /// The paths of what a subject finds, best first.
    fn finds(&self, subject: &Subject, query: &str) -> Vec<String> {
        paths(&self.hits(Some(subject), Some(query)))
    }

    fn lists(&self, subject: &Subject) -> Vec<String> {
        paths(&self.hits(Some(subject), None))
    }
}

const NOTHING: [&str; 0] = [];

fn paths(hits: &[Hit]) -> Vec<String> {
    hits.iter().map(|hit| hit.resource.path().to_owned()).collect()
}

fn public() -> Subject {
    Subject::public().on_web()
}

fn who(name: &str) -> Subject {
    Subject::account(key(name).principal()).on_web()
}

/// A document of Alice's with one paragraph. Its title is its path.
fn page(path: &str, visibility: Visibility, text: &str) -> Doc {
    Doc::new(&key("alice"), path, visibility).write(text)
}

/// A later version of a comment; with no text, its deletion.
fn edit(doc: &Doc, author: &AccountKey, first: &Block, visibility: Visibility, text: Option<&str>) -> Block {
    let id = Blob::decode(first.data()).unwrap().unwrap().record_id(first.data());
    let draft = doc.draft_comment(visibility, text.unwrap_or_default(), &[]);
    let body = if text.is_some() { draft.body.clone() } else { Vec::new() };
    scene::sign(author, Body::Comment(Comment { id, body, ..draft }))
}

/// A public Ref in another account's space to a document's history.
fn pointer(signer: &str, path: &str, doc: &Doc) -> Block {
    let mut copy = doc.clone();
    (copy.author, copy.resource, copy.visibility) = (key(signer), scene::resource(&key(signer), path), Public);
    copy.reference()
}

#[test]
fn a_private_document_is_found_by_members_alone() {
    let grant = scene::grant(&key("alice"), key("walt").principal(), Role::Writer, "");
    let site = Site::holding(&[&page("/a", Public, "otter").blocks, &page("/b", Private, "otter").blocks, &[grant]]);
    for (subject, expected) in [
        (public(), &["/a"][..]),
        (who("mallory"), &["/a"]),
        (who("alice"), &["/a", "/b"]),
        (who("walt"), &["/a", "/b"]),
    ] {
        assert_eq!(site.finds(&subject, "otter"), expected);
        assert_eq!(site.lists(&subject), expected);
    }
}

#[test]
fn a_path_writer_finds_private_documents_at_that_path_only() {
    let grant = scene::grant(&key("alice"), key("pat").principal(), Role::Writer, "/a");
    let site = Site::holding(&[&page("/a", Private, "otter").blocks, &page("/axe", Private, "otter").blocks, &[grant]]);
    assert_eq!(site.finds(&who("pat"), "otter"), ["/a"]);
    assert_eq!(site.finds(&who("alice"), "otter"), ["/a", "/axe"]);
}

#[test]
fn deleted_text_is_not_found() {
    let doc = page("/a", Public, "otter").write("badger");
    let site = Site::holding(&[&doc.blocks]);
    assert_eq!(site.finds(&public(), "otter badger"), ["/a"]);
    site.add(&doc.change(vec![Op::DeleteBlocks { blocks: vec!["b0".into()] }]).publish().blocks);
    assert_eq!(site.hits(None, Some("otter")), []);
    assert_eq!(site.finds(&public(), "otter"), NOTHING);
    assert_eq!(site.finds(&public(), "badger"), ["/a"]);
}

#[test]
fn unpublishing_takes_a_document_and_its_comments_from_the_public_before_any_update() {
    let mut doc = page("/a", Public, "otter");
    let site = Site::holding(&[&doc.blocks, &[doc.comment(&key("carol"), Public, "otter", &[])]]);
    assert_eq!(site.finds(&public(), "otter"), ["/a", "/a"]);
    doc.visibility = Private;
    site.receive(&[doc.reference()]);
    for _ in ["before", "after"] {
        assert_eq!(site.pages(Some(&public()), Some("otter"), 10), [Hits::default()]);
        assert_eq!(site.pages(Some(&public()), None, 10), [Hits::default()]);
        site.update();
    }
    assert_eq!(site.finds(&who("alice"), "otter"), ["/a", "/a"]);
    assert_eq!(site.hits(Some(&who("alice")), None)[0].visibility, Private);
}

#[test]
fn a_deleted_document_and_its_comments_are_found_by_nobody() {
    let doc = page("/a", Public, "otter");
    let site = Site::holding(&[&doc.blocks, &[doc.comment(&key("carol"), Public, "otter", &[])]]);
    assert_eq!(site.hits(None, Some("otter")).len(), 2);
    site.receive(&[doc.tombstone()]);
    for _ in ["before", "after"] {
        for subject in [None, Some(&public()), Some(&who("alice"))] {
            assert_eq!((site.hits(subject, Some("otter")), site.hits(subject, None)), (vec![], vec![]));
        }
        site.update();
    }
}

#[test]
fn a_private_branch_of_a_public_document_is_for_members_who_get_the_document_once() {
    let doc = page("/a", Public, "otter");
    let mut branch = doc.clone();
    branch.visibility = Private;
    let branch = branch.write("secret");
    let site = Site::holding(&[&branch.blocks, &doc.clone().publish().blocks]);
    assert_eq!(site.finds(&public(), "secret"), NOTHING);
    assert_eq!(site.finds(&who("alice"), "secret"), ["/a"]);
    for (subject, snippet, head) in [(public(), "otter", doc.head), (who("alice"), "secret otter", branch.head)] {
        let [hit] = site.hits(Some(&subject), Some("otter")).try_into().unwrap();
        assert_eq!((hit.snippet.unwrap(), hit.version.unwrap()), (snippet.into(), head.to_string()));
        assert_eq!(site.lists(&subject), ["/a"]);
    }
}

#[test]
fn only_the_latest_version_of_a_comment_is_found() {
    let (doc, carol) = (page("/a", Public, "text"), key("carol"));
    let first = doc.comment(&carol, Public, "otter", &[]);
    let second = edit(&doc, &carol, &first, Public, Some("badger"));
    let forged = edit(&doc, &key("mallory"), &first, Public, None);
    let site = Site::holding(&[&doc.blocks, &[first.clone(), second.clone(), forged]]);
    assert_eq!(site.hits(None, Some("otter")), []);
    let [hit] = site.hits(Some(&public()), Some("badger")).try_into().unwrap();
    assert_eq!((hit.kind, &*hit.title, hit.comment), (HitKind::Comment, "/a", Some(second.cid().to_string())));
    site.receive(&[edit(&doc, &carol, &first, Public, None)]);
    for _ in ["before", "after"] {
        for subject in [None, Some(&public()), Some(&who("alice"))] {
            assert_eq!((site.hits(subject, Some("otter")), site.hits(subject, Some("badger"))), (vec![], vec![]));
        }
        site.update();
    }
}

#[test]
fn a_private_edit_changes_nothing_for_a_stranger_even_before_the_update() {
    let (doc, carol) = (page("/a", Public, "otter"), key("carol"));
    let first = doc.comment(&carol, Public, "otter", &[]);
    let site = Site::holding(&[&doc.blocks, std::slice::from_ref(&first)]);
    let before = site.pages(Some(&public()), Some("otter"), 1);
    assert_eq!(before.len(), 2);
    site.receive(&[edit(&doc, &carol, &first, Private, Some("badger"))]);
    for _ in ["before", "after"] {
        assert_eq!(site.pages(Some(&public()), Some("otter"), 1), before);
        assert_eq!(site.finds(&who("carol"), "otter"), ["/a"]);
        site.update();
    }
    assert_eq!(site.finds(&public(), "badger"), NOTHING);
    assert_eq!(site.finds(&who("carol"), "badger"), ["/a"]);
}

#[test]
fn a_private_event_does_not_show_in_a_document_whose_edit_is_not_indexed_yet() {
    let (doc, carol) = (page("/a", Public, "otter"), key("carol"));
    let first = doc.comment(&carol, Private, "secret", &[]);
    let (node, twin) = (Site::holding(&[&doc.blocks, std::slice::from_ref(&first)]), Site::holding(&[&doc.blocks]));
    node.receive(&[edit(&doc, &carol, &first, Private, None)]);
    let edited = doc.write("badger");
    let [ours, twins] = [node, twin].map(|site| {
        site.receive(&edited.blocks);
        site.hits(Some(&public()), Some("otter"))
    });
    assert_eq!((ours.len(), ours), (1, twins));
}

#[test]
fn a_new_generation_takes_the_old_text_from_the_public_before_any_update() {
    let site = Site::holding(&[&page("/a", Public, "otter").blocks]);
    let mut again = Doc::new(&key("alice"), "/a", Public);
    again.generation = 2;
    site.receive(&again.write("badger").blocks);
    assert_eq!(site.finds(&public(), "otter"), NOTHING);
    site.update();
    assert_eq!(site.finds(&public(), "badger"), ["/a"]);
}

#[test]
fn a_private_comment_is_found_from_the_root_of_its_authors_space_without_the_title() {
    let (doc, carol) = (page("/plans", Private, "text"), key("carol"));
    let grants = [("root", ""), ("pat", "/plans")]
        .map(|(name, path)| scene::grant(&carol, key(name).principal(), Role::Writer, path));
    let site = Site::holding(&[&doc.blocks, &grants, &[doc.comment(&carol, Private, "otter", &[])]]);
    for (name, titles) in [("alice", &["/plans"][..]), ("carol", &[""]), ("root", &[""]), ("pat", &[]), ("eve", &[])] {
        let hits = site.hits(Some(&who(name)), Some("otter"));
        assert_eq!(hits.iter().map(|hit| &hit.title).collect::<Vec<_>>(), titles, "{name}");
    }
}

#[test]
fn a_strangers_links_to_a_private_history_find_nothing() {
    let (doc, mallory) = (page("/a", Private, "secret"), key("mallory"));
    let lure = Doc::new(&mallory, "/lure", Public).write("bait");
    let comment = Comment { version: vec![doc.head], ..lure.draft_comment(Public, "secret", &[]) };
    let links = [
        pointer("mallory", "/stolen", &doc),
        scene::sign(&mallory, Body::Comment(comment)),
        lure.comment(&mallory, Public, "look", &[doc.head]),
    ];
    let site = Site::holding(&[&lure.blocks, &links, &doc.blocks]);
    for subject in [public(), who("mallory")] {
        assert_eq!(site.finds(&subject, "secret"), NOTHING);
        assert_eq!(site.finds(&subject, "look"), ["/lure"]);
        assert_eq!(site.lists(&subject), ["/lure"]);
    }
    assert_eq!(site.finds(&who("alice"), "secret"), ["/a"]);
    assert_eq!(site.hits(None, Some("secret")).len(), 2, "the operator also sees what is set aside");
}

#[test]
fn a_strangers_copy_does_not_outlast_the_unpublished_original() {
    let mut doc = page("/a", Public, "otter");
    let site = Site::holding(&[&doc.blocks, &[pointer("mallory", "/copy", &doc)]]);
    assert_eq!(site.finds(&public(), "otter"), ["/a"]);
    doc.visibility = Private;
    site.add(&[doc.reference()]);
    assert_eq!(site.finds(&public(), "otter"), NOTHING);
}

#[test]
fn a_document_does_not_outlast_a_masked_one_below_it_that_it_is_read_through() {
    let doc = Doc::new(&key("bob"), "/a/b", Public).write("otter");
    let site = Site::holding(&[&doc.blocks, &[pointer("bob", "/a", &doc)]]);
    assert_eq!(site.finds(&public(), "otter"), ["/a", "/a/b"]);
    site.store.operator().approve(&doc.blocks.last().unwrap().cid(), true).unwrap();
    site.update();
    assert_eq!(site.finds(&public(), "otter"), ["/a/b"]);
    site.mask("one", MaskTarget::Resource(doc.resource));
    assert_eq!(site.finds(&public(), "otter"), NOTHING);
}

#[test]
fn a_mask_holds_at_once_for_all_but_the_operator() {
    let doc = page("/a", Public, "otter");
    let comment = doc.comment(&key("carol"), Public, "otter", &[]);
    let site = Site::holding(&[&doc.blocks, std::slice::from_ref(&comment)]);
    for (slug, target, left) in [
        ("resource", MaskTarget::Resource(doc.resource.clone()), &[][..]),
        ("version", MaskTarget::Bytes(doc.head), &[]),
        ("genesis", MaskTarget::Bytes(doc.genesis), &[(HitKind::Comment, "")]),
        ("comment", MaskTarget::Bytes(comment.cid()), &[(HitKind::Document, "/a")]),
    ] {
        site.mask(slug, target);
        for _ in ["before", "after"] {
            for subject in [public(), who("alice")] {
                let hits = site.hits(Some(&subject), Some("otter"));
                assert_eq!(hits.iter().map(|hit| (hit.kind, &*hit.title)).collect::<Vec<_>>(), left, "{slug}");
            }
            assert_eq!(site.hits(None, Some("otter")).len(), 2);
            site.update();
        }
        site.store.operator().close_mask(slug, RequestStatus::Withdrawn).unwrap();
        site.update();
        assert_eq!(site.finds(&public(), "otter").len(), 2);
    }
}

#[test]
fn an_exclusion_holds_at_once_and_reaches_the_accounts_agents() {
    let (walt, secret) = (key("walt"), page("/a", Private, "otter"));
    let grants = [
        scene::grant(&key("alice"), walt.principal(), Role::Writer, ""),
        scene::grant(&walt, key("phone").principal(), Role::Agent, ""),
    ];
    let [below, beside] = ["/a/b", "/axe"].map(|path| page(path, Public, "otter").blocks);
    let site = Site::holding(&[&grants, &secret.blocks, &below, &beside]);
    let id = site.store.operator().exclude(&secret.resource, &Client::Account(walt.principal()), None).unwrap();
    assert_eq!(site.finds(&who("walt"), "otter"), ["/axe"]);
    assert_eq!(site.finds(&who("phone"), "otter"), ["/a/b", "/axe"]);
    site.store.operator().remove_exclusion(id).unwrap();
    assert_eq!(site.finds(&who("phone"), "otter"), ["/a", "/a/b", "/axe"]);
}

#[test]
fn a_listing_goes_by_whole_segments_and_has_documents_without_text() {
    let alice = key("alice");
    let docs = ["", "/a", "/a b", "/a/é", "/a/é/c", "/a0"].map(|path| Doc::new(&alice, path, Public).publish().blocks);
    let site = Site::holding(&[&docs.concat(), &Doc::new(&key("bob"), "/a", Public).publish().blocks]);
    for (top, depth, expected) in [
        ("", Depth::Subtree, &["", "/a", "/a b", "/a/é", "/a/é/c", "/a0"][..]),
        ("", Depth::Children, &["", "/a", "/a b", "/a0"]),
        ("/a", Depth::Subtree, &["/a", "/a/é", "/a/é/c"]),
        ("/a", Depth::Children, &["/a", "/a/é"]),
        ("/a/é", Depth::Children, &["/a/é", "/a/é/c"]),
        ("/a", Depth::Exact, &["/a"]),
        ("/none", Depth::Subtree, &[]),
    ] {
        let (gate, top): (_, Resource) = (site.store.gate(), scene::resource(&alice, top));
        let hits = gate.view(&public()).unwrap().list_documents(Some(&top), depth, &Paging::first(10)).unwrap();
        assert_eq!(paths(&hits.results), expected);
        assert_eq!(hits.total, expected.len() as u64);
    }
}

#[test]
fn a_revocation_holds_at_once_for_what_its_account_finds_and_for_what_it_wrote() {
    let (alice, walt) = (key("alice"), key("walt"));
    let grant = scene::grant(&alice, walt.principal(), Role::Writer, "");
    let news = page("/news", Public, "heron");
    let edited = Doc { author: walt, ..news.clone() }.write("otter");
    let site = Site::holding(&[std::slice::from_ref(&grant), &page("/a", Private, "otter").blocks, &edited.blocks]);
    assert_eq!(site.finds(&who("walt"), "otter"), ["/a", "/news"]);
    site.receive(&[scene::revoke(&alice, &grant)]);
    for _ in ["before the entries are made again", "after"] {
        assert!(site.finds(&who("walt"), "otter").is_empty());
        assert_eq!(site.finds(&who("alice"), "otter"), ["/a"]);
        site.update();
    }
    assert_eq!(site.finds(&public(), "heron"), ["/news"]);
}
