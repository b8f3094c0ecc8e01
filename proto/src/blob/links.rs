//! What a blob links to, and by which type of link.

use std::borrow::Cow;

use super::*;
use crate::block::parse_cid;

/// The most links in one blob, to blobs and to resources together.
pub const MAX_LINKS: usize = 16_384;

/// A link type is cut to this length, so that a long key cannot be repeated for each CID of a version.
const MAX_TYPE_BYTES: usize = 256;

/// A typed link to a blob.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// Its type, such as `change/dep` or `doc/Image`.
    pub kind: Cow<'static, str>,
    /// The blob linked to.
    pub target: Cid,
}

impl Link {
    pub(crate) fn type_name(prefix: &str, name: &str) -> Cow<'static, str> {
        let end = (0..=name.len().min(MAX_TYPE_BYTES)).rfind(|&end| name.is_char_boundary(end)).unwrap_or(0);
        format!("{prefix}/{}", &name[..end]).into()
    }
}

/// Everything that one blob links to, sorted and without repeats.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Links {
    /// Links to blobs.
    pub blobs: Vec<Link>,
    /// The resources that its content cites.
    pub resources: Vec<Resource>,
}

/// What the `link` of a block or an annotation names.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Named {
    /// A document.
    pub resource: Option<Resource>,
    /// A file, a comment, or the heads of a version.
    pub cids: Vec<Cid>,
}

/// Reads an `ipfs://` or `hm://` URL. Any other URL, and any part that is malformed, names nothing.
pub fn named(url: &str) -> Named {
    let url = url.split('#').next().unwrap_or_default();
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    if let Some(rest) = address.strip_prefix("ipfs://").or_else(|| address.strip_prefix("hm://c/")) {
        let cid = parse_cid(rest.split('/').next().unwrap_or_default());
        return Named { resource: None, cids: cid.into_iter().collect() };
    }
    let Ok(resource) = percent_encoding::percent_decode_str(address).decode_utf8_lossy().parse() else {
        return Named::default();
    };
    let version = query.split('&').find_map(|pair| pair.strip_prefix("v=")).unwrap_or_default();
    Named { resource: Some(resource), cids: version.split('.').filter_map(|text| parse_cid(text).ok()).collect() }
}

impl Links {
    fn add(&mut self, kind: impl Into<Cow<'static, str>>, targets: impl IntoIterator<Item = Cid>) {
        let kind = kind.into();
        self.blobs.extend(targets.into_iter().map(|target| Link { kind: kind.clone(), target }));
    }

    fn add_content(&mut self, prefix: &str, block: &Content) {
        let annotations = block.annotations.iter().map(|annotation| (&annotation.kind, &annotation.link));
        for (kind, url) in annotations.chain([(&block.kind, &block.link)]).filter(|(_, url)| !url.is_empty()) {
            let Named { resource, cids } = named(url);
            self.resources.extend(resource);
            self.add(Link::type_name(prefix, kind), cids);
        }
        block.children.iter().for_each(|child| self.add_content(prefix, child));
    }

    /// Sorts the links, drops repeats, and applies [`MAX_LINKS`].
    pub(crate) fn finish(mut self) -> Result<Self, Invalid> {
        self.blobs.sort_unstable();
        self.blobs.dedup();
        self.resources.sort_unstable();
        self.resources.dedup();
        match self.blobs.len() + self.resources.len() {
            ..=MAX_LINKS => Ok(self),
            _ => Err(Invalid::Rule("it has more than 16,384 links")),
        }
    }
}

fn file(url: &str) -> Vec<Cid> {
    if url.starts_with("ipfs://") { named(url).cids } else { Vec::new() }
}

impl Blob {
    /// What it links to. A blob with more than [`MAX_LINKS`] is invalid.
    pub fn links(&self) -> Result<Links, Invalid> {
        let mut links = Links::default();
        match &self.body {
            Body::Ref(reference) => {
                links.add("ref/head", reference.heads.iter().copied());
                links.add("ref/capability", reference.capability);
            }
            Body::Change(change) => {
                links.add("change/dep", change.deps.iter().copied());
                for op in &change.ops {
                    match op {
                        Op::ReplaceBlock(block) => links.add_content("doc", block),
                        Op::SetAttributes { block, attrs } if block.is_empty() => {
                            for (key, value) in attrs {
                                if let Ipld::String(url) = value {
                                    links.add(Link::type_name("metadata", &key.join(".")), file(url));
                                }
                            }
                        }
                        _ => {}
                    }
                }
            }
            Body::Comment(comment) => {
                links.add("comment/target", comment.version.iter().copied());
                links.add("comment/thread-root", comment.thread_root);
                links.add("comment/reply-parent", comment.reply_parent.or(comment.thread_root));
                comment.body.iter().for_each(|block| links.add_content("comment", block));
            }
            Body::Profile(profile) => links.add("profile/icon", file(&profile.avatar)),
            Body::Capability(_) | Body::Contact(_) => {}
        }
        links.finish()
    }
}
