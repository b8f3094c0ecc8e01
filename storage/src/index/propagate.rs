//! Starts records at anchors, and carries them across the links that the rules allow.

use rusqlite::{
    Connection, Row, ToSql,
    types::{FromSql, FromSqlError, FromSqlResult, ToSqlOutput, ValueRef},
};
use scrim_proto::{Kind, Visibility};

use super::{
    Tx,
    authority::{Anchor, Rating},
    budget::RECORD_COST,
    verified::{Detail, Signed},
};
use crate::{
    Result, Standing,
    exclusions::ExclusionIds,
    model::{Basis, BlobId, BlobRow, KeyId, LabelId, Origin, Place, ResourceId, found, select_blobs},
    sql::{Sql, Text, meter},
};

/// The order in which labels flow, the highest first. A record is set aside only by one of a higher rank, unless it is
/// barred.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Foreign,
    /// A former member's private label.
    Former,
    Local,
    Barred,
    Member,
}

impl Rank {
    pub(super) const ALL: [Self; 5] = [Self::Foreign, Self::Former, Self::Local, Self::Barred, Self::Member];

    fn of(standing: Standing, weight: Standing, is_barred: bool) -> Self {
        match standing {
            _ if is_barred => Self::Barred,
            Standing::Member => Self::Member,
            Standing::Local => Self::Local,
            Standing::Foreign if weight > standing => Self::Former,
            Standing::Foreign => Self::Foreign,
        }
    }
}

impl ToSql for Rank {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok((*self as i64).into())
    }
}

impl FromSql for Rank {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        let number = value.as_i64()?;
        Self::ALL.into_iter().find(|&rank| rank as i64 == number).ok_or(FromSqlError::OutOfRange(number))
    }
}

/// As much of a label as a flow needs.
#[derive(Clone, Copy)]
pub(super) struct Flow {
    pub(super) label: LabelId,
    pub(super) resource: ResourceId,
    standing: Standing,
    pub(super) weight: Standing,
    pub(super) rank: Rank,
    void: bool,
    /// The space whose home document its anchors are Refs of, if they are.
    pub(super) home_of: Option<KeyId>,
}

/// The columns of [`Flow`], from a table named `l`.
macro_rules! select_flows {
    ($rest:literal) => {
        concat!(
            "SELECT l.id, l.resource, l.standing, l.weight, l.barred != '', l.void,
                    (SELECT space FROM resources WHERE id = l.resource AND path = '' AND l.type = 'Ref') ",
            $rest
        )
    };
}

impl TryFrom<&Row<'_>> for Flow {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        let standing = row.get(2)?;
        let weight = row.get(3)?;
        Ok(Self {
            label: row.get(0)?,
            resource: row.get(1)?,
            standing,
            weight,
            rank: Rank::of(standing, weight, row.get(4)?),
            void: row.get(5)?,
            home_of: row.get(6)?,
        })
    }
}

impl Flow {
    pub(super) fn of(db: &Connection, label: LabelId) -> Result<Self> {
        found(db.row(select_flows!("FROM labels l WHERE l.id = ?"), [label])?)
    }
}

/// A record that a blob is to get, since a blob that links to it has it.
pub(super) struct Pending {
    pub(super) flow: Flow,
    pub(super) row: BlobRow,
}

/// A record on a blob that links to another.
struct Offer {
    flow: Flow,
    source: Kind,
    link: String,
}

impl TryFrom<&Row<'_>> for Offer {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self { flow: row.try_into()?, source: row.get::<_, Text<Kind>>(7)?.0, link: row.get(8)? })
    }
}

impl Tx<'_> {
    /// Gives a blob its own records, which are then to flow. Returns whether it is void.
    pub(super) fn anchor(&mut self, row: &BlobRow, signed: &Signed, resource: ResourceId) -> Result<bool> {
        let (signer, kind) = found(row.signer.zip(row.kind))?;
        let at = found(signed.resource.as_ref())?;
        let space = self.principal_id(at.space())?;
        let (series, audiences) = match &signed.detail {
            Detail::Ref(to) if to.visibility == Visibility::Private => (to.generation, &[space][..]),
            Detail::Ref(to) => (to.generation, &[KeyId::PUBLIC][..]),
            Detail::Comment { visibility: Visibility::Private, .. } => (row.id.0, &[space, signer][..]),
            Detail::Comment { .. } => (row.id.0, &[KeyId::PUBLIC][..]),
            Detail::Profile { agent_of: Some(account) } => (self.principal_id(*account)?.0, &[KeyId::PUBLIC][..]),
            _ => (0, &[KeyId::PUBLIC][..]),
        };
        let (origin, approved): (Origin, i64) =
            found(self.db.row("SELECT origin, approved FROM blocks WHERE id = ?", [row.block])?)?;
        let kept = if self.cuts()?.is_empty() { ExclusionIds::NONE } else { ExclusionIds::keeping(self.db, row.id)? };
        let place = Place { space, path: at.path().to_owned() };
        let anchor = Anchor { signer, kind, place, series, basis: Basis::of(origin, approved), kept };
        let mut is_void = false;
        for &audience in audiences {
            let flow = self.label(&anchor, resource, audience)?;
            self.record(*row, flow, true)?;
            is_void = flow.void;
        }
        Ok(is_void)
    }

    /// An anchor's label for one audience, which is made if there is none.
    fn label(&mut self, anchor: &Anchor, resource: ResourceId, audience: KeyId) -> Result<Flow> {
        let Anchor { signer, kind, series, basis, kept, place } = anchor;
        let home_of = (*kind == Kind::Ref && place.path.is_empty()).then_some(place.space);
        let kind = kind.name();
        let known = self.db.row(
            select_flows!(
                "FROM labels l
                 WHERE resource = ? AND type = ? AND series = ? AND signer = ? AND audience = ? AND basis = ? AND kept = ?"
            ),
            (resource, kind, series, signer, audience, basis, kept),
        )?;
        if let Some(known) = known {
            return Ok(known);
        }
        // The resolver needs the site of a space once the space has something private here.
        self.changes.rights |= audience != KeyId::PUBLIC
            && !self.db.any("SELECT 1 FROM labels WHERE audience = ? AND audience != 0", [audience])?;
        let Rating { standing, writer_path, void, former, barred } = self.rate(anchor, None)?;
        let is_barred = barred != ExclusionIds::NONE;
        if former || is_barred || writer_path.is_some() {
            self.is_any_contestable = Some(true);
        }
        let label = self.db.add(
            "INSERT INTO labels VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (resource, kind, series, signer, audience, basis, kept, standing, writer_path, void, former, barred),
        )?;
        let weight = if former && audience != KeyId::PUBLIC { Standing::Local } else { standing };
        Ok(Flow { label, resource, standing, weight, rank: Rank::of(standing, weight, is_barred), void, home_of })
    }

    /// Plans for a newly indexed blob the records of the blobs that already link to it.
    pub(super) fn inherit(&mut self, row: &BlobRow) -> Result<()> {
        let kind = found(row.kind)?;
        if !self.rules.reach(kind) {
            return Ok(());
        }
        let offers: Vec<Offer> = self.db.rows(
            select_flows!(
                ", s.type, k.type FROM blob_links k JOIN blobs s ON s.id = k.source
                 JOIN blob_visibility v ON v.blob = k.source JOIN labels l ON l.id = v.label WHERE k.target = ?"
            ),
            [row.id],
        )?;
        for Offer { flow, source, link } in offers {
            if self.rules.allow(source, &link, kind) {
                self.plan_record(flow, *row);
            }
        }
        Ok(())
    }

    pub(super) fn plan_record(&mut self, flow: Flow, row: BlobRow) {
        self.backlog.records[flow.rank as usize].push(Pending { flow, row });
    }

    pub(super) fn make_record(&mut self, Pending { flow, row }: Pending) -> Result<()> {
        self.record(row, flow, false)
    }

    /// Puts a record on a blob, unless it is there, and plans it for the blobs that it flows to next.
    fn record(&mut self, mut row: BlobRow, flow: Flow, own: bool) -> Result<()> {
        let Flow { label, resource, standing, weight, .. } = flow;
        self.changes.active.insert(resource);
        let may_contest = self.may_contest(weight)?;
        if may_contest {
            // Another label may have raised it since the record was planned.
            row.standing = BlobRow::get(self.db, row.id)?.standing;
        }
        if row.standing < weight {
            self.raise_standing(&row, weight)?;
        }
        let sql =
            "INSERT INTO blob_visibility VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET own = 1 WHERE ?3 AND NOT own";
        if self.db.run(sql, (row.id, label, own))? == 0 {
            return Ok(());
        }
        if let Some(derived) = &mut self.derived {
            // A document's text is replayed, and stored for search, wherever a Ref puts it.
            let sql = "SELECT size FROM blocks WHERE id = ?";
            let text: Option<u32> =
                if row.kind == Some(Kind::Change) { self.db.value(sql, [row.block])? } else { None };
            *derived += RECORD_COST + u64::from(text.unwrap_or(0));
        }
        self.changes.touched.push(row.id);
        if may_contest {
            self.contest(&row, label)?;
        }
        if standing > Standing::Foreign {
            self.discharge(row.block)?;
        }
        let source = found(row.kind)?;
        if source == Kind::Raw {
            return Ok(());
        }
        let mut targets = self.db.prepare_cached(select_blobs!(
            ", k.type FROM blob_links k JOIN blobs b ON b.id = k.target
             WHERE k.source = ?1 AND b.status = 2 AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE blob = b.id AND label = ?2)"
        ))?;
        meter::counted(&mut targets, |targets| {
            let mut targets = targets.query((row.id, label))?;
            while let Some(link) = targets.next()? {
                let target = BlobRow::try_from(link)?;
                let link = link.get_ref(BlobRow::COLUMNS)?.as_str().unwrap_or_default();
                if target.kind.is_some_and(|kind| self.rules.allow(source, link, kind)) {
                    self.plan_record(flow, target);
                }
            }
            Ok(())
        })
    }

    /// Moves an anchor to the labels that its block now calls for.
    pub(super) fn reanchor(&mut self, row: &BlobRow) -> Result<()> {
        let Some(resource) =
            self.db.value::<Option<ResourceId>>("SELECT resource FROM blobs WHERE id = ?", [row.id])?.flatten()
        else {
            return Ok(());
        };
        // The old label's records go in this transaction, so whatever is to replace or outweigh them must be there.
        if self.rank_put_off()?.is_some() {
            self.clear_backlog()?;
        }
        // The old label and the new one must agree on whether the anchor is void.
        self.update_ratings()?;
        let sql = "UPDATE blob_visibility SET own = 0 WHERE blob = ? AND own RETURNING label";
        self.orphaned.extend(self.db.values::<LabelId>(sql, [row.id])?);
        let signed = found(self.facts_of(row)?)?;
        self.anchor(row, &signed, resource)?;
        self.spread_whole()
    }

    /// Takes a label's records away, and lets them flow again from the anchors that it still has.
    pub(super) fn reflow(&mut self, label: LabelId) -> Result<()> {
        let flow = Flow::of(self.db, label)?;
        self.db.run("DELETE FROM pending_records WHERE label = ?", [label])?;
        let before: Vec<(BlobId, bool)> =
            self.db.rows("DELETE FROM blob_visibility WHERE label = ? RETURNING blob, own", [label])?;
        for &(anchor, _) in before.iter().filter(|(_, own)| *own) {
            self.record(BlobRow::get(self.db, anchor)?, flow, true)?;
        }
        self.spread_whole()?;
        self.db.run(
            "DELETE FROM labels WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE label = ?1)",
            [label],
        )?;
        self.changes.narrowed = true;
        self.withdraw(flow.resource);
        before.into_iter().try_for_each(|(blob, _)| self.reweigh(blob))
    }
}
