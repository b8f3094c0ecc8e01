//! A text that is about to be published, with its files.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
    io::Read,
};

use scrim_proto::{
    Block, Cid, Resource, Visibility,
    blob::Content,
    block::{RAW, SHA2_256, digest, parse_cid},
    document::walk,
    markdown::{self, LocalFile, Notice, Parsed, Resolved},
    text::{self, excerpt},
    unixfs::{CHUNK_BYTES, FileBuilder},
};

use crate::error::{Error, Result};

/// The most bytes of Markdown in one draft. Each of its blocks, or all of a comment, must also fit in a blob of 2 MiB.
pub const MAX_MARKDOWN_BYTES: usize = 8 << 20;
/// A batch of file blocks is stored when it has this many bytes, or this many blocks.
const BATCH_BYTES: usize = 8 << 20;
const BATCH_BLOCKS: usize = 1024;

/// The Markdown of a document or a comment, the files that it links to, and whom it is for.
pub struct Draft {
    markdown: String,
    text: Text,
    files: Vec<(String, Box<dyn Read + Send>)>,
}

/// A draft less the bytes of its files.
#[derive(Clone, Default)]
pub(super) struct Text {
    pub(super) title: String,
    pub(super) blocks: Vec<Content>,
    pub(super) visibility: Option<Visibility>,
    pub(super) confirmed: bool,
    /// The roots of the files that came with it.
    pub(super) attached: BTreeSet<Cid>,
    /// Whether those are [stand-ins](Draft::with_stand_ins).
    pub(super) has_stand_ins: bool,
    pub(super) base: Base,
    pub(super) wins_conflicts: bool,
    /// What its file is known by, if it is one's text.
    pub(super) file_names: Option<Vec<String>>,
}

/// The version of its document that a text is an edit of.
#[derive(Clone, Default)]
pub(super) enum Base {
    #[default]
    Latest,
    Version(Vec<Cid>),
    /// It is to be found from the text, and from what the node knows of its file.
    Unknown,
}

impl Draft {
    /// Reads Markdown, with any line ends. It fails if there is nothing in it, or a link holds a malformed CID.
    pub fn markdown(markdown: &str) -> Result<Self> {
        if markdown.len() > MAX_MARKDOWN_BYTES {
            return Err(Error::request("the Markdown is larger than the limit of 8 MiB"));
        }
        let markdown = text::decode(markdown.as_bytes()).map_err(Error::request)?;
        let Parsed { title, blocks } = markdown::parse(&markdown);
        if title.is_none() && blocks.is_empty() {
            let but = if markdown.trim().is_empty() { "" } else { ", but for hidden text, which is left out" };
            return Err(Error::Request(format!("the Markdown is empty{but}")));
        }
        links(&blocks).try_for_each(check_link)?;
        let title = title.unwrap_or_default();
        Ok(Self { markdown, text: Text { title, blocks, ..Text::default() }, files: Vec::new() })
    }

    /// What its author should be told, by line: hidden text that is left out, and what will not read back the same.
    pub fn notices(&self) -> Vec<Notice> {
        markdown::read(&self.markdown).notices
    }

    /// Says which version of the document it is an edit of. Later edits then stay, and one of the same block fails the
    /// write with [`Error::Conflict`]. Without this, a draft replaces the document's text.
    pub fn based_on(mut self, heads: &[Cid]) -> Self {
        self.text.base = Base::Version(heads.to_vec());
        self
    }

    /// Settles each conflict for the draft. Edits of other blocks still stay.
    pub fn keep_mine(mut self) -> Self {
        self.text.wins_conflicts = true;
        self
    }

    /// Says that it is the text of a file with these names, whose version the node is to remember.
    #[doc(hidden)]
    pub fn saved_as(mut self, names: Vec<String>) -> Self {
        self.text.file_names = Some(names);
        self
    }

    /// Has the node find the version that it is an edit of.
    #[doc(hidden)]
    pub fn find_base(mut self) -> Self {
        self.text.base = Base::Unknown;
        self
    }

    pub(super) fn file_names(&self) -> Option<Vec<String>> {
        self.text.file_names.clone()
    }

    /// Makes each [local link](Self::local_links) for which a function gives a resource, such as `/plan`, lead there.
    pub fn link_documents(mut self, mut document: impl FnMut(&str) -> Option<Resource>) -> Self {
        let Ok(()) = markdown::resolve_links(&mut self.text.blocks, |link| {
            let fragment = link.suffix.find('#').map_or("", |at| &link.suffix[at..]);
            let target = if link.is_image { None } else { document(link.path) };
            Ok::<_, Infallible>(target.map_or(Resolved::Unchanged, |target| Resolved::Url(url_of(&target) + fragment)))
        });
        self
    }

    /// The local paths that it shows as images.
    pub(super) fn local_images(&self) -> BTreeSet<String> {
        let mut images = BTreeSet::new();
        let Ok(()) = markdown::resolve_links(&mut self.text.blocks.clone(), |link| {
            images.extend(link.is_image.then(|| link.path.to_owned()));
            Ok::<_, Infallible>(Resolved::Unchanged)
        });
        images
    }

    /// The first line of the first block that has a local link.
    pub(super) fn line_of(&self, link: &str) -> Option<usize> {
        markdown::read(&self.markdown).lines.get(link).copied()
    }

    /// Says whom it is for. Without this, a document keeps its visibility, and a new one is public.
    /// A comment can be made private with it, and never more public than its target.
    pub fn visibility(mut self, visibility: Visibility) -> Self {
        self.text.visibility = Some(visibility);
        self
    }

    /// Agrees to every [`Exposure`](crate::Exposure) of the write, which is refused otherwise if it has one.
    pub fn confirm_exposure(mut self) -> Self {
        self.text.confirmed = true;
        self
    }

    /// The local paths that it links to, percent-decoded, each once and in reading order.
    pub fn local_links(&self) -> Vec<String> {
        let (mut links, mut seen) = (Vec::new(), BTreeSet::new());
        let Ok(()) = markdown::local_files(&mut self.text.blocks.clone(), |link| {
            links.extend(seen.insert(link.to_owned()).then(|| link.to_owned()));
            Ok::<_, Infallible>(None)
        });
        links
    }

    /// Gives the bytes for one of its [local links](Self::local_links). A link without any stays a plain link.
    ///
    /// Files are read to their end in the order given, on a thread that may block.
    pub fn attach(mut self, link: &str, content: impl Read + Send + 'static) -> Self {
        self.files.push((link.to_owned(), Box::new(content)));
        self
    }

    /// Its text as it will be, with a stand-in of at least the same encoded size for each file.
    pub(super) fn with_stand_ins(&self) -> Text {
        let stand_in = |link: &String| {
            let cid = Cid::new_v1(RAW, digest(SHA2_256, link.as_bytes()).unwrap_or_default());
            (link.clone(), LocalFile { cid, size: 1 << 62 })
        };
        let text = Text { has_stand_ins: true, ..self.text.clone() };
        text.linking(&self.files.iter().map(|(link, _)| stand_in(link)).collect())
    }

    /// Gives its files' blocks to `store` in bounded batches, and returns its text with their CIDs.
    pub(super) fn store_files(self, store: &mut dyn FnMut(Vec<Block>) -> Result<()>) -> Result<Text> {
        let linked: BTreeSet<String> = self.local_links().into_iter().collect();
        if let Some((link, _)) = self.files.iter().find(|(link, _)| !linked.contains(link)) {
            return Err(Error::Request(format!("{:?} is attached, and nothing links to it", excerpt(link))));
        }
        let (mut stored, mut batch, mut batch_bytes, mut chunk) = (BTreeMap::new(), Vec::new(), 0, Vec::new());
        for (link, mut content) in self.files {
            let (mut builder, mut size) = (FileBuilder::default(), 0);
            loop {
                chunk.clear();
                let read = content.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut chunk);
                let read = read.map_err(|cause| Error::Io { what: excerpt(&link), cause })?;
                batch.extend(builder.write(&chunk));
                (size, batch_bytes) = (size + read as u64, batch_bytes + read);
                if batch_bytes >= BATCH_BYTES || batch.len() >= BATCH_BLOCKS {
                    store(std::mem::take(&mut batch))?;
                    batch_bytes = 0;
                }
                if read < CHUNK_BYTES {
                    break;
                }
            }
            let (cid, last) = builder.finish();
            batch.extend(last);
            stored.insert(link, LocalFile { cid, size });
        }
        store(batch).map(|()| self.text.linking(&stored))
    }
}

impl Text {
    fn linking(mut self, files: &BTreeMap<String, LocalFile>) -> Self {
        let Ok(()) = markdown::local_files(&mut self.blocks, |link| Ok::<_, Infallible>(files.get(link).copied()));
        Self { attached: files.values().map(|file| file.cid).collect(), ..self }
    }
}

fn url_of(resource: &Resource) -> String {
    let escape = |char: char| if " %?#<>".contains(char) { format!("%{:02X}", char as u8) } else { char.into() };
    resource.to_string().chars().map(escape).collect()
}

/// Every link of some blocks, and of their annotations.
pub(super) fn links(blocks: &[Content]) -> impl Iterator<Item = &str> {
    let all = walk(blocks).flat_map(|(_, block)| block.annotations.iter().map(|span| &span.link).chain([&block.link]));
    all.map(String::as_str).filter(|link| !link.is_empty())
}

/// Other nodes reject a whole blob for one malformed CID, and must read the same CIDs in a link as this one does.
fn check_link(link: &str) -> Result<()> {
    let refuse = |cause: &dyn std::fmt::Display| Error::Request(format!("the link {:?}: {cause}", excerpt(link)));
    let Some((scheme, rest)) = link.split_once(':') else { return Ok(()) };
    let rest = match (scheme, rest.strip_prefix("//")) {
        ("ipfs" | "hm", Some(rest)) => rest.split('#').next().unwrap_or_default(),
        _ if matches!(&*scheme.to_ascii_lowercase(), "ipfs" | "hm") => {
            return Err(refuse(&format_args!("it must start with {}://", scheme.to_ascii_lowercase())));
        }
        _ => return Ok(()),
    };
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (host, path) = address.split_once('/').unwrap_or((address, ""));
    let cids = match (scheme, host) {
        ("ipfs", _) => vec![host],
        (_, "c") => vec![path],
        _ => {
            let versions = query.split('&').filter_map(|pair| pair.strip_prefix("v="));
            versions.filter(|version| !version.is_empty()).flat_map(|version| version.split('.')).collect()
        }
    };
    cids.into_iter().try_for_each(|cid| parse_cid(cid).map(drop).map_err(|error| refuse(&error)))
}
