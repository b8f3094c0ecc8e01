//! What the answer to a request is, for one view. It is made only if the view may read every block in it.

use bytes::Bytes;
use http::StatusCode;
use scrim_proto::{
    Cid,
    block::{DAG_CBOR, RAW},
    unixfs::{Lookup, Node},
};
use scrim_storage::{Error, View};

use super::{
    ask::{Ask, Form, Scope, Span},
    blocks::{Blocks, malformed},
    listing, media,
    walk::{Reach, Start, Walk},
};
use crate::http::Failure;

const INDEX: &str = "index.html";

/// Two equal plans of one request give the same status, headers and body.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Plan {
    /// The root, then what each name leads to, then the `index.html` that stands for a directory.
    pub(super) chain: Vec<Cid>,
    pub(super) etag: String,
    pub(super) content: Content,
    pub(super) span: Span,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// A directory, asked for without the slash that its relative links need.
    NeedsSlash,
    File {
        size: u64,
        /// Its type, if its name gives one.
        media: Option<String>,
        /// Whether the bytes that would show its type may be read.
        starts_open: bool,
    },
    Block {
        size: u64,
        media: &'static str,
    },
    Page {
        bytes: Bytes,
        media: &'static str,
    },
    /// The walk, and the digest of its blocks.
    Car(Start, u64),
}

impl Content {
    pub(super) fn size(&self) -> Option<u64> {
        match self {
            Self::File { size, .. } | Self::Block { size, .. } => Some(*size),
            Self::Page { bytes, .. } => Some(bytes.len() as u64),
            Self::NeedsSlash | Self::Car(..) => None,
        }
    }
}

/// Follows names down from a root.
struct Descent<'a> {
    view: &'a View<'a>,
    blocks: Blocks<'a>,
    chain: Vec<Cid>,
    names: Vec<String>,
    /// The blocks that prove the way, shards too.
    passed: Vec<Cid>,
    at: Cid,
}

impl Descent<'_> {
    /// Goes to an entry of the directory that it is at, and returns whether there is one.
    fn enter(&mut self, name: &str) -> Result<bool, Failure> {
        let mut block = self.at;
        for depth in 0.. {
            self.passed.push(block);
            let found = match self.blocks.node(&block)? {
                Some(Node::Shard(shard)) => shard.lookup(name, depth).map_err(|error| malformed(&block, error))?,
                Some(Node::Directory(links)) if depth == 0 => {
                    links.iter().find(|link| link.name == name).map_or(Lookup::Absent, |link| Lookup::Found(link.cid))
                }
                _ => Lookup::Absent,
            };
            match found {
                Lookup::Absent => break,
                Lookup::Descend(shard) => block = shard,
                Lookup::Found(entry) => {
                    self.at = entry;
                    self.chain.push(entry);
                    self.names.push(name.to_owned());
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The size of the block that it is at, once the gate and the masks on its path have let it through.
    fn arrive(&self) -> Result<u64, Failure> {
        let size = self.blocks.size(&self.at)?;
        let masked = self.view.path_masks(&self.chain, &self.names)?;
        if masked.is_empty() { Ok(size) } else { Err(Error::Masked(masked).into()) }
    }

    /// The tag and the content of what it is at, in no particular format.
    fn content(&mut self, ask: &Ask) -> Result<(String, Content), Failure> {
        let (cid, size) = (self.at, self.arrive()?);
        let name = ask.filename.as_ref().or(self.names.last());
        let file = |size| Content::File { size, media: name.and_then(|name| media::of_name(name)), starts_open: true };
        let content = match cid.codec() {
            RAW => file(size),
            DAG_CBOR => Content::Block { size, media: "application/vnd.ipld.dag-cbor" },
            _ => match self.blocks.node(&cid)? {
                Some(Node::File(node)) => file(node.size),
                Some(Node::Symlink(bytes)) => Content::Page { bytes, media: "inode/symlink" },
                Some(_) if !ask.path.ends_with('/') => Content::NeedsSlash,
                Some(directory) => {
                    if self.names.len() == ask.names.len() && self.enter(INDEX)? {
                        return self.content(ask);
                    }
                    let bytes = listing::page(&self.blocks, directory, ask)?.into();
                    return Ok((format!("\"DirIndex-1_CID-{cid}\""), Content::Page { bytes, media: media::HTML }));
                }
                None => {
                    let cause = "it is no file or directory: ask with format=raw or format=car";
                    return Err(Failure::new(StatusCode::NOT_ACCEPTABLE, cause));
                }
            },
        };
        Ok((format!("\"{cid}\""), content))
    }
}

impl Plan {
    pub(super) fn of(view: &View<'_>, ask: &Ask) -> Result<Self, Failure> {
        let (blocks, chain) = (Blocks::new(view), vec![ask.root]);
        let mut descent = Descent { view, blocks, chain, names: Vec::new(), passed: Vec::new(), at: ask.root };
        for name in &ask.names {
            if !descent.enter(name)? {
                return Err(Failure::not_found());
            }
        }
        let (etag, mut content) = match ask.form {
            Form::Content => descent.content(ask)?,
            Form::Raw => {
                let content = Content::Block { size: descent.arrive()?, media: "application/vnd.ipld.raw" };
                (format!("\"{}.raw\"", descent.at), content)
            }
            Form::Car(scope) => {
                descent.arrive()?;
                let way = descent.passed.iter().map(|&block| (block, Reach::Scope(Scope::Block)));
                let start: Start = way.chain([(descent.at, Reach::Scope(scope))]).collect();
                let digest = Walk::new(start.clone()).check(&descent.blocks)?;
                (format!("W/\"{}.car.{digest:016x}\"", ask.root), Content::Car(start, digest))
            }
        };
        let span = content.size().map_or(Span::Whole, |size| ask.span(size, &etag));
        if let Content::File { size, media, starts_open } = &mut content {
            let check = |range| {
                Walk::new(vec![(descent.at, Reach::Bytes { range, size: *size, depth: 1, above: 0 })])
                    .check(&descent.blocks)
            };
            match &span {
                Span::Whole => _ = check(0..*size)?,
                Span::Part(range) => {
                    check(range.clone())?;
                    *starts_open = media.is_some() || check(0..media::SNIFFED_BYTES).is_ok();
                }
                Span::Outside => {}
            }
        }
        Ok(Self { chain: descent.chain, etag, content, span })
    }

    /// The blob that is sent.
    pub(super) fn target(&self) -> Cid {
        self.chain.last().copied().unwrap_or_default()
    }
}
