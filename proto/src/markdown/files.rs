//! Links to files beside the Markdown, and their replacement by CIDs.

use cid::Cid;
use percent_encoding::percent_decode_str;

use super::vocabulary::{FILE, LINK, NAME, PARAGRAPH, SIZE, attribute};
use crate::blob::{Annotation, Content};

/// A local file that has been cut into blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LocalFile {
    /// Its root.
    pub cid: Cid,
    /// Its length in bytes.
    pub size: u64,
}

/// Rewrites each link to a local path as `ipfs://<cid>`, in reading order, and stops at the first error.
///
/// `resolve` gets the path percent-decoded, without a query or a fragment, once for each link to it. The path may be
/// absolute or hold `..`: which files a document may take is for the caller to say.
///
/// A `File` block gets its `size`, and a `name` that ends with the file's extension, since apps save it by that name.
/// A link for which `resolve` gives `None` stays as it is, and its `File` block becomes a paragraph.
pub fn local_files<E>(
    blocks: &mut [Content],
    mut resolve: impl FnMut(&str) -> Result<Option<LocalFile>, E>,
) -> Result<(), E> {
    let mut rewrite = |link: &mut String| {
        let Some(path) = local_path(link) else { return Ok(None) };
        let path = percent_decode_str(path).decode_utf8_lossy().into_owned();
        let Some(LocalFile { cid, size }) = resolve(&path)? else { return Ok(None) };
        *link = format!("ipfs://{cid}");
        Ok(Some((path, size)))
    };
    let mut pending: Vec<&mut Content> = blocks.iter_mut().rev().collect();
    while let Some(block) = pending.pop() {
        if let Some((path, size)) = rewrite(&mut block.link)?.filter(|_| block.kind == FILE) {
            let name = file_name(attribute(block, NAME), &path);
            block.attributes.extend([(NAME.to_owned(), name.into()), (SIZE.to_owned(), size.into())]);
        }
        for annotation in &mut block.annotations {
            rewrite(&mut annotation.link)?;
        }
        if block.kind == FILE && local_path(&block.link).is_some() {
            (block.kind, block.text) = (PARAGRAPH.to_owned(), attribute(block, NAME).to_owned());
            block.attributes.remove(NAME);
            let (link, ends) = (std::mem::take(&mut block.link), vec![block.text.chars().count() as i64]);
            block.annotations = vec![Annotation { kind: LINK.to_owned(), link, starts: vec![0], ends }];
        }
        pending.extend(block.children.iter_mut().rev());
    }
    Ok(())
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
    if label.is_empty() || percent_decode_str(label).decode_utf8_lossy() == path {
        base.to_owned()
    } else if label.to_lowercase().ends_with(&extension.to_lowercase()) {
        label.to_owned()
    } else {
        format!("{label}{extension}")
    }
}
