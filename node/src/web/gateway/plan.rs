//! What the answer to a request is, for one view. It is made only if the view may read every block in it.

use bytes::Bytes;
use http::StatusCode;
use scrim_proto::{
    Cid,
    block::{DAG_CBOR, RAW},
    clients,
    unixfs::Node,
};
use scrim_storage::View;

use super::{
    ask::Ask,
    blocks::Blocks,
    descent::Descent,
    format::{Format, Repeats, Scope},
    listing, media,
    ranges::Span,
    reach::Reach,
    walk::{Route, Walk},
};
use crate::http::Failure;

const INDEX: &str = "index.html";

/// Two equal plans of one request give the same status, headers and body.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Plan {
    /// The root, then what each name leads to, then the `index.html` that stands for a directory.
    pub(super) chain: Vec<Cid>,
    /// `None` for a file's bytes or a directory's page.
    pub(super) format: Option<Format>,
    pub(super) etag: String,
    pub(super) content: Content,
    pub(super) span: Span,
    /// Whether a purge of its blocks would find its URL. The index does not know every link in a signed blob.
    pub(super) purgeable: bool,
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
    /// What is made of one block: a symlink's target, or JSON.
    Made {
        bytes: Bytes,
        media: &'static str,
    },
    Listing(Bytes),
    /// The walk, and the digest of its blocks.
    Car(Route, u64),
    Tar(Route, u64),
}

impl Content {
    pub(super) fn size(&self) -> Option<u64> {
        match self {
            Self::File { size, .. } | Self::Block { size, .. } => Some(*size),
            Self::Made { bytes, .. } | Self::Listing(bytes) => Some(bytes.len() as u64),
            Self::NeedsSlash | Self::Car(..) | Self::Tar(..) => None,
        }
    }
}

fn not_acceptable(cause: &'static str) -> Failure {
    Failure::new(StatusCode::NOT_ACCEPTABLE, cause)
}

/// A file's bytes or a directory's page.
fn unixfs(descent: &mut Descent<'_>, ask: &Ask, size: u64) -> Result<Content, Failure> {
    let name = ask.filename.as_ref().or(descent.names.last());
    let media = name.and_then(|name| media::of_name(name));
    if descent.at.codec() == RAW {
        return Ok(Content::File { size, media, starts_open: true });
    }
    Ok(match descent.blocks.node(&descent.at)? {
        Some(Node::File(file)) => Content::File { size: file.size, media, starts_open: true },
        Some(Node::Symlink(bytes)) => Content::Made { bytes, media: "inode/symlink" },
        Some(_) if !ask.path.ends_with('/') => Content::NeedsSlash,
        Some(directory) => {
            if descent.names.len() == ask.names.len() && descent.enter(INDEX)? {
                let size = descent.arrive()?;
                return unixfs(descent, ask, size);
            }
            Content::Listing(listing::page(&descent.blocks, directory, ask)?.into())
        }
        None => return Err(not_acceptable("it is no file or directory: ask with format=raw or format=car")),
    })
}

/// The block that a descent is at, whose size this is, and what is below it, in a format.
fn formatted(descent: &Descent<'_>, ask: &Ask, size: u64, format: Format) -> Result<Content, Failure> {
    let checked = |route: &Route| Walk::new(route.clone()).check(&descent.blocks);
    let media = format.media();
    Ok(match format {
        Format::Raw => Content::Block { size, media },
        Format::Car => {
            let way = descent.passed.iter().map(|&block| (block, Reach::Scope(Scope::Block)));
            let start = way.chain([(descent.at, Reach::Scope(ask.wanted.scope))]).collect();
            let route = Route { start, repeats: ask.wanted.repeats };
            let digest = checked(&route)?;
            Content::Car(route, digest)
        }
        Format::Tar => {
            let route =
                Route { start: vec![(descent.at, Reach::Entry(descent.at.to_string()))], repeats: Repeats::Send };
            let digest = checked(&route)?;
            Content::Tar(route, digest)
        }
        _ if descent.at.codec() != DAG_CBOR => {
            return Err(not_acceptable("only a signed blob is served as DAG-CBOR or DAG-JSON"));
        }
        Format::DagCbor | Format::Cbor => Content::Block { size, media },
        Format::DagJson | Format::Json => {
            Content::Made { bytes: clients::dag_json(&descent.value()?).to_string().into(), media }
        }
    })
}

impl Plan {
    pub(super) fn of(view: &View<'_>, ask: &Ask) -> Result<Self, Failure> {
        let blocks = if ask.wanted.format == Some(Format::Car) { Blocks::for_car(view) } else { Blocks::new(view) };
        let mut descent = Descent::new(view, blocks, ask.root);
        descent.follow(&ask.names)?;
        let size = descent.arrive()?;
        // The tag is of what the path names, also where an `index.html` stands for that.
        let named = descent.at;
        let format = match named.codec() {
            DAG_CBOR => ask.wanted.format.or(Some(Format::DagCbor)),
            _ => ask.wanted.format.filter(|format| !format.is_plain()),
        };
        let mut content = match format {
            Some(format) => formatted(&descent, ask, size, format)?,
            None => unixfs(&mut descent, ask, size)?,
        };
        let etag = match (&content, format) {
            (Content::Listing(_), _) => format!("\"DirIndex-2_CID-{named}\""),
            (Content::Car(_, digest), _) => format!("W/\"{}.car.{digest:016x}\"", ask.root),
            (Content::Tar(..), _) => format!("W/\"{named}.x-tar\""),
            (_, Some(format)) => format!("\"{named}.{}\"", format.name()),
            (_, None) => format!("\"{named}\""),
        };
        let span = content.size().map_or(Span::Whole, |size| ask.span(size, &etag));
        if let Content::File { size, media, starts_open } = &mut content {
            let check = |range| {
                let start = vec![(descent.at, Reach::Bytes { range, size: *size, depth: 1, above: 0 })];
                Walk::new(Route { start, repeats: Repeats::Skip }).check(&descent.blocks)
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
        let purgeable = descent.passed.iter().all(|block| block.codec() != DAG_CBOR);
        Ok(Self { chain: descent.chain, format, etag, content, span, purgeable })
    }

    /// The blob that is sent.
    pub(super) fn target(&self) -> Cid {
        self.chain.last().copied().unwrap_or_default()
    }
}
