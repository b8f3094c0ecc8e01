//! Authorization: the spaces, paths and exclusions of a subject.

use std::{collections::BTreeMap, fmt::Write as _, sync::Arc};

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::{Connection, Row};
use scrim_proto::{Kind, Millis, block::sha256, path_within};

use super::{Channel, Counts, Subject};
use crate::{
    Client, Policy, Result, SITE_STALE_AFTER,
    database::Snapshot,
    exclusions,
    model::{BlobId, KeyId, Label, Place},
    now,
    redirects::Route,
    sql::Sql,
};

const CACHED_SUBJECTS: usize = 4096;
const CACHED_GRANTS: usize = 200_000;

/// Why a subject is a member.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Ground {
    Owner,
    /// The owner's capability, and the one that makes the subject its delegate's agent.
    Delegate {
        capability: BlobId,
        agency: Option<BlobId>,
    },
    Site {
        url: String,
    },
}

/// Membership of a space, at a path and below.
#[derive(Debug, Clone)]
pub(crate) struct Grant {
    pub(crate) path: String,
    /// What the account that this grant passes through is excluded from.
    pub(crate) except: Vec<Place>,
    pub(crate) ground: Ground,
}

/// A space whose site a subject is.
struct SiteRole {
    space: KeyId,
    url: String,
    answered: Millis,
    /// The owner's delegate by which the site was named, and who named it.
    through: KeyId,
    signer: KeyId,
}

impl TryFrom<&Row<'_>> for SiteRole {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            space: row.get(0)?,
            url: row.get(1)?,
            answered: row.get(2)?,
            through: row.get(3)?,
            signer: row.get(4)?,
        })
    }
}

/// What one subject may read, in the index's own ids.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rights {
    pub(crate) grants: BTreeMap<KeyId, Vec<Grant>>,
    pub(crate) hidden: Vec<Place>,
    pub(crate) within: Option<Vec<Place>>,
    pub(crate) channel: Channel,
    /// Only the operator's own reports set this.
    pub(crate) everything: bool,
    pub(crate) link_guard: bool,
    /// Whether anything at all is masked.
    pub(crate) masking: bool,
    /// Equal for rights that open the same labels, so that they share sets.
    pub(crate) key: [u8; 32],
    /// When an exclusion ends or a site's answer goes stale.
    expires: Millis,
}

impl Rights {
    pub(crate) fn of(db: &Connection, subject: &Subject) -> Result<Self> {
        let sql =
            "SELECT s.space, s.url, a.answered, s.through, claim.signer FROM site_answers a JOIN sites s USING (url)
                   JOIN blobs claim ON claim.id = s.claim WHERE a.peer = ? AND a.answered > ?";
        Self::with_sites(db, subject, db.rows(sql, (&subject.peer, now() - SITE_STALE_AFTER))?)
    }

    /// Those of whoever answers at a URL, whether or not it has been asked yet.
    pub(crate) fn of_site(db: &Connection, url: &str) -> Result<Self> {
        let sql =
            "SELECT s.space, s.url, ?, s.through, claim.signer FROM sites s JOIN blobs claim ON claim.id = s.claim
                   WHERE s.url = ?";
        Self::with_sites(db, &Subject::public(), db.rows(sql, (now(), url))?)
    }

    fn with_sites(db: &Connection, subject: &Subject, sites: Vec<SiteRole>) -> Result<Self> {
        let mut rights = Self {
            channel: subject.channel,
            link_guard: Policy::read(db)?.link_guard,
            masking: db.any("SELECT 1 FROM masked_blobs UNION ALL SELECT 1 FROM masked_resources", ())?,
            expires: Millis::MAX,
            ..Self::default()
        };
        if let Some(within) = &subject.within {
            rights.within =
                Some(within.iter().filter_map(|top| Place::find(db, top).transpose()).collect::<Result<_>>()?);
        }
        let mut barred: BTreeMap<KeyId, Vec<Place>> = BTreeMap::new();
        for exclusion in exclusions::in_force(db)? {
            let Some(place) = Place::find(db, &exclusion.resource)? else { continue };
            rights.expires = rights.expires.min(exclusion.until.unwrap_or(Millis::MAX));
            if let Client::Account(account) = &exclusion.client
                && let Some(id) = KeyId::find(db, account)?
            {
                barred.entry(id).or_default().push(place.clone());
            }
            rights.hidden.extend(subject.is(&exclusion.client).then_some(place));
        }
        let mut grant = |space, path, through: &[KeyId], ground| {
            let except = through.iter().filter_map(|account| barred.get(account)).flatten().cloned().collect();
            rights.grants.entry(space).or_default().push(Grant { path, except, ground });
        };
        for account in &subject.accounts {
            let Some(account) = KeyId::find(db, account)? else { continue };
            grant(account, String::new(), &[], Ground::Owner);
            let sql = "SELECT space, path, through, capability, agency FROM members WHERE account = ?";
            for (space, path, through, capability, agency) in db.rows(sql, [account])? {
                grant(space, path, &[through, space], Ground::Delegate { capability, agency });
            }
        }
        for SiteRole { space, url, answered, through, signer } in sites {
            grant(space, String::new(), &[space, through, signer], Ground::Site { url });
            rights.expires = rights.expires.min(answered.saturating_add(SITE_STALE_AFTER));
        }
        Ok(rights.keyed())
    }

    /// The same subject, less all its memberships.
    pub(crate) fn as_outsider(&self) -> Self {
        Self { grants: BTreeMap::new(), hidden: self.hidden.clone(), within: self.within.clone(), ..*self }.keyed()
    }

    /// A member of one space at one path, with no exclusions.
    pub(crate) fn with_grant(&self, place: &Place) -> Self {
        let grant = Grant { path: place.path.clone(), except: Vec::new(), ground: Ground::Owner };
        Self { grants: [(place.space, vec![grant])].into(), ..self.clone() }.keyed()
    }

    pub(crate) fn keyed(mut self) -> Self {
        let mut text = format!("{:?}", (&self.hidden, &self.within, self.channel, self.everything, self.link_guard));
        for (space, grants) in &self.grants {
            grants.iter().for_each(|grant| _ = write!(text, "{:?}", (space.0, &grant.path, &grant.except)));
        }
        self.key = sha256(text.as_bytes());
        self
    }

    /// Whether a resource exists for this subject at all.
    pub(crate) fn knows(&self, place: &Place) -> bool {
        !self.hidden.iter().any(|hidden| hidden.encloses(place))
            && self.within.as_ref().is_none_or(|within| within.iter().any(|top| top.contains(place)))
    }

    /// The grant that opens what is private to `audience` and lies at `place`.
    ///
    /// A private comment is also for its author's space. There it counts as lying at the root, so only a right to the
    /// root opens it, and an exclusion from the root closes it.
    pub(crate) fn grant_for(&self, audience: KeyId, place: &Place) -> Option<&Grant> {
        let grants = self.grants.get(&audience)?;
        let root = Place::home(audience);
        let within = if audience == place.space { place } else { &root };
        if audience != place.space && self.hidden.contains(&root) {
            return None;
        }
        grants.iter().find(|grant| {
            path_within(&within.path, &grant.path)
                && !grant.except.iter().any(|except| except.encloses(place) || except.encloses(within))
        })
    }

    /// Whether a record with this label is for this subject, if it counts.
    pub(crate) fn opens(&self, db: &Connection, label: &Label) -> Result<bool> {
        Ok(match label.audience {
            _ if label.void => false,
            _ if self.everything => true,
            _ if !self.knows(&label.place) => false,
            KeyId::PUBLIC => {
                self.channel == Channel::Peers
                    || self.grant_for(label.place.space, &label.place).is_some()
                    || label.is_live(db, |place| self.knows(place))?
            }
            audience => self.grant_for(audience, &label.place).is_some(),
        })
    }

    fn weight(&self) -> usize {
        self.grants.values().map(Vec::len).sum::<usize>() + self.hidden.len()
    }
}

impl Label {
    /// Whether the web shows it to a non-member, for whom the resources that `knows` allows exist.
    pub(crate) fn is_live(&self, db: &Connection, knows: impl Fn(&Place) -> bool) -> Result<bool> {
        let is_current = db.any("SELECT 1 FROM live_labels WHERE id = ?", [self.id])?;
        if !is_current || self.kind != Kind::Comment {
            return Ok(is_current);
        }
        let route = Route::public(db, self.resource, knows)?;
        route.document().map_or(Ok(false), |document| document.has_version_of(db, BlobId(self.series), false))
    }
}

struct Entries {
    /// The clock's `rights` that every entry was worked out at.
    stamp: i64,
    subjects: LruCache<Subject, Arc<Rights>>,
    weight: usize,
}

pub(super) struct Cache {
    entries: Mutex<Entries>,
    pub(super) counts: Counts,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            entries: Mutex::new(Entries { stamp: 0, subjects: LruCache::unbounded(), weight: 0 }),
            counts: Counts::default(),
        }
    }
}

impl Cache {
    pub(super) fn get(&self, db: &Snapshot<'_>, subject: &Subject) -> Result<Arc<Rights>> {
        let cached = {
            let mut entries = self.entries.lock();
            let current = entries.stamp == db.clock.rights;
            entries.subjects.get(subject).filter(|rights| current && rights.expires > now()).cloned()
        };
        self.counts.note(cached.is_some());
        if let Some(rights) = cached {
            return Ok(rights);
        }
        let rights = Arc::new(Rights::of(db, subject)?);
        let mut entries = self.entries.lock();
        if entries.stamp != db.clock.rights {
            *entries = Entries { stamp: db.clock.rights, subjects: LruCache::unbounded(), weight: 0 };
        }
        entries.weight += rights.weight();
        entries.weight -= entries.subjects.put(subject.clone(), rights.clone()).map_or(0, |old| old.weight());
        while entries.subjects.len() > CACHED_SUBJECTS || entries.weight > CACHED_GRANTS {
            entries.weight -= entries.subjects.pop_lru().map_or(0, |(_, old)| old.weight());
        }
        Ok(rights)
    }
}
