//! Links to what lies beside the Markdown, and their replacement by addresses on the network.

use std::collections::HashMap;

use cid::Cid;
use percent_encoding::percent_decode_str;

use super::{
    html, shown, source,
    syntax::{Piece, Place},
    vocabulary::*,
};
use crate::{
    blob::Content,
    document::{table, walk},
};

/// A local file that has been cut into blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LocalFile {
    /// Its root.
    pub cid: Cid,
    /// Its length in bytes.
    pub size: u64,
}

/// A link that names neither a scheme, nor a host, nor only a place in its own document.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocalLink<'a> {
    /// Its path, percent-decoded. It may be absolute or hold `..`: what a document may take is for the caller to say.
    pub path: &'a str,
    /// Its query and its fragment as they were written, from the `?` or the `#` on.
    pub suffix: &'a str,
    /// Whether it is the source of an image.
    pub is_image: bool,
}

/// What a [`LocalLink`] leads to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Resolved {
    /// A file that is attached.
    File(LocalFile),
    /// Another address, such as a document's. It replaces the whole link.
    Url(String),
    /// Nothing that the caller knows. The link stays as it is.
    Unchanged,
}

/// [`resolve_links`] for a caller that knows only files, by their paths.
pub fn local_files<E>(
    blocks: &mut [Content],
    mut resolve: impl FnMut(&str) -> Result<Option<LocalFile>, E>,
) -> Result<(), E> {
    resolve_links(blocks, |link| Ok(resolve(link.path)?.map_or(Resolved::Unchanged, Resolved::File)))
}

/// Asks about each local link in reading order, and rewrites it. The first error stops it part of the way.
///
/// A paragraph that is one link to a file becomes a `File` block with its `size`, and a `name` that ends with the
/// file's extension, since apps save it by that name.
pub fn resolve_links<E>(
    blocks: &mut [Content],
    mut resolve: impl FnMut(LocalLink<'_>) -> Result<Resolved, E>,
) -> Result<(), E> {
    let mut replaced = HashMap::new();
    let mut rewrite = |link: &mut String, is_image: bool| {
        let Some(written) = local_path(link) else { return Ok(None) };
        let path = decoded(written);
        let (url, file) = match resolve(LocalLink { path: &path, suffix: &link[written.len()..], is_image })? {
            Resolved::File(file) => (format!("ipfs://{}", file.cid), Some((path, file.size))),
            Resolved::Url(url) => (url, None),
            Resolved::Unchanged => return Ok(None),
        };
        replaced.insert(std::mem::replace(link, url.clone()), url);
        Ok(file)
    };
    // How many of the blocks to come were given by HTML, and so must keep their type.
    let mut from_html = 0_usize;
    each(blocks, |block, place| {
        let html = attribute(block, HTML_SOURCE);
        from_html = if html.is_empty() { from_html.saturating_sub(1) } else { shown::html(html).len() };
        let mut file = rewrite(&mut block.link, block.kind == IMAGE)?.filter(|_| block.kind == FILE);
        let may_be_file = place == Place::Paragraph && from_html == 0 && is_one_link(block);
        let mut has_changed = false;
        for annotation in &mut block.annotations {
            has_changed |= local_path(&annotation.link).is_some();
            file = file.or(rewrite(&mut annotation.link, false)?.filter(|_| may_be_file));
        }
        if has_changed {
            block.annotations = shown::tidy(std::mem::take(&mut block.annotations));
        }
        file.into_iter().for_each(|(path, size)| make_file(block, &path, size));
        Ok(())
    })?;
    if replaced.is_empty() {
        return Ok(());
    }
    each(blocks, |block, place| {
        relink_sources(block, place, &replaced);
        Ok(())
    })
}

/// Visits each block in reading order, with the place of its text.
fn each<E>(blocks: &mut [Content], mut visit: impl FnMut(&mut Content, Place) -> Result<(), E>) -> Result<(), E> {
    let mut pending: Vec<(&mut Content, bool)> = blocks.iter_mut().rev().map(|block| (block, false)).collect();
    while let Some((block, is_cell)) = pending.pop() {
        let is_heading = block.kind == HEADING || block.attributes.contains_key(TITLE_SOURCE);
        let place = match (is_cell, is_heading) {
            (true, _) => Place::Cell,
            (false, true) => Place::Heading,
            (false, false) => Place::Paragraph,
        };
        visit(block, place)?;
        let is_row = block.kind == table::ROW;
        pending.extend(block.children.iter_mut().rev().map(|child| (child, is_row)));
    }
    Ok(())
}

fn is_one_link(block: &Content) -> bool {
    let [link] = &block.annotations[..] else { return false };
    let is_whole = link.starts == [0] && link.ends == [block.text.chars().count() as i64];
    let is_alone = !block.attributes.contains_key(INLINE_SOURCE) && !block.attributes.contains_key(CONTINUES);
    block.kind == PARAGRAPH && is_whole && is_alone
}

fn make_file(block: &mut Content, path: &str, size: u64) {
    let label = if block.kind == FILE { attribute(block, NAME).to_owned() } else { std::mem::take(&mut block.text) };
    if let Some(annotation) = block.annotations.pop() {
        block.link = annotation.link;
    }
    block.kind = FILE.to_owned();
    block.attributes.remove(WRAPS);
    set(block, NAME, file_name(&label, path));
    set(block, SIZE, size);
}

fn relink_sources(block: &mut Content, place: Place, replaced: &HashMap<String, String>) {
    let relink = |source: &str| html::relink(source, |link| replaced.get(link));
    if block.attributes.contains_key(HTML_SOURCE) {
        set(block, HTML_SOURCE, relink(attribute(block, HTML_SOURCE)));
    }
    for key in [INLINE_SOURCE, TITLE_SOURCE] {
        let Some(mut pieces) = source::kept(block, key, place) else { continue };
        for piece in &mut pieces {
            match piece {
                Piece::Link(target) | Piece::Image(target) => {
                    replaced.get(&target.url).into_iter().for_each(|url| target.url.clone_from(url));
                }
                Piece::Html(tag) => *tag = relink(tag),
                _ => {}
            }
        }
        set(block, key, source::written(&pieces, place));
    }
}

/// The decoded path of each local link of some blocks.
pub(super) fn local_paths(blocks: &[Content]) -> impl Iterator<Item = String> {
    let links =
        walk(blocks).flat_map(|(_, block)| block.annotations.iter().map(|span| &span.link).chain([&block.link]));
    links.filter_map(|link| local_path(link)).map(decoded)
}

fn decoded(path: &str) -> String {
    percent_decode_str(path).decode_utf8_lossy().into_owned()
}

/// The path of a link that names neither a scheme, nor a host, nor only a place in its own document.
pub(super) fn local_path(link: &str) -> Option<&str> {
    let path = link.split(['#', '?']).next()?;
    // One letter before the colon is a Windows drive.
    let has_scheme = path.split_once(':').is_some_and(|(scheme, _)| {
        scheme.len() > 1 && scheme.chars().all(|char| char.is_ascii_alphanumeric() || "+-.".contains(char))
    });
    (!path.is_empty() && !path.starts_with("//") && !has_scheme).then_some(path)
}

fn file_name(label: &str, path: &str) -> String {
    let base = path.rsplit(['/', '\\']).next().unwrap_or(path);
    let extension = base.rfind('.').filter(|&dot| dot > 0).map_or("", |dot| &base[dot..]);
    if label.is_empty() || decoded(label) == path {
        base.to_owned()
    } else if label.to_lowercase().ends_with(&extension.to_lowercase()) {
        label.to_owned()
    } else {
        format!("{label}{extension}")
    }
}
