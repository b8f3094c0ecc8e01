//! The spaces whose private blobs the link guard does not protect here.

use rusqlite::Connection;
use scrim_proto::Space;

use super::Operator;
use crate::{
    Policy, Result, Standing,
    model::KeyId,
    sql::{Key, Sql},
};

/// A space that has private blobs on this node and is no home space, so that anyone's link to one publishes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unguarded {
    /// The space.
    pub space: Space,
    /// How many of them a public link by someone outside the space reaches already.
    pub linked_by_outsiders: u64,
}

impl Operator {
    /// The unguarded spaces, without the counts, which take long.
    #[doc(hidden)]
    pub fn unguarded_spaces(&self) -> Result<Vec<Space>> {
        Ok(unguarded_in(&*self.0.database.snapshot()?)?.into_iter().map(|(_, Key(space))| space).collect())
    }

    /// The unguarded spaces, those with the most such links first. With the guard off, home spaces are among them.
    pub fn unguarded(&self) -> Result<Vec<Unguarded>> {
        let db = self.0.database.snapshot()?;
        let mut unguarded = Vec::new();
        for (id, Key(space)) in unguarded_in(&db)? {
            let linked: Option<i64> = db.value(
                "SELECT count(DISTINCT v.blob) FROM labels private JOIN blob_visibility v ON v.label = private.id
                 JOIN blob_visibility w ON w.blob = v.blob JOIN labels public ON public.id = w.label
                 WHERE private.audience = ?1 AND private.audience != 0 AND public.audience = 0 AND public.signer != ?1
                   AND NOT public.void AND public.signer NOT IN (SELECT account FROM members WHERE space = ?1)",
                [id],
            )?;
            unguarded.push(Unguarded { space, linked_by_outsiders: linked.unwrap_or(0).unsigned_abs() });
        }
        unguarded.sort_by_key(|found| (std::cmp::Reverse(found.linked_by_outsiders), found.space));
        Ok(unguarded)
    }
}

/// What the operator stored has a standing of its own, and so is guarded against outsiders in any space.
fn unguarded_in(db: &Connection) -> Result<Vec<(KeyId, Key)>> {
    db.rows(
        "SELECT DISTINCT p.id, p.key FROM labels l JOIN resources r ON r.id = l.resource JOIN principals p ON p.id = l.audience
         WHERE l.audience != 0 AND l.audience = r.space
         AND (NOT ? OR l.standing = ? AND p.key NOT IN (SELECT space FROM homes)) ORDER BY p.id",
        (Policy::read(db)?.link_guard, Standing::Foreign),
    )
}
