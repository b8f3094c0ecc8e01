//! Addresses that have no document, but by which Markdown files and Seed's apps mean a page of the site.

use scrim_proto::Resource;

use super::{
    comments,
    context::{Context, Made},
    embeds, links,
};

/// The path of a document's page, if the visitor has one there.
fn page_at(context: &Context<'_>, resource: &Resource) -> Made<Option<String>> {
    let is_page = context.spaces.shows(resource) && context.view().shown_at(resource)?.is_some();
    Ok(is_page.then(|| context.spaces.path_of(resource)))
}

/// The page that is meant by `/notes.md`, by an app's view such as `/notes/:comments`, or by a comment's own address.
pub(super) fn from(context: &Context<'_>, asked: &Resource) -> Made<Option<String>> {
    if let Some(comment) = embeds::comment_at(context, asked)? {
        let anchor = links::fragment(&comments::anchor(context, &comment)?);
        return Ok(page_at(context, &comment.content.target)?.map(|page| page + &anchor));
    }
    let file = || asked.path().strip_suffix(".md").map(|path| (path, ""));
    let Some((path, view)) = asked.path().split_once("/:").or_else(file) else { return Ok(None) };
    let Ok(resource) = Resource::new(asked.space(), path) else { return Ok(None) };
    let anchor = match view.split_once('/').unwrap_or((view, "")) {
        ("comments" | "discussions", "") => "#:comments".to_owned(),
        ("comments" | "comment" | "discussions", record) => links::fragment(&record.replace('/', ".")),
        _ => String::new(),
    };
    Ok(page_at(context, &resource)?.map(|page| page + &anchor))
}
