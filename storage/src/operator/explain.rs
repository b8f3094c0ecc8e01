//! `why`: the gate's decision for one blob and one subject, with the links and grants behind it.

use std::{collections::VecDeque, sync::Arc};

use scrim_proto::{Cid, Kind, Resource, Space};
use serde::Serialize;

use crate::{
    BlobInfo, Channel, Operator, Result, Standing, Status, Subject, View,
    gate::{Ground, Rights, Verdict},
    index::Rules,
    masks::as_text,
    model::{BlobId, BlobRow, KeyId, Label, Map, found},
    sql::Sql,
};

/// The most records that an explanation lists.
const MAX_RECORDS: usize = 50;

/// Why a subject may or may not read a blob.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The blob.
    pub blob: BlobInfo,
    /// The gate's own answer.
    pub allowed: bool,
    /// The reason, as a sentence.
    pub reason: String,
    /// The blob's records. The first is the one that the reason speaks of.
    pub records: Vec<RecordInfo>,
    /// The capabilities that make the subject a member, the owner's first.
    pub grants: Vec<Cid>,
}

/// One visibility record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecordInfo {
    /// The space whose members it is for, or `None` for the public.
    pub audience: Option<Space>,
    /// Where its anchor is.
    pub resource: Resource,
    /// How far its anchor is trusted.
    pub standing: Standing,
    /// Whether the link guard sets it aside.
    pub set_aside: bool,
    /// Whether its anchor is void, so that it opens nothing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub void: bool,
    /// Whether the web may show it to the public.
    pub live: bool,
    /// The links by which it came, from its anchor to the blob.
    pub chain: Vec<Step>,
}

/// One blob on the way from an anchor.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// The blob.
    #[serde(serialize_with = "as_text")]
    pub cid: Cid,
    /// What it is.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// The type of the link that leads to it; none for the anchor.
    pub link: Option<String>,
}

impl Operator {
    /// Explains the gate's decision.
    pub fn explain(&self, cid: &Cid, subject: &Subject) -> Result<Explanation> {
        let all = self.view_with(|_| {})?;
        let blob = all.info_of(cid)?;
        let rights = Rights::of(&all.db, subject)?;
        let view = View::new(&self.0, all.db, Arc::new(rights));
        let Some(row) = BlobRow::find(&view.db, cid)?.filter(|row| row.status == Status::Indexed) else {
            let needs: Vec<String> = blob.waits_for.iter().map(ToString::to_string).collect();
            let reason = match blob.status {
                Status::Waiting => format!("it waits for {}", needs.join(" and ")),
                Status::Invalid => format!("it is invalid: {}", blob.problem.as_deref().unwrap_or_default()),
                _ => "it is not held here".into(),
            };
            return Ok(Explanation { blob, allowed: false, reason, records: Vec::new(), grants: Vec::new() });
        };
        let verdict = view.verdict(&row)?;
        let mut ranked = Vec::new();
        for (label, counts) in view.records(&row)? {
            let opened = view.opened(label.id)?;
            let rank = (
                opened.is_none(),
                label.void,
                !counts,
                opened.is_some_and(|opened| opened.is_masked()),
                label.audience != KeyId::PUBLIC,
            );
            ranked.push(((rank, label.place.resource(&view.db)?), label, counts));
        }
        ranked.sort_by(|a, b| a.0.cmp(&b.0));
        let rules = Rules::read(&view.db)?;
        let records =
            ranked.iter().take(MAX_RECORDS).map(|(_, label, counts)| view.record_info(&row, label, *counts, &rules));
        let records = records.collect::<Result<Vec<_>>>()?;
        let mut grants = Vec::new();
        let reason = match (ranked.first().zip(records.first()), &verdict) {
            (None, _) => {
                "it has no visibility record: no indexed Ref, Comment or Profile reaches it, so it is for nobody".into()
            }
            (_, Verdict::Masked(masks)) => {
                let masks: Vec<String> =
                    masks.iter().map(|mask| format!("{} ({})", mask.id, mask.state.name())).collect();
                format!("it is masked by request {}", masks.join(" and "))
            }
            (Some(((_, label, _), record)), _) => view.reason(&row, label, record, &mut grants)?,
        };
        Ok(Explanation { blob, allowed: verdict == Verdict::Open, reason, records, grants })
    }
}

impl View<'_> {
    fn record_info(&self, row: &BlobRow, label: &Label, counts: bool, rules: &Rules) -> Result<RecordInfo> {
        Ok(RecordInfo {
            audience: (label.audience != KeyId::PUBLIC).then(|| label.audience.principal(&self.db)).transpose()?,
            resource: label.place.resource(&self.db)?,
            standing: label.standing,
            set_aside: !counts && !label.void,
            void: label.void,
            live: label.is_live(&self.db, |place| self.rights.knows(place))?,
            chain: self.chain(row, label, rules)?,
        })
    }

    /// A shortest chain of links by which the label came. Ties go to the lowest hash, so arrival order does not show.
    fn chain(&self, row: &BlobRow, label: &Label, rules: &Rules) -> Result<Vec<Step>> {
        let db = &self.db;
        let mut onward: Map<BlobId, (String, BlobId)> = Map::default();
        let mut pending = VecDeque::from([row.id]);
        while let Some(id) = pending.pop_front() {
            if db.any("SELECT 1 FROM blob_visibility WHERE blob = ? AND label = ? AND own", (id, label.id))? {
                let steps = std::iter::successors(Some((None, id)), |(_, id)| {
                    onward.get(id).map(|(link, next)| (Some(link.clone()), *next))
                });
                return steps
                    .map(|(link, id)| Ok(Step { cid: id.cid(db)?, kind: found(BlobRow::get(db, id)?.kind)?, link }))
                    .collect();
            }
            let kind = found(BlobRow::get(db, id)?.kind)?;
            let sources: Vec<(BlobId, crate::sql::Text<Kind>, String)> = db.rows(
                "SELECT b.id, b.type, k.type FROM blob_links k JOIN blob_visibility v ON v.blob = k.source AND v.label = ?
                 JOIN blobs b ON b.id = k.source WHERE k.target = ? ORDER BY b.multihash, k.type",
                (label.id, id),
            )?;
            for (source, source_kind, link) in sources {
                if rules.allow(source_kind.0, &link, kind) && !onward.contains_key(&source) {
                    onward.insert(source, (link, id));
                    pending.push_back(source);
                }
            }
        }
        Ok(Vec::new())
    }

    fn reason(&self, row: &BlobRow, label: &Label, record: &RecordInfo, grants: &mut Vec<Cid>) -> Result<String> {
        let RecordInfo { resource, audience, .. } = record;
        let origin =
            format!("a {} {} on {resource}", if audience.is_some() { "private" } else { "public" }, label.kind);
        let space = audience.unwrap_or(resource.space());
        let grant =
            self.rights.grant_for(if audience.is_some() { label.audience } else { label.place.space }, &label.place);
        if !self.rights.knows(&label.place) {
            return Ok(format!("it comes from {origin}, and the subject is excluded from that resource"));
        }
        if label.void {
            let signer = label.signer.principal(&self.db)?;
            return Ok(format!(
                "it comes from {origin}, which is void: the grant of its signer {signer} is revoked, or excluded there"
            ));
        }
        if record.set_aside && self.opened(label.id)?.is_some() {
            let anchor = record.chain.first().map(|step| step.cid.to_string()).unwrap_or_default();
            let higher = if label.standing >= row.standing {
                "its signer is excluded from another resource that reaches it"
            } else if row.standing == Standing::Member {
                "a member's anchor reaches it too"
            } else {
                "it was stored here, or a more trusted anchor or a former member's private one reaches it"
            };
            return Ok(format!(
                "the link guard set aside the record from {origin}, because {higher}; `scrim approve {anchor}` would make it count"
            ));
        }
        if audience.is_none() && (record.live || self.rights.channel == Channel::Peers) {
            return Ok(format!("it is public through {origin}"));
        }
        let state = if audience.is_some() {
            format!("it is private to {space} through {origin}")
        } else {
            format!("{origin} reaches it but is no longer live")
        };
        Ok(match grant.map(|grant| (&grant.ground, &grant.path)) {
            Some((Ground::Owner, _)) => format!("{state}, and the subject owns that space"),
            Some((Ground::Site { url }, _)) => {
                format!("{state}, and the subject is the peer that its site {url} names")
            }
            Some((Ground::Delegate { capability, agency }, path)) => {
                *grants =
                    [capability].into_iter().chain(agency).map(|blob| blob.cid(&self.db)).collect::<Result<_>>()?;
                let scope = if path.is_empty() { "at its root".into() } else { format!("at {path}") };
                match &grants[..] {
                    [capability, agency] => format!(
                        "{state}, and {agency} makes the subject an agent of one whom {capability} lets write {scope}"
                    ),
                    _ => format!("{state}, and the capability {} lets the subject write {scope}", grants[0]),
                }
            }
            None => match self.rights.grants.get(&label.audience) {
                Some(grants)
                    if grants.iter().any(|grant| {
                        grant.path.is_empty() || grant.except.iter().any(|except| except.encloses(&label.place))
                    }) =>
                {
                    format!("{state}, and the subject's right comes through an account that is excluded from it")
                }
                Some(grants) => {
                    let paths: Vec<&str> = grants.iter().map(|grant| grant.path.as_str()).collect();
                    format!("{state}, and the subject's capabilities there cover only {}", paths.join(", "))
                }
                None => {
                    format!(
                        "{state}, and the subject is not that space's owner or site, and has no capability in it that is in force"
                    )
                }
            },
        })
    }
}
