//! Works out which URL a space's home document names as its site.

use scrim_proto::Kind;

use super::Tx;
use crate::{
    Result,
    exclusions::ExclusionIds,
    model::{BlobId, KeyId, Place, Set},
    sql::Sql,
};

/// A row of `sites`, less its space.
#[derive(PartialEq)]
struct Site {
    url: String,
    claim: BlobId,
    through: KeyId,
}

/// What its signer's rights make of a claim.
enum Power {
    /// The signer may write at the root, through this delegate.
    Moves(KeyId),
    /// It may not, so there is no site if this claim wins.
    Lacking,
    /// It may, but is excluded from part of the space, and signed this afterwards. The claim is passed over.
    Barred,
}

impl Tx<'_> {
    pub(super) fn update_site(&mut self, space: KeyId) -> Result<()> {
        let site = self.find_site(space)?;
        let before = self.db.row("SELECT url, claim, through FROM sites WHERE space = ?", [space])?;
        if site == before.map(|(url, claim, through)| Site { url, claim, through }) {
            return Ok(());
        }
        self.db.run("DELETE FROM sites WHERE space = ?", [space])?;
        if let Some(Site { url, claim, through }) = site {
            self.db.run("INSERT INTO sites VALUES (?, ?, ?, ?)", (space, url, claim, through))?;
        }
        // The former site's rights no longer equal those that its allowlist and its sets were made for.
        self.changes.rights = true;
        Ok(())
    }

    fn find_site(&mut self, space: KeyId) -> Result<Option<Site>> {
        // While the home document's records are still flowing, a claim that another ends could seem to win.
        let sql = "SELECT 1 FROM resources r CROSS JOIN labels l ON l.resource = r.id CROSS JOIN pending_records p ON p.label = l.id
                   WHERE r.space = ? AND r.path = '' AND l.type = ?";
        if self.db.any(sql, (space, Kind::Ref.name()))? {
            return Ok(None);
        }
        // The Changes that the home document's heads reach are those with its records. The latest comes first.
        // Another genesis is no part of the document, so nobody could end a claim there by building on it.
        let reached: Vec<(BlobId, KeyId, String)> = self.db.rows(
            "WITH current AS (
                 SELECT l.id FROM resources r JOIN documents d ON d.resource = r.id
                 JOIN labels l ON l.resource = r.id AND l.type = ?2 AND l.series = d.generation
                 WHERE r.space = ?1 AND r.path = '' AND NOT l.void)
             SELECT c.blob, b.signer, c.url FROM site_claims c JOIN blobs b ON b.id = c.blob
             WHERE c.genesis = (
                     SELECT d.genesis FROM resources r JOIN documents d ON d.resource = r.id WHERE r.space = ?1 AND r.path = '')
               AND EXISTS (SELECT 1 FROM blob_visibility v WHERE v.blob = c.blob AND v.label IN current)
             ORDER BY b.ts DESC, c.position DESC, c.actor DESC, b.multihash DESC",
            (space, Kind::Ref.name()),
        )?;
        let mut claims = Vec::new();
        for (claim, signer, url) in reached {
            match self.power(space, claim, signer)? {
                Power::Moves(through) => {
                    claims.push((claim, (!url.is_empty()).then_some(Site { url, claim, through })))
                }
                Power::Lacking => claims.push((claim, None)),
                Power::Barred => {}
            }
        }
        let ended = match claims.len() {
            ..=1 => Set::default(),
            _ => self.ancestors(claims.iter().map(|(claim, _)| *claim).collect())?,
        };
        Ok(claims.into_iter().find(|(claim, _)| !ended.contains(claim)).and_then(|(_, site)| site))
    }

    fn power(&mut self, space: KeyId, claim: BlobId, signer: KeyId) -> Result<Power> {
        let cuts = self.cuts()?;
        let kept = ExclusionIds::keeping(self.db, claim)?;
        let chains = self.chains(signer, Some(space))?;
        let mut able: Vec<_> =
            chains.iter().filter(|chain| chain.holds_at(&Place::home(space), &cuts, &ExclusionIds::NONE)).collect();
        if able.is_empty() {
            return Ok(Power::Lacking);
        }
        able.retain(|chain| !chain.cuts(&cuts, &kept).any(|cut| cut.place.space == space));
        let freest = able.iter().min_by_key(|chain| chain.cuts(&cuts, &ExclusionIds::NONE).count());
        Ok(freest.map_or(Power::Barred, |chain| Power::Moves(chain.through)))
    }

    /// The Changes that some Changes descend from.
    fn ancestors(&self, mut pending: Vec<BlobId>) -> Result<Set<BlobId>> {
        let mut ancestors = Set::default();
        while let Some(change) = pending.pop() {
            let sql = "SELECT target FROM blob_links WHERE source = ? AND type = 'change/dep'";
            pending.extend(self.db.values::<BlobId>(sql, [change])?.into_iter().filter(|&dep| ancestors.insert(dep)));
        }
        Ok(ancestors)
    }
}
