//! What links to a document, in the text that readers see now.

use std::collections::{BTreeSet, HashMap};

use scrim_proto::{
    Cid, Kind, Millis, Principal, Resource,
    blob::{Content, named},
    document::walk,
};

use super::{RecordId, unless_masked};
use crate::{
    CommentState, Result, View,
    model::{BlobRow, ResourceId, Set, select_blobs},
    sql::Sql,
};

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
    fn by(comment: &CommentState) -> Self {
        Self {
            resource: comment.content.target.clone(),
            citer: Citer::Comment(comment.record()),
            block: None,
            cid: comment.cid,
            author: comment.author,
            ts: comment.ts,
            version: comment.content.version.clone(),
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
    let links = walk(blocks).flat_map(|(_, block)| {
        let links = block.annotations.iter().map(|annotation| &annotation.link).chain([&block.link]);
        links.map(move |link| (block, link.as_str()))
    });
    links.filter(move |(_, link)| link.starts_with("hm://") && named(link).resource.as_ref() == Some(target))
}

impl View<'_> {
    /// The links to a resource from the documents and comments that the subject may read, and the comments on it,
    /// by the address of their source. A link that a later version has dropped does not count.
    pub fn citations(&self, target: &Resource) -> Result<Vec<Citation>> {
        let target = &self.to_read(target)?;
        let Some(id) = ResourceId::find(&self.db, target)? else { return Ok(Vec::new()) };
        let mut citations: BTreeSet<Citation> = self.comments(target)?.iter().map(Citation::by).collect();
        let mut documents = Set::default();
        let sql = select_blobs!("FROM resource_links k CROSS JOIN blobs b ON b.id = k.source WHERE k.target = ?");
        for source in self.db.rows::<BlobRow>(sql, [id])? {
            if source.kind == Some(Kind::Change) {
                documents.extend(self.open_refs(&source)?.iter().map(|opened| opened.label.resource));
            } else if let Some(comment) = self.current_comment(&source.id.cid(&self.db)?)? {
                let links = links_to(target, &comment.content.body);
                citations.extend(links.map(|(block, link)| Citation::by(&comment).through(block, link)));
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
                citations.insert(source.through(block, link));
            }
        }
        Ok(citations.into_iter().collect())
    }
}
