//! Stores the sets of large spaces, and checks them. Commits and the node's own pulls call for this, never a request.

use std::sync::Arc;

use scrim_proto::{
    Resource, Space,
    rbsr::{NextPage, Tally},
};

use super::{
    Kept,
    stored::{Audience, Head, Stored, write_item},
};
use crate::{
    Clock, Depth, Operator, Result, Scope, Standing, Subject, View,
    gate::Rights,
    model::{Place, Set},
    sql::{Key, Sql, read_numbers},
};

/// A space is large once it has this many Refs, comments and grants.
const LARGE: i64 = 2048;
/// A stored set is replaced once it is this many commits or blobs behind, or of another epoch.
const MOST_BEHIND: i64 = 1024;
/// How many pages are written or deleted in one transaction.
const STEP_PAGES: usize = 256;

const AUDIENCES: [Audience; 2] = [Audience::Public, Audience::Members];

fn whole(space: Space) -> Scope {
    Scope::of(Resource::home(space), Depth::Subtree)
}

/// A set, ready to be stored.
struct Draft {
    clock: Clock,
    stored: Stored,
    /// Each page that has no row yet: its index, and its items.
    new_pages: Vec<(usize, Vec<u8>)>,
}

impl View<'_> {
    fn draft(&self, kept: &Kept) -> Result<Draft> {
        let base = self.stored_set(kept.base)?;
        let mut stored = Stored {
            roll: kept.selection.roll(&base.roll),
            lacking: kept.selection.lacking.clone(),
            left_out: kept.selection.left_out.clone(),
            ..Stored::default()
        };
        let mut new_pages = Vec::new();
        self.layered(kept, |set| {
            set.lay_out(|page| match page {
                NextPage::Same(index) => {
                    let (first, items) = base.outline.page(index);
                    stored.outline.push(first.clone(), items);
                    stored.pages.push(base.pages[index]);
                }
                NextPage::New(items) => {
                    let mut bytes = Vec::with_capacity(items.iter().map(|item| 9 + item.cid.len()).sum());
                    items.iter().for_each(|item| write_item(&mut bytes, item));
                    new_pages.push((stored.pages.len(), bytes));
                    stored.outline.push(items[0].clone(), Tally::of(items));
                    stored.pages.push(0);
                }
            })
        })?;
        Ok(Draft { clock: kept.clock.unwrap_or(self.db.clock), stored, new_pages })
    }

    fn is_outdated(&self, head: &Head) -> Result<bool> {
        let Clock { revision, epoch, .. } = self.db.clock;
        if epoch != head.clock.epoch || revision - head.clock.revision >= MOST_BEHIND {
            return Ok(true);
        }
        let sql = "SELECT coalesce(sum(length(blobs)), 0) / 8 FROM journal WHERE revision > ?";
        Ok(self.db.value(sql, [head.clock.revision])? >= Some(MOST_BEHIND))
    }

    /// A stranger's space is stored only if the operator pulls it, since its set may hold much that is not its own.
    fn is_worth_storing(&self, space: Space, is_pulled: bool) -> Result<bool> {
        let found: Option<(i64, Option<Standing>)> = self.db.row(
            "SELECT count(*), max(standing) FROM (
                 SELECT b.standing FROM principals p CROSS JOIN resources r ON r.space = p.id
                 CROSS JOIN blobs b ON b.resource = r.id WHERE p.key = ? LIMIT ?)",
            (space.as_bytes(), LARGE),
        )?;
        Ok(found.is_some_and(|(count, standing)| count == LARGE && (is_pulled || standing > Some(Standing::Foreign))))
    }
}

impl Operator {
    fn view_for(&self, space: Space, audience: Audience) -> Result<View<'_>> {
        let db = self.0.database.snapshot()?;
        let mut rights = Rights::of(&db, &Subject::public())?;
        if let Some(home) = Place::find(&db, &Resource::home(space))?.filter(|_| audience == Audience::Members) {
            rights = rights.with_grant(&home);
        }
        Ok(View::new(&self.0, db, Arc::new(rights)))
    }

    /// The spaces that have stored sets, and those in which anything has changed after a revision.
    #[doc(hidden)]
    pub fn spaces_to_keep(&self, since: i64) -> Result<Vec<Space>> {
        let spaces = self.0.database.snapshot()?.values(
            "SELECT space FROM stored_sets UNION SELECT key FROM principals WHERE id IN (
                 SELECT r.space FROM activity a CROSS JOIN resources r ON r.id = a.resource
                 WHERE a.unsearched IN (0, 1) AND a.revision > ?)",
            [since],
        )?;
        Ok(spaces.into_iter().map(|Key(space)| space).collect())
    }

    /// Stores a space's sets if it is large and has none, or they are outdated.
    #[doc(hidden)]
    pub fn keep_sets(&self, space: Space, is_pulled: bool) -> Result<()> {
        // Whoever is storing already may take long, and a later call does what this one leaves.
        let Some(_storing) = self.0.caches.sets.storing.try_lock() else { return Ok(()) };
        for audience in AUDIENCES {
            let view = self.view_for(space, audience)?;
            match Head::find(&view.db, space, audience)? {
                Some(head) if !view.is_outdated(&head)? => {}
                None if !view.is_worth_storing(space, is_pulled)? => break,
                _ => self.store_set(view, space, audience)?,
            }
        }
        Ok(())
    }

    /// Stores a space's sets now, however small it is.
    #[doc(hidden)]
    pub fn store_sets(&self, space: Space) -> Result<()> {
        let _storing = self.0.caches.sets.storing.lock();
        AUDIENCES.into_iter().try_for_each(|audience| self.store_set(self.view_for(space, audience)?, space, audience))
    }

    /// The pages come first, so the old set stays whole until the new one is. If the index is rebuilt meanwhile, the
    /// journal no longer reaches the new set's revision, and nothing reads it.
    fn store_set(&self, view: View<'_>, space: Space, audience: Audience) -> Result<()> {
        let cache = &self.0.caches.sets;
        let old = Head::find(&view.db, space, audience)?;
        let Draft { clock, mut stored, new_pages } = view.with_set(&whole(space), |kept| view.draft(kept))?;
        let key = (whole(space), view.rights.key);
        drop(view);
        for step in new_pages.chunks(STEP_PAGES) {
            self.0.write_derived(|tx| {
                for (index, items) in step {
                    stored.pages[*index] = tx.db.add("INSERT INTO set_pages (items) VALUES (?)", [items])?;
                }
                Ok(())
            })?;
        }
        self.0.write_derived(|tx| stored.write(tx.db, space, audience, clock))?;
        cache.entries.lock().pop(&key);
        old.into_iter().for_each(|old| cache.rows.forget(old.id));
        self.drop_unused_pages()
    }

    fn drop_unused_pages(&self) -> Result<()> {
        let db = self.0.database.snapshot()?;
        let lists: Vec<Vec<u8>> = db.values("SELECT pages FROM stored_sets", ())?;
        let used: Set<i64> = lists.iter().flat_map(|list| read_numbers(list)).collect();
        let mut unused: Vec<i64> = db.values("SELECT id FROM set_pages", ())?;
        unused.retain(|id| !used.contains(id));
        drop(db);
        unused.chunks(STEP_PAGES).try_for_each(|step| {
            self.0.write_derived(|tx| {
                step.iter().try_for_each(|id| tx.db.run("DELETE FROM set_pages WHERE id = ?", [id]).map(drop))
            })
        })
    }

    /// The spaces with a stored set that is in use, and does not lead to the set that the blobs give.
    pub(crate) fn spaces_with_wrong_sets(&self) -> Result<Vec<Space>> {
        let mut wrong = Vec::new();
        let spaces = self.0.database.snapshot()?.values("SELECT DISTINCT space FROM stored_sets", ())?;
        for Key(space) in spaces {
            for audience in AUDIENCES {
                let view = self.view_for(space, audience)?;
                if let Some(head) = Head::find(&view.db, space, audience)?
                    && view.remembers(head.clock.revision)?
                    && !view.is_right(space, head).unwrap_or(false)
                {
                    wrong.push(space);
                    break;
                }
            }
        }
        Ok(wrong)
    }
}

impl View<'_> {
    fn is_right(&self, space: Space, head: Head) -> Result<bool> {
        let scope = whole(space);
        // The rows are read again, since the cache may hold them as they were.
        let stored = Stored::load(&self.db, head.id)?;
        (0..stored.pages.len()).try_for_each(|index| stored.load_page(&self.db, index).map(drop))?;
        self.core.caches.sets.rows.forget(head.id);
        let Some(kept) = self.derive(&scope, head)? else { return Ok(true) };
        let anew = self.build(&scope)?;
        let digest = |kept: &Kept| -> Result<_> {
            let roll = kept.selection.roll(&self.stored_set(kept.base)?.roll);
            self.layered(kept, |set| Ok((set.open()?, set.total(), roll, kept.selection.lacking.clone())))
        };
        Ok(digest(&kept)? == digest(&anew)?)
    }
}
