//! `Search`. Every `searchType` is by keyword.

use scrim_proto::block::parse_cid;
use scrim_storage::{Among, Concealed, Hit, HitKind, View};
use serde_json::{Value, json};

use super::{
    parameters::Parameters,
    shapes::{self, Reply},
};
use crate::{http::Failure, reading::Viewer};

const DEFAULT_RESULTS: usize = 50;

pub(super) async fn search(viewer: &Viewer, parameters: &Parameters, concealed: Concealed) -> Result<Reply, Failure> {
    let query = parameters.text("query").unwrap_or_default().to_owned();
    let mut among = Among::default();
    among.space = parameters.optional("accountUid")?;
    among.titles = parameters.optional("includeBody")? != Some(true);
    let hits = viewer.search_among(&query, among, parameters.paging(DEFAULT_RESULTS, concealed)?).await?;
    let shape = move |view: View<'_>| {
        let entities = hits.results.iter().map(|hit| entity(&view, hit, &query)).collect::<Result<Value, _>>()?;
        Ok(json!({"searchQuery": query, "nextPageToken": hits.next.unwrap_or_default(), "entities": entities}))
    };
    Ok(viewer.view(shape).await?.into())
}

/// Its `title` is the text that matches, and then the document's own title is its one parent.
fn entity(view: &View<'_>, hit: &Hit, query: &str) -> scrim_storage::Result<Value> {
    let is_comment = hit.kind == HitKind::Comment;
    let snippet = hit.snippet.as_ref().filter(|_| is_comment || !hit.title_has(query));
    let mut entity = json!({
        "id": shapes::id_at(&hit.resource, hit.version.as_deref().unwrap_or_default(), true),
        "type": if is_comment { "comment" } else { "document" },
        "title": snippet.unwrap_or(&hit.title),
        "icon": "",
        "parentNames": snippet.map(|_| &hit.title).as_slice(),
        "searchQuery": query,
    });
    if let Some(cid) = hit.comment.as_deref().and_then(|cid| parse_cid(cid).ok())
        && let Some(comment) = view.comment_head(&cid)?
    {
        entity["commentId"] = comment.record.to_string().into();
    }
    Ok(entity)
}
