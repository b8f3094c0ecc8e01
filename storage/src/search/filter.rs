//! A view as a condition inside a query on entries.

use rusqlite::{Connection, Params, functions::FunctionFlags};

use super::{
    VERSION,
    render::{self, AUTHOR, MEMBER, OPERATOR, OUTSIDER, Readers, Renderer},
};
use crate::{
    Error, Result, View,
    gate::Rights,
    model::{KeyId, Map, Place, ResourceId, Set},
    sql::Sql,
};

/// The most resources in doubt that one query confirms. The rest are left out until the next update.
const MAX_CONFIRMED: usize = 1000;

/// Whether the entry `e` is for the view that [`install`] was last given on this connection.
pub(super) const SHOWN: &str = "shown(e.id, e.readers, e.resource IN search_doubts, e.space, e.address, e.author)";

/// The entries `e` of the document at an address, without a look at its comments.
pub(super) const DOCUMENT_AT: &str =
    "FROM search_entries e INDEXED BY search_entries_by_address WHERE e.comment IS NULL AND e.address = ?";

/// Which kind of reader a subject is for an entry; none if the resource does not exist for it.
pub(super) fn reader(rights: &Rights, space: KeyId, address: &str, author: Option<KeyId>) -> Readers {
    let path = address.strip_prefix("hm://").and_then(|rest| rest.find('/').map(|slash| &rest[slash..]));
    reader_at(rights, &Place { space, path: path.unwrap_or_default().to_owned() }, author)
}

pub(super) fn reader_at(rights: &Rights, place: &Place, author: Option<KeyId>) -> Readers {
    match author {
        _ if rights.everything => OPERATOR,
        _ if !rights.knows(place) => 0,
        _ if rights.grant_for(place.space, place).is_some() => MEMBER,
        Some(author) if rights.grant_for(author, place).is_some() => AUTHOR,
        _ => OUTSIDER,
    }
}

/// Makes [`SHOWN`] stand for this view, in queries whose `FROM` and `WHERE` are `selection`, or narrower.
pub(super) fn install<'a>(view: View<'a>, selection: &str, params: impl Params) -> Result<View<'a>> {
    if view.db.any("SELECT 1 FROM search_state WHERE version != ?", [VERSION])? {
        return Err(Error::Database(
            "another version of Scrim made the search index, and it is not updated yet".into(),
        ));
    }
    let mut confirmed = Map::default();
    let view = if view.db.any("SELECT 1 FROM search_doubts", ())? {
        define(&view, |_| Readers::MAX)?;
        let sql =
            format!("SELECT DISTINCT e.resource {selection} AND e.resource IN search_doubts LIMIT {MAX_CONFIRMED}");
        let mut doubted: Set<ResourceId> = view.db.values(&sql, params)?.into_iter().collect();
        // A redirect can show an entry from outside the selection.
        let sql = "SELECT resource FROM search_doubts s WHERE EXISTS (SELECT 1 FROM documents WHERE redirect = s.resource) LIMIT ?";
        doubted.extend(view.db.values::<ResourceId>(sql, [MAX_CONFIRMED as u32])?);
        let mut renderer = Renderer::new(view)?;
        for resource in doubted {
            let (now, db) = (renderer.render(resource)?, renderer.db()?);
            for (id, source, _) in render::stored(db, resource)? {
                confirmed.insert(id, now.confirm(db, &source)?);
            }
        }
        renderer.finish()?
    } else {
        view
    };
    define(&view, move |id| confirmed.get(&id).copied().unwrap_or(0))?;
    Ok(view)
}

/// `confirmed` says for whom an entry that is in doubt still holds.
fn define(view: &View<'_>, confirmed: impl Fn(i64) -> Readers + Send + 'static) -> Result<()> {
    let (db, rights): (&Connection, _) = (&view.db, view.rights.clone());
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DIRECTONLY;
    Ok(db.create_scalar_function("shown", 6, flags, move |row| {
        let readers = row.get::<Readers>(1)? & if row.get(2)? { confirmed(row.get(0)?) } else { Readers::MAX };
        Ok(readers & reader(&rights, row.get(3)?, row.get_raw(4).as_str()?, row.get(5)?) != 0)
    })?)
}
