//! What links to a document, in the text that readers see now.

use std::collections::{BTreeSet, HashMap, HashSet};

use scrim_proto::{
    Cid, Kind, Millis, Principal, Resource,
    blob::{Content, named},
    document::walk,
};

use super::{CommentHead, RecordId, unless_masked};
use crate::{
    CommentState, Result, View,
    model::{BlobRow, ResourceId, Set, select_blobs},
    sql::Sql,
};

/// The most links that count from one source, and the most citations of one resource.
const MAX_LINKS: usize = 100;
const MAX_CITATIONS: usize = 20_000;
/// Each citation repeats its block's id, so the links of a block with a longer one do not count.
const MAX_BLOCK_ID_BYTES: usize = 256;

/// What holds a citation.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Citer {
    /// The latest version of a document.
    Document,
    /// The latest version of a comment.
    Comment(RecordId),
}

/// A link to a document, or a comment on it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Citation {
    /// The document that cites, or the one on which the comment that cites was written.
    pub resource: Resource,
    /// Which of the two.
    pub citer: Citer,
    /// The block that holds the link. A comment on the document itself needs none.
    pub block: Option<String>,
    /// The Change that wrote that block, or the comment.
    pub cid: Cid,
    /// Who signed that.
    pub author: Principal,
    /// When.
    pub ts: Millis,
    /// The version that is cited, if one is.
    pub version: Vec<Cid>,
    /// Whether that very version is meant, rather than it or a later one.
    pub exact: bool,
    /// What follows the link's `#`.
    pub fragment: String,
}

impl Citation {
    /// It names no version yet.
    fn by(comment: &CommentState) -> Self {
        Self {
            resource: comment.content.target.clone(),
            citer: Citer::Comment(comment.record()),
            block: None,
            cid: comment.cid,
            author: comment.author,
            ts: comment.ts,
            version: Vec::new(),
            exact: false,
            fragment: String::new(),
        }
    }

    fn through(self, block: &Content, link: &str) -> Self {
        let (address, fragment) = link.split_once('#').unwrap_or((link, ""));
        let version = named(link).cids;
        let exact = !version.is_empty() && !address.split(['?', '&']).any(|pair| matches!(pair, "l" | "l="));
        Self { block: Some(block.id.clone()), version, exact, fragment: fragment.to_owned(), ..self }
    }
}

/// The links to a resource in some blocks, each with its block.
fn links_to<'a>(target: &'a Resource, blocks: &'a [Content]) -> impl Iterator<Item = (&'a Content, &'a str)> {
    let blocks = walk(blocks).filter(|(_, block)| block.id.len() <= MAX_BLOCK_ID_BYTES);
    let links = blocks.flat_map(|(_, block)| {
        let links = block.annotations.iter().map(|annotation| &annotation.link).chain([&block.link]);
        links.map(move |link| (block, link.as_str()))
    });
    let cites = move |link: &str| link.starts_with("hm://") && named(link).resource.as_ref() == Some(target);
    links.filter(move |(_, link)| cites(link)).take(MAX_LINKS)
}

/// The first citations in their own order, whatever the order in which they are found.
#[derive(Default)]
struct First(BTreeSet<Citation>);

impl First {
    fn add(&mut self, citation: Citation) {
        self.0.insert(citation);
        if self.0.len() > MAX_CITATIONS {
            self.0.pop_last();
        }
    }
}

impl View<'_> {
    /// The links to a resource from the documents and comments that the subject may read, and the comments on it,
    /// by the address of their source. A link that a later version has dropped does not count.
    /// There are at most 20,000, with 100 links from one source, and none from a comment that is too heavy for a list.
    pub fn citations(&self, target: &Resource) -> Result<Vec<Citation>> {
        let target = &self.to_read(target)?;
        let Some(id) = ResourceId::find(&self.db, target)? else { return Ok(Vec::new()) };
        let mut documents = Set::default();
        let mut linking: HashMap<RecordId, Vec<CommentHead>> = HashMap::new();
        let sql = select_blobs!("FROM resource_links k CROSS JOIN blobs b ON b.id = k.source WHERE k.target = ?");
        for source in self.db.rows::<BlobRow>(sql, [id])? {
            if source.kind == Some(Kind::Change) {
                documents.extend(self.open_refs(&source)?.iter().map(|opened| opened.label.resource));
            } else if let Some(head) = self.head_of(source)? {
                linking.entry(head.record.clone()).or_default().push(head);
            }
        }
        let mut heads = self.comment_heads(target)?;
        let on_it: HashSet<Cid> = heads.iter().map(|head| head.cid).collect();
        let mut current = HashSet::new();
        for (record, versions) in linking {
            let latest = self.latest_version(&record)?.map(|latest| latest.id);
            let Some(head) = versions.into_iter().find(|head| Some(head.row.id) == latest) else { continue };
            current.insert(head.cid);
            heads.extend(Some(head).filter(|head| !on_it.contains(&head.cid)));
        }
        let mut citations = First::default();
        for comment in self.listed(heads)? {
            if on_it.contains(&comment.cid) {
                citations.add(Citation { version: comment.content.version.clone(), ..Citation::by(&comment) });
            }
            if current.contains(&comment.cid) {
                for (block, link) in links_to(target, &comment.content.body) {
                    citations.add(Citation::by(&comment).through(block, link));
                }
            }
        }
        for document in documents {
            let resource = document.resource(&self.db)?;
            let shown = unless_masked(self.shown_at(&resource))?.filter(|shown| shown.redirect.is_none());
            let Some(edition) = shown.map(|shown| shown.edition) else { continue };
            let changes: HashMap<_, _> = edition.changes.iter().map(|change| (change.cid, change)).collect();
            for (block, link) in links_to(target, &edition.state.content.blocks()) {
                let Some(change) = edition.revision(&block.id).and_then(|cid| changes.get(&cid)) else { continue };
                let source = Citation {
                    resource: resource.clone(),
                    citer: Citer::Document,
                    block: None,
                    cid: change.cid,
                    author: change.author,
                    ts: change.ts,
                    version: Vec::new(),
                    exact: false,
                    fragment: String::new(),
                };
                citations.add(source.through(block, link));
            }
        }
        Ok(citations.0.into_iter().collect())
    }
}
