//! Which signed path a typed one means.
//!
//! `é` is one code point or two, and nobody sees which they type. Signed paths stay apart, as on every other node, so a
//! grant opens only the spelling that it names. What a person types is taken to a signed spelling here, by what their
//! own view holds. Masks and exclusions need no such choice: they close every spelling.

use scrim_proto::{Resource, text::nfc};

use super::View;
use crate::{
    Result,
    model::{KeyId, Place, ResourceId, found},
    sql::Sql,
};

/// How many of a path's first segments can lend their spelling to what lies below them.
const MAX_TOPS: usize = 16;

impl View<'_> {
    /// The resource that a person means by this one, among those whose paths have the same NFC form.
    ///
    /// That is the document which the subject sees there, and of several the one spelled as given. Failing that, the path
    /// starts as the nearest document or grant above it does, and the rest is in NFC.
    pub fn spelled(&self, typed: &Resource) -> Result<Resource> {
        let path = self.signed_path(typed)?.unwrap_or_else(|| nfc(typed.path()).into_owned());
        Ok(Resource::new(typed.space(), &path).unwrap_or_else(|_| typed.clone()))
    }

    /// The same for a read, where a path that leads to no document stays as it is, and may still have comments.
    pub(crate) fn to_read(&self, typed: &Resource) -> Result<Resource> {
        let signed = self.signed_path(typed)?.and_then(|path| Resource::new(typed.space(), &path).ok());
        Ok(signed.unwrap_or_else(|| typed.clone()))
    }

    fn signed_path(&self, typed: &Resource) -> Result<Option<String>> {
        let Some(space) = KeyId::find(&self.db, &typed.space())? else { return Ok(None) };
        let folded = nfc(typed.path());
        let has_twins = || self.db.any("SELECT 1 FROM resources WHERE space = ? AND folded IS NOT NULL", [space]);
        if folded.is_empty() || folded == typed.path() && !has_twins()? {
            return Ok(None);
        }
        let mut ends: Vec<usize> = folded.match_indices('/').skip(1).take(MAX_TOPS).map(|(end, _)| end).collect();
        ends.push(folded.len());
        for &end in ends.iter().rev() {
            let top = Place { space, path: folded[..end].to_owned() };
            let signed = match self.document_spelling(&top, typed.path())? {
                None => self.grant_spelling(&top),
                signed => signed,
            };
            if let Some(signed) = signed.map_or_else(|| self.branch_spelling(&top), |signed| Ok(Some(signed)))? {
                return Ok(Some(signed + &folded[end..]));
            }
        }
        Ok(None)
    }

    /// A deleted document counts only for a member, and after any that is not deleted.
    fn document_spelling(&self, top: &Place, typed: &str) -> Result<Option<String>> {
        let sql = "SELECT id, path FROM resources r CROSS JOIN documents d ON d.resource = r.id WHERE space = ?1 AND path = ?2
                   UNION ALL
                   SELECT id, path FROM resources r CROSS JOIN documents d ON d.resource = r.id WHERE space = ?1 AND folded = ?2";
        let mut seen = Vec::new();
        for (id, path) in self.db.rows::<(ResourceId, String)>(sql, (top.space, &top.path))? {
            let place = Place { space: top.space, path };
            let is_gone = self.rights.route(&self.db, id)?.document().is_none();
            if !is_gone || self.rights.knows(&place) && self.rights.reads_private_at(&place) {
                seen.push((is_gone, !scrim_proto::path_within(typed, &place.path), place.path != top.path, place.path));
            }
        }
        Ok(seen.into_iter().min().map(|(.., path)| path))
    }

    fn grant_spelling(&self, top: &Place) -> Option<String> {
        let paths = self.rights.grants.get(&top.space)?.iter().map(|grant| &grant.path);
        paths.filter(|path| nfc(path) == top.path).min_by_key(|&path| (*path != top.path, path)).cloned()
    }

    /// The spelling of a path that has documents only below it.
    fn branch_spelling(&self, top: &Place) -> Result<Option<String>> {
        // `0` follows `/`.
        for sql in [
            "SELECT id, path FROM resources r CROSS JOIN documents d ON d.resource = r.id
             WHERE space = ?1 AND path > ?2 || '/' AND path < ?2 || '0' ORDER BY path",
            "SELECT id, path FROM resources r CROSS JOIN documents d ON d.resource = r.id
             WHERE space = ?1 AND folded > ?2 || '/' AND folded < ?2 || '0' ORDER BY folded, path",
        ] {
            let mut select = self.db.prepare_cached(sql)?;
            let mut below = select.query((top.space, &top.path))?;
            while let Some(row) = below.next()? {
                if self.rights.route(&self.db, row.get(0)?)?.document().is_some() {
                    let path: String = row.get(1)?;
                    let (end, _) = found(path.match_indices('/').nth(top.path.matches('/').count()))?;
                    return Ok(Some(path[..end].to_owned()));
                }
            }
        }
        Ok(None)
    }
}
