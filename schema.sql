-- Scrim's index: every blob held, and who may read it.
--
-- Part 1 is what the node was given: bytes, where they came from, and the operator's decisions.
-- Part 2 is the visibility rules.
-- Part 3 is worked out from the first two, and is the same for any order of arrival. `scrim reindex` rebuilds it.
--
-- Times are Unix milliseconds. `PRAGMA user_version` is the version of this schema. An older database is brought up to
-- it by the steps in storage/migrations, for parts 1 and 2, and by making part 3 anew.

------------------------------------------------------------------------------------------------------------------------
-- 1. What the node was given

-- The bytes of each blob, in order of arrival.
CREATE TABLE blocks (
    id       INTEGER PRIMARY KEY,
    blob     INTEGER NOT NULL,           -- blobs.id
    origin   INTEGER NOT NULL,           -- 1 from a peer; 2 uploaded by a member over HTTP; 3 stored by the operator.
    -- 1 if the operator gave this anchor a member's standing. -1 if it has no standing until then, which only the step
    -- from version 1 sets.
    approved INTEGER NOT NULL DEFAULT 0,
    sender   INTEGER,                    -- senders.id, while it counts against a quota.
    charge   INTEGER NOT NULL DEFAULT 0, -- How many bytes it counts for.
    received INTEGER NOT NULL,
    size     INTEGER NOT NULL,
    -- The bytes are in `data`, or in a pack at an offset, or, with neither, in the object store.
    -- Only a large block that can have no links is ever outside `data`, so the index rebuilds from this file alone.
    pack     INTEGER,
    offset   INTEGER,
    data     BLOB
) STRICT;
CREATE INDEX blocks_by_pack ON blocks (pack) WHERE data IS NULL;

-- The append-only files that hold large blocks. A pack is synced before the commit that raises its size.
CREATE TABLE packs (
    id   INTEGER PRIMARY KEY AUTOINCREMENT,
    size INTEGER NOT NULL
) STRICT;

-- One row for each process that has committed. A row and a count name a state of the index, so the file `stamp` or a
-- backup can be placed: this index has been in that state, or it is older, or another node's.
CREATE TABLE history (
    id      INTEGER PRIMARY KEY,
    token   INTEGER NOT NULL,            -- Random, so that two copies that each went on differ.
    commits INTEGER NOT NULL             -- Search updates do not count. A repair that loses something sets it to 0.
) STRICT;

-- The blocks that a repair found damaged. One that comes again gets back its origin. The node does not serve while
-- there is a row, since any blob may be what keeps another closed.
CREATE TABLE lost_blocks (
    multihash BLOB    NOT NULL,
    codec     INTEGER NOT NULL,
    origin    INTEGER NOT NULL,          -- This and the next five are as in `blocks`.
    approved  INTEGER NOT NULL,
    received  INTEGER NOT NULL,
    size      INTEGER NOT NULL,
    pack      INTEGER,
    offset    INTEGER,
    resource  TEXT,                      -- One that it was part of, to ask others for.
    PRIMARY KEY (multihash, codec)
) STRICT, WITHOUT ROWID;

-- The shares of the quota: how many bytes the pushed blobs count for that no member vouches for. Each such block counts
-- in its sender's row, in that of the sender's address, and in the row `*`.
CREATE TABLE senders (
    id      INTEGER PRIMARY KEY,
    name    TEXT    NOT NULL UNIQUE,     -- A peer id, an account that uploads, `http:` and an address, an address, or `*`.
    charged INTEGER NOT NULL DEFAULT 0,
    address TEXT                         -- The name of the address that it first sent from.
) STRICT;

-- The spaces whose members this node trusts. Nothing that arrives from the network adds a row.
CREATE TABLE homes (
    space  BLOB NOT NULL,
    reason TEXT NOT NULL CHECK (reason IN ('key', 'host', 'join')),
    PRIMARY KEY (space, reason)
) STRICT, WITHOUT ROWID;

CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL                  -- JSON
) STRICT, WITHOUT ROWID;

-- What each site's URL last answered. A failure keeps the last answer, which stops counting when it is too old.
CREATE TABLE site_answers (
    url      TEXT PRIMARY KEY,
    peer     TEXT,
    addrs    TEXT    NOT NULL DEFAULT '[]',
    answered INTEGER,
    tried    INTEGER NOT NULL,
    error    TEXT                        -- Why the last try failed.
) STRICT, WITHOUT ROWID;
CREATE INDEX site_answers_by_peer ON site_answers (peer);

-- A request to withhold content. Only its uuid ever leaves the node.
CREATE TABLE mask_requests (
    id     INTEGER PRIMARY KEY,
    uuid   TEXT    NOT NULL UNIQUE,
    slug   TEXT    NOT NULL UNIQUE,
    reason TEXT    NOT NULL,
    status TEXT    NOT NULL CHECK (status IN ('open', 'withdrawn', 'rejected')),
    opened INTEGER NOT NULL
) STRICT;

CREATE TABLE mask_history (
    id      INTEGER PRIMARY KEY,
    request INTEGER NOT NULL,
    at      INTEGER NOT NULL,
    entry   TEXT    NOT NULL
) STRICT;

-- What a request covers. A target need not be held.
CREATE TABLE mask_targets (
    -- `key` is: 0 a multihash; 1 a resource's text, in NFC; 2 a denylist's hash of a hash.
    kind    INTEGER NOT NULL,
    key     BLOB    NOT NULL,
    request INTEGER NOT NULL,
    state   TEXT    NOT NULL CHECK (state IN ('pending', 'restricted', 'visible')),
    codec   INTEGER,                     -- Of the CID as it was given, to show it again.
    listed  INTEGER NOT NULL,            -- It came from a denylist, so the next import of that list replaces it.
    PRIMARY KEY (kind, key, request)
) STRICT, WITHOUT ROWID;

-- Hides a resource, and all below it, in any spelling, from one client.
-- For an account, the grants through it are void there too.
CREATE TABLE exclusions (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    resource TEXT    NOT NULL,
    client   TEXT    NOT NULL,           -- An account, a peer id or an address range.
    added    INTEGER NOT NULL,
    until    INTEGER,
    UNIQUE (client, resource)
) STRICT;

-- The anchors and site claims that were indexed when an account was excluded. The exclusion does not apply to them.
CREATE TABLE kept_blobs (
    blob      INTEGER NOT NULL,          -- blobs.id
    exclusion INTEGER NOT NULL,
    PRIMARY KEY (blob, exclusion)
) STRICT, WITHOUT ROWID;
CREATE INDEX kept_blobs_by_exclusion ON kept_blobs (exclusion);

-- Each file that the public mirror holds or should hold. It is outdated until `mirrored` has caught up with `changed`.
CREATE TABLE mirror_files (
    cid      BLOB PRIMARY KEY,
    public   INTEGER NOT NULL,           -- 0 withheld; 1 a live, unmasked, whole file; 2 another live blob, for purges.
    changed  INTEGER NOT NULL,           -- When `public` last changed. It only rises.
    mirrored INTEGER NOT NULL DEFAULT 0, -- The `changed` that the mirror was last set to match,
    purged   INTEGER NOT NULL DEFAULT 0, -- and that the caches were last purged for.
    attempts INTEGER NOT NULL DEFAULT 0, -- Failures since then,
    retry    INTEGER NOT NULL DEFAULT 0, -- when to try again,
    error    TEXT                        -- and why the last try failed.
) STRICT, WITHOUT ROWID;
CREATE INDEX mirror_files_outdated ON mirror_files (public, retry) WHERE mirrored < changed OR purged < changed;

-- One row. Every cache checks it inside the snapshot that it serves from, on a replica too.
CREATE TABLE clock (
    revision     INTEGER NOT NULL,       -- Rises with each commit that may change what someone can read.
    epoch        INTEGER NOT NULL,       -- Rises when someone may have lost a blob. Allowlists start again.
    rights_epoch INTEGER NOT NULL,       -- Rises when a subject's spaces, paths or exclusions may have changed.
    beat         INTEGER NOT NULL        -- When the primary last said that it was alive, for its replicas.
) STRICT;
INSERT INTO clock VALUES (0, 0, 0, 0);

------------------------------------------------------------------------------------------------------------------------
-- 2. The rules

-- A Ref, a Comment, a Profile, a Capability and a Contact each start with records of their own. Every other blob has
-- only what flows to it: a record crosses a link if a row here matches it. `*` matches anything.
-- Both ends must be indexed, so a blob that is missing, waiting or invalid neither gives nor takes a record.
CREATE TABLE blob_visibility_rules (
    source_type TEXT NOT NULL,
    link_type   TEXT NOT NULL,
    target_type TEXT NOT NULL,
    PRIMARY KEY (source_type, link_type, target_type)
) STRICT, WITHOUT ROWID;

INSERT INTO blob_visibility_rules VALUES
    ('Ref',    'ref/head',   'Change'),
    ('Change', 'change/dep', 'Change'),
    ('*',      '*',          'DagPB'),
    ('*',      '*',          'Raw');

------------------------------------------------------------------------------------------------------------------------
-- 3. What follows from them

-- Every blob that is held, linked to or waited for. A blob is its codec and its multihash.
CREATE TABLE blobs (
    id         INTEGER PRIMARY KEY,
    multihash  BLOB    NOT NULL,
    codec      INTEGER NOT NULL,
    status     INTEGER NOT NULL DEFAULT 0, -- 0 missing, 1 waiting, 2 indexed, 3 invalid.
    -- Its bytes. A DagPB blob borrows the block of its Raw twin if that parses and something links to the DagPB.
    block      INTEGER,
    twin       INTEGER,                    -- The same multihash as Raw for a DagPB, and the other way round.
    type       TEXT,
    ts         INTEGER NOT NULL DEFAULT 0,
    signer     INTEGER,                    -- principals.id
    resource   INTEGER,                    -- resources.id; a Change has none.
    genesis    INTEGER,                    -- For a Change, the first of its document: blobs.id.
    -- The link guard: the highest weight among its records and its twin's, and at least 1 if the operator or a
    -- member stored it. A record of lower standing is set aside.
    standing   INTEGER NOT NULL DEFAULT 0,
    problem    TEXT,                       -- Why it is invalid.
    -- Why the network's other nodes would not take it, though it is valid here. One such blob fails all that they
    -- fetch with it, so it is offered only with the spaces of which its signer is a member.
    unportable TEXT,
    UNIQUE (multihash, codec)
) STRICT;
CREATE INDEX blobs_by_resource ON blobs (resource) WHERE resource IS NOT NULL;
CREATE INDEX blobs_unportable ON blobs (signer) WHERE unportable IS NOT NULL;

CREATE TABLE principals (
    id  INTEGER PRIMARY KEY,
    key BLOB NOT NULL UNIQUE
) STRICT;

CREATE TABLE resources (
    id     INTEGER PRIMARY KEY,
    space  INTEGER NOT NULL,              -- principals.id
    path   TEXT    NOT NULL,              -- As it was signed.
    folded TEXT,                          -- Its NFC form, if that differs. A typed path and a mask find it by this.
    UNIQUE (space, path)
) STRICT;
CREATE INDEX resources_by_folded_path ON resources (space, folded, path) WHERE folded IS NOT NULL;

-- The links of indexed blobs.
CREATE TABLE blob_links (
    source INTEGER NOT NULL,
    target INTEGER NOT NULL,
    type   TEXT    NOT NULL,
    PRIMARY KEY (source, target, type)
) STRICT, WITHOUT ROWID;
CREATE INDEX blob_links_by_target ON blob_links (target);

-- The documents that a blob's content cites.
CREATE TABLE resource_links (
    source INTEGER NOT NULL,
    target INTEGER NOT NULL,              -- resources.id
    PRIMARY KEY (source, target)
) STRICT, WITHOUT ROWID;
CREATE INDEX resource_links_by_target ON resource_links (target);

-- What a visibility record says. Anchors that would say the same share a label, so a document with a thousand Refs
-- still has one record on each Change. When a signer's rights change, the label changes and nothing flows again.
CREATE TABLE labels (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    resource    INTEGER NOT NULL,         -- Where the anchor is. Paths, masks and exclusions apply to this.
    type        TEXT    NOT NULL,         -- The anchor's.
    -- A Ref's generation; a Comment's own blobs.id; for a Profile, the account whose agent signed it; else 0.
    series      INTEGER NOT NULL,
    signer      INTEGER NOT NULL,
    audience    INTEGER NOT NULL,         -- The space whose members may read; 0 for the public.
    basis       INTEGER NOT NULL,         -- From the anchor's block: 0 demoted, 1 peer, 2 operator, 3 approved.
    kept        TEXT    NOT NULL,         -- The exclusions that keep the anchor: each id, and a space.
    -- The rest follows from the grants that are left and the exclusions.
    standing    INTEGER NOT NULL,         -- 0 foreign, 1 local, 2 member.
    writer_path TEXT,                     -- The path that makes the signer a writer here, in a home space.
    -- The signer's grant is revoked, or excluded here. The records flow, but open nothing, not even the anchor.
    void        INTEGER NOT NULL,
    former      INTEGER NOT NULL,         -- It is foreign, and would not be if nothing had been revoked or excluded.
    barred      TEXT    NOT NULL,         -- The exclusions beside whose resource's records this one does not count.
    -- What it makes the others on a blob need. A former member's private anchor goes on keeping strangers' links off.
    weight      INTEGER NOT NULL AS (max(standing, former AND audience != 0)),
    UNIQUE (resource, type, series, signer, audience, basis, kept)
) STRICT;
CREATE INDEX labels_by_signer ON labels (signer);
-- The labels whose records may start or stop counting when another comes, though the blob's standing stays.
CREATE INDEX contestable_labels ON labels (id) WHERE former OR barred != '' OR writer_path IS NOT NULL;
CREATE INDEX void_labels ON labels (signer) WHERE void;
CREATE INDEX labels_by_audience ON labels (audience) WHERE audience != 0;

-- The records. A blob with none leaves for nobody.
CREATE TABLE blob_visibility (
    blob  INTEGER NOT NULL,
    label INTEGER NOT NULL,
    own   INTEGER NOT NULL,               -- The blob is the label's anchor. Such a record is never set aside.
    PRIMARY KEY (blob, label)
) STRICT, WITHOUT ROWID;
CREATE INDEX blob_visibility_by_label ON blob_visibility (label);

-- A blob that arrived before another that it needs.
CREATE TABLE blob_waits (
    blob  INTEGER NOT NULL,
    needs INTEGER NOT NULL,
    PRIMARY KEY (blob, needs)
) STRICT, WITHOUT ROWID;
CREATE INDEX blob_waits_by_need ON blob_waits (needs);

-- A Ref or a Profile that arrived before the capability that lets its signer act in a space.
CREATE TABLE grant_waits (
    blob   INTEGER PRIMARY KEY,
    signer INTEGER NOT NULL,
    space  INTEGER NOT NULL,
    path   TEXT    NOT NULL               -- Only a grant that covers this wakes it.
) STRICT;
CREATE INDEX grant_waits_by_signer ON grant_waits (signer, space, path);

-- Blobs whose wait ended in a transaction that had no time left for them. They wait until a later one.
CREATE TABLE woken_blobs (
    charged INTEGER NOT NULL,             -- A stranger pays for it, so it goes last.
    blob    INTEGER NOT NULL,
    PRIMARY KEY (charged, blob)
) STRICT, WITHOUT ROWID;

-- The records that were about to flow to a blob when a transaction had no time left. They open nothing yet.
CREATE TABLE pending_records (
    label INTEGER NOT NULL,
    blob  INTEGER NOT NULL,
    rank  INTEGER NOT NULL,               -- The highest flow first, so no record counts that a later one sets aside.
    PRIMARY KEY (label, blob)
) STRICT, WITHOUT ROWID;
CREATE INDEX pending_records_by_rank ON pending_records (rank);

-- The Capabilities that grant something, or did.
CREATE TABLE capabilities (
    blob     INTEGER PRIMARY KEY,
    issuer   INTEGER NOT NULL,
    delegate INTEGER NOT NULL,
    role     TEXT    NOT NULL,
    path     TEXT    NOT NULL,
    message  BLOB    NOT NULL,            -- The hash of what was signed, which all its copies share.
    revoked  INTEGER NOT NULL,
    repeat   INTEGER NOT NULL             -- Another row grants the same and is as revoked, so joins pass over this one.
) STRICT;
CREATE INDEX capabilities_by_delegate ON capabilities (delegate, repeat, issuer, path, revoked);
CREATE INDEX capabilities_by_issuer ON capabilities (issuer, repeat);
CREATE INDEX capabilities_by_message ON capabilities (message);
-- An account's agents, and those whose agent it is, are found without a look at its other grants.
CREATE INDEX agents_by_delegate ON capabilities (delegate, role, repeat, issuer, revoked) WHERE role = 'AGENT';
CREATE INDEX agents_by_issuer ON capabilities (issuer, role, repeat, delegate, revoked) WHERE role = 'AGENT';

-- The multihash of each copy that anyone can make of a held grant: under another hash function, or P-256 signature.
CREATE TABLE grant_names (
    hash    BLOB PRIMARY KEY,
    message BLOB NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX grant_names_by_message ON grant_names (message);

-- The Capabilities that revoke another, by the multihash in their label. That one need not be held.
CREATE TABLE revocations (
    blob   INTEGER PRIMARY KEY,
    issuer INTEGER NOT NULL,
    hash   BLOB    NOT NULL
) STRICT;
CREATE INDEX revocations_by_hash ON revocations (hash, issuer);

-- Each held grant with each revocation that voids it: one that its issuer signed, and that names any copy of it.
CREATE VIEW revoked_grants (capability, revocation) AS
    SELECT c.blob, r.blob FROM capabilities c JOIN grant_names n ON n.message = c.message
    JOIN revocations r ON r.hash = n.hash AND r.issuer = +c.issuer;

-- Who has ever been let write in a space, at a path and below, besides its owner: the owner's delegates, and their
-- agents. This only grows, so it decides whether a Ref stops waiting.
CREATE VIEW grantees (space, account, path, through, capability, agency, revoked) AS
    SELECT issuer, delegate, path, delegate, blob, NULL, revoked FROM capabilities WHERE repeat = 0
    UNION ALL
    SELECT c.issuer, a.delegate, c.path, c.delegate, c.blob, a.blob, c.revoked OR a.revoked
    FROM capabilities a JOIN capabilities c ON c.delegate = a.issuer AND c.repeat = 0
    WHERE a.role = 'AGENT' AND a.repeat = 0;

-- Those of them who may write there, and read its private blobs, now.
CREATE VIEW members (space, account, path, through, capability, agency) AS
    SELECT space, account, path, through, capability, agency FROM grantees WHERE NOT revoked;

-- A document's state, from the Refs of its highest generation. Void ones are no part of it.
CREATE TABLE documents (
    resource   INTEGER PRIMARY KEY,
    generation INTEGER NOT NULL,
    written    INTEGER,                   -- The time of its newest Ref that is not a tombstone,
    buried     INTEGER,                   -- and of its newest that is.
    newest     INTEGER NOT NULL,
    private    INTEGER NOT NULL,          -- As its newest Ref says; private on a tie.
    ref        INTEGER NOT NULL,          -- That newest Ref: blobs.id.
    erases     INTEGER NOT NULL,          -- Whether it is a tombstone, as the redirect of a move is too.
    genesis    INTEGER,                   -- If it has heads, their first Change.
    redirect   INTEGER,                   -- If it has none, where it sends readers: resources.id.
    deleted    INTEGER NOT NULL AS (written IS NULL OR coalesce(buried > written, 0))
) STRICT;
CREATE INDEX documents_by_redirect ON documents (redirect) WHERE redirect IS NOT NULL;

-- Each version of a comment or a contact, unless it is void.
CREATE TABLE record_versions (
    blob     INTEGER PRIMARY KEY,
    signer   INTEGER NOT NULL,
    record   TEXT    NOT NULL,
    ts       INTEGER NOT NULL,
    private  INTEGER NOT NULL,
    deleted  INTEGER NOT NULL,
    subject  INTEGER,                     -- Who a contact is about.
    resource INTEGER NOT NULL
) STRICT;
CREATE INDEX record_versions_by_record ON record_versions (signer, record, private, ts, deleted);
CREATE INDEX record_versions_by_resource ON record_versions (signer, record, resource);
CREATE INDEX record_versions_by_subject ON record_versions (subject) WHERE subject IS NOT NULL;

-- The other ids of a record whose first version a browser signed: anyone can give that a second signature.
CREATE TABLE record_aliases (
    signer INTEGER NOT NULL,
    alias  TEXT    NOT NULL,
    record TEXT    NOT NULL,
    PRIMARY KEY (signer, alias)
) STRICT, WITHOUT ROWID;

-- The public labels that the web may show. Peers read the other public ones too.
-- A comment must also be on a public document. The gate checks that for each reader, who may be excluded from a resource
-- on the way: it follows `documents.redirect`, and looks for that document's records on the comment's version.
CREATE VIEW live_labels (id) AS
    SELECT l.id FROM labels l LEFT JOIN documents d ON d.resource = l.resource
    WHERE l.audience = 0 AND NOT l.void AND CASE l.type
        WHEN 'Ref' THEN NOT d.private AND NOT d.deleted AND d.generation = l.series
        WHEN 'Comment' THEN NOT (
            SELECT latest.deleted
            FROM record_versions this JOIN record_versions latest USING (signer, record)
            WHERE this.blob = l.series AND latest.private = 0
            ORDER BY latest.ts DESC, latest.deleted DESC LIMIT 1)
        ELSE 1 END;

-- The last value that a Change gives to the attribute `siteUrl`.
CREATE TABLE site_claims (
    blob     INTEGER PRIMARY KEY,
    genesis  INTEGER NOT NULL,
    position INTEGER NOT NULL,
    actor    INTEGER NOT NULL,
    url      TEXT    NOT NULL
) STRICT;
CREATE INDEX site_claims_by_genesis ON site_claims (genesis);

-- The claim that wins among the Changes of each space's home document, if its signer may write at the root: the latest
-- of those from which no other descends.
CREATE TABLE sites (
    space   INTEGER PRIMARY KEY,
    url     TEXT    NOT NULL,
    claim   INTEGER NOT NULL,             -- blobs.id
    through INTEGER NOT NULL              -- The owner's delegate by which its signer writes. Their exclusions bind the site.
) STRICT;
CREATE INDEX sites_by_url ON sites (url);

-- The blobs and the resources that a pending or restricted target names.
CREATE TABLE masked_blobs (
    blob    INTEGER NOT NULL,
    request INTEGER NOT NULL,
    state   TEXT    NOT NULL,
    PRIMARY KEY (blob, request)
) STRICT, WITHOUT ROWID;

CREATE TABLE masked_resources (
    resource INTEGER NOT NULL,
    request  INTEGER NOT NULL,
    state    TEXT    NOT NULL,
    PRIMARY KEY (resource, request)
) STRICT, WITHOUT ROWID;

-- For each run of 1,024 block ids, the start of each other hash by which a mask could name those bytes. It is made after
-- the blocks arrive, so that a mask on a CID that is not held need not read them all.
CREATE TABLE block_names (
    run      INTEGER PRIMARY KEY,         -- blocks.id / 1024
    -- The last block that it covers. An earlier id is given out again only once this block is gone, so the row counts
    -- while that block has this `blob` and this `received`.
    last     INTEGER NOT NULL,
    blob     INTEGER NOT NULL,
    received INTEGER NOT NULL,
    -- For each name, two bytes of blocks.id % 1024; 0 for SHA2-256 or 1 for BLAKE2b-256; and four bytes of the digest,
    -- which are zero if the block could not be read.
    names    BLOB    NOT NULL
) STRICT;

-- One row: how many ids below the highest no block has. So the blocks are counted without a look at them.
CREATE TABLE block_gaps (
    count INTEGER NOT NULL
) STRICT;
INSERT INTO block_gaps VALUES (0);

-- For each recent revision, the blobs that may have become readable, as little-endian 64-bit ids.
-- Cached sets catch up from it, so a new blob never rebuilds one.
CREATE TABLE journal (
    revision INTEGER PRIMARY KEY,
    blobs    BLOB NOT NULL
) STRICT;

-- The reconciliation set of all of a large space, for the public and for those who may read all of it, as it was at one
-- revision. A peer's set is one of these, less and plus what the gate decides of the blobs that may differ. A row counts
-- only while the journal has its revision. Numbers are little-endian, and of 64 bits unless it is said.
CREATE TABLE stored_sets (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    space    BLOB    NOT NULL,
    members  INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    epoch    INTEGER NOT NULL,
    pages    BLOB    NOT NULL,            -- Its rows of `set_pages`, in order,
    outline  BLOB    NOT NULL,            -- and for each the first item, a 16-bit count and the sum of their hashes.
    blobs    BLOB    NOT NULL,            -- Pairs: blobs.id / 64, and a bit for each of those ids that is in the set.
    signers  BLOB    NOT NULL,            -- Pairs: principals.id, and how many of its blobs that account signed.
    lacking  BLOB    NOT NULL,            -- The file blocks that it links to and lacks.
    left_out BLOB    NOT NULL,            -- Pairs: an outsider, and an unportable blob of theirs.
    excused  BLOB    NOT NULL,            -- The members whose unportable blobs it has.
    UNIQUE (space, members)
) STRICT;

-- Up to 255 items in a row of a stored set: for each its time, the length of its CID in one byte, and the CID.
CREATE TABLE set_pages (
    id    INTEGER PRIMARY KEY AUTOINCREMENT,
    items BLOB NOT NULL
) STRICT;

-- The revision at which anything about a resource last changed. Sets, search and the mirror catch up from it.
CREATE TABLE activity (
    resource   INTEGER PRIMARY KEY,
    revision   INTEGER NOT NULL,
    unsearched INTEGER NOT NULL
) STRICT;
CREATE INDEX activity_by_revision ON activity (unsearched, revision);

-- What search and listings show: a document or a comment, as one or more kinds of reader see it. Each kind has at most
-- one entry for it. Entries are made after the commit that marks their resource `unsearched`, never inside it.
CREATE TABLE search_entries (
    id       INTEGER PRIMARY KEY,
    resource INTEGER NOT NULL,
    space    INTEGER NOT NULL,
    address  TEXT    NOT NULL,            -- The resource's text. Results are ordered by this, never by an id.
    -- A bit for each kind: 1 outsiders; 2 outsiders who are members of a comment's author's space; 4 members at the
    -- resource; 8 the operator.
    readers  INTEGER NOT NULL,
    comment  INTEGER,                     -- For a comment, its blobs.id,
    author   INTEGER,                     -- its signer,
    tie      INTEGER NOT NULL,            -- and a hash of its CID, which orders it and tells neither signer nor time.
    private  INTEGER NOT NULL,
    updated  INTEGER NOT NULL,
    words    INTEGER NOT NULL,            -- How many distinct ones it has.
    version  TEXT    NOT NULL,            -- A document's heads, or a comment's CID.
    authors  TEXT    NOT NULL,
    title    TEXT    NOT NULL,            -- Empty for a comment, which takes the title that its reader may see.
    text     TEXT    NOT NULL
) STRICT;
CREATE INDEX search_entries_by_resource ON search_entries (resource);
CREATE INDEX search_entries_by_address ON search_entries (address, readers, resource, space, author) WHERE comment IS NULL;
CREATE INDEX search_entries_in_order ON search_entries (address, tie);

-- The entries whose ids over 1,024 are the same. Numbers in its bytes, and in those of its words, are little-endian.
CREATE TABLE search_runs (
    id            INTEGER PRIMARY KEY,
    words         INTEGER NOT NULL,       -- The sum of `words` over the entries that `search_words` lists,
    removed_words INTEGER NOT NULL,       -- and over those of them that are gone.
    -- For each entry in turn, a byte of `readers`, which is 0 once it is gone, and four each of `space` and `author`.
    facts         BLOB    NOT NULL
) STRICT;

-- The words of a run's entries, already split and folded.
CREATE TABLE search_words (
    id    INTEGER PRIMARY KEY,            -- 256 times the run, and a hash of the word.
    -- Lists, each of a byte for a word's length, two for a count, the word, and for each entry that has it two bytes for
    -- its place in the run and one for how much the word counts there, from that entry's text alone.
    lists BLOB NOT NULL
) STRICT;

-- How many entries of documents there are in each folder, so that a listing's total takes no look at them.
CREATE TABLE search_counts (
    folder  TEXT    NOT NULL,             -- Their addresses as far as the last `/`.
    space   INTEGER NOT NULL,
    readers INTEGER NOT NULL,
    count   INTEGER NOT NULL,
    PRIMARY KEY (folder, space, readers)
) STRICT, WITHOUT ROWID;

-- Resources that may have lost something since their entries were made. A query shows such an entry only after the
-- gate has confirmed it. Deleting it instead would show a stranger each private event on a public document.
CREATE TABLE search_doubts (
    resource INTEGER PRIMARY KEY
) STRICT;

-- One row, from the first update on.
CREATE TABLE search_state (
    id      INTEGER PRIMARY KEY CHECK (id = 0),
    version INTEGER NOT NULL,             -- Of the rules that made the entries. Under any other they are made again.
    writes  INTEGER NOT NULL              -- Rises with each change to them, so that work from before it is dropped.
) STRICT;
