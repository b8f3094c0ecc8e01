//! What one push has named, what has become of each blob, and which to fetch next. It does no I/O.
//!
//! It learns only from the blobs that the pusher sends or may read, so what it asks for tells the pusher nothing.

use std::collections::HashMap;

use scrim_proto::{
    Cid, Kind, Principal,
    block::{DAG_PB, RAW},
};
use scrim_storage::{Refusal, Verified};

/// How many blocks that were not announced a push may lead to: for blobs that nobody vouches for, and in all.
const MAX_FOLLOWED_UNVOUCHED: usize = 4096;
const MAX_FOLLOWED: usize = 1_000_000;
/// How many links of blobs that nobody vouches for are remembered, for each blob that the push may name.
const LINKS_A_BLOB: usize = 4;
/// The hash function whose CID holds the bytes themselves. Other software never answers a want for one.
const IDENTITY: u64 = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Unasked,
    /// The pusher may read it here.
    Known,
    /// It was asked for, and has not come.
    Absent,
    Stored,
    Invalid,
    Refused(Refusal),
}

/// How far a member answers for a blob.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Vouched {
    No,
    /// A member's reply cannot do without this comment, but can without its files.
    Itself,
    WithItsFiles,
}

struct Named {
    cid: Cid,
    state: State,
    vouched: Vouched,
    /// It counts in the reports: it was announced, and was not known.
    wanted: bool,
    is_comment: bool,
    /// Its needs and files, by position.
    links: Vec<u32>,
    /// There was no room to remember its links. It is fetched again if a member turns out to vouch for it.
    cut: bool,
    times_asked: u8,
}

impl Named {
    fn is_file(&self) -> bool {
        matches!(self.cid.codec(), RAW | DAG_PB)
    }
}

#[derive(Default)]
pub(super) struct Plan {
    /// The announced blobs come first.
    blobs: Vec<Named>,
    positions: HashMap<Cid, u32>,
    announced: usize,
    /// The blobs of each signer who is not known to be a member.
    signed: HashMap<Principal, Vec<u32>>,
    has_member: bool,
    /// The next wave.
    due: Vec<u32>,
    unvouched_followed: usize,
    unvouched_links: usize,
}

impl Plan {
    /// Adds an announced blob. `known` is set if the pusher may read it here, and holds its signer.
    pub(super) fn announce(&mut self, cid: Cid, known: Option<Option<Principal>>) {
        if self.positions.contains_key(&cid) {
            return;
        }
        let at = self.add(cid);
        self.announced += 1;
        let blob = &mut self.blobs[at as usize];
        blob.wanted = known.is_none();
        blob.state = if blob.wanted { State::Unasked } else { State::Known };
        if let Some(signer) = known.flatten() {
            self.signed.entry(signer).or_default().push(at);
        }
    }

    fn add(&mut self, cid: Cid) -> u32 {
        let at = self.blobs.len() as u32;
        self.positions.insert(cid, at);
        self.blobs.push(Named {
            cid,
            state: State::Unasked,
            vouched: Vouched::No,
            wanted: false,
            is_comment: false,
            links: Vec::new(),
            cut: false,
            times_asked: 0,
        });
        at
    }

    /// How many more blocks that were not announced it may take on.
    pub(super) fn room(&self, vouched: bool) -> usize {
        let in_all = MAX_FOLLOWED - (self.blobs.len() - self.announced);
        if vouched { in_all } else { in_all.min(MAX_FOLLOWED_UNVOUCHED - self.unvouched_followed) }
    }

    /// The position of a file block, which is added if there is room.
    fn follow(&mut self, cid: Cid, vouched: bool) -> Option<u32> {
        let known = self.positions.get(&cid).copied();
        if known.is_some() || cid.hash().code() == IDENTITY || self.room(vouched) == 0 {
            return known;
        }
        self.unvouched_followed += usize::from(!vouched);
        Some(self.add(cid))
    }

    /// Queues the announced blobs of some kinds that have not been asked for. A signed blob's codec gives no kind.
    pub(super) fn queue_unasked(&mut self, kinds: &[Option<Kind>]) {
        let due = |blob: &Named| blob.state == State::Unasked && kinds.contains(&Kind::of_codec(blob.cid.codec()));
        self.due.extend((0..).zip(&self.blobs[..self.announced]).filter(|(_, blob)| due(blob)).map(|(at, _)| at));
    }

    /// Queues the files of the blobs that are here though no member vouches for them.
    pub(super) fn queue_unvouched_files(&mut self) {
        for at in 0..self.announced as u32 {
            match &self.blobs[at as usize] {
                Named { vouched: Vouched::WithItsFiles, .. } => {}
                Named { state: State::Known, cid, .. } if cid.codec() != RAW => self.due.push(at),
                _ => self.queue_files_of(at),
            }
        }
    }

    /// A block that was refused before its parent came gets a second turn.
    fn queue_files_of(&mut self, parent: u32) {
        let Named { state: State::Stored, links, .. } = &self.blobs[parent as usize] else { return };
        let due = |blob: &Named| matches!((blob.state, blob.times_asked), (State::Unasked, _) | (State::Refused(_), 1));
        self.due.extend(links.iter().filter(|&&at| self.blobs[at as usize].is_file() && due(&self.blobs[at as usize])));
    }

    /// The signers who are not known to be members.
    pub(super) fn signers(&self) -> Vec<Principal> {
        self.signed.keys().copied().collect()
    }

    /// Vouches for what these members signed, with its history and files, and queues what is not here of that.
    pub(super) fn vouch_for(&mut self, members: &[Principal]) {
        self.has_member |= !members.is_empty();
        let signed = members.iter().filter_map(|member| self.signed.remove(member)).flatten();
        let signed = signed.map(|at| (at, Vouched::WithItsFiles)).collect();
        self.spread(signed);
    }

    fn spread(&mut self, mut pending: Vec<(u32, Vouched)>) {
        while let Some((at, vouched)) = pending.pop() {
            let blob = &mut self.blobs[at as usize];
            if blob.vouched >= vouched {
                continue;
            }
            blob.vouched = vouched;
            let due = match blob.state {
                State::Known => vouched == Vouched::WithItsFiles && blob.cid.codec() != RAW,
                State::Stored => blob.cut,
                State::Absent | State::Invalid => false,
                State::Unasked | State::Refused(_) => true,
            };
            self.due.extend(due.then_some(at));
            pending.extend(self.passed_on_by(at));
        }
    }

    fn passed_on_by(&self, at: u32) -> impl Iterator<Item = (u32, Vouched)> {
        let source = &self.blobs[at as usize];
        source.links.iter().filter_map(move |&target| match (source.vouched, self.blobs[target as usize].is_file()) {
            (Vouched::No, _) | (Vouched::Itself, true) => None,
            (_, false) if source.is_comment => Some((target, Vouched::Itself)),
            (vouched, _) => Some((target, vouched)),
        })
    }

    /// Takes the next wave: first the blobs that are asked for in any case, then those that may be readable here.
    pub(super) fn take_due(&mut self) -> (Vec<Cid>, Vec<Cid>) {
        let mut due = std::mem::take(&mut self.due);
        due.sort_unstable();
        due.dedup();
        let (mut asked, mut doubtful) = (Vec::new(), Vec::new());
        for Named { cid, state, wanted, .. } in due.into_iter().map(|at| &self.blobs[at as usize]) {
            let may_be_here = *state == State::Known || *state == State::Unasked && !wanted;
            if may_be_here { &mut doubtful } else { &mut asked }.push(*cid);
        }
        (asked, doubtful)
    }

    /// Notes that the pusher may read a blob of the wave here.
    pub(super) fn known(&mut self, cid: &Cid) {
        self.blobs[self.positions[cid] as usize].state = State::Known;
    }

    /// Adds the blocks that known blobs lack to a wave, and notes that the whole of it is being asked for.
    pub(super) fn ask(&mut self, mut wave: Vec<Cid>, lacking: Vec<Cid>, vouched: bool) -> Vec<Cid> {
        for cid in lacking {
            let Some(at) = self.follow(cid, vouched) else { continue };
            let blob = &mut self.blobs[at as usize];
            blob.vouched = if vouched { Vouched::WithItsFiles } else { blob.vouched };
            wave.extend((blob.state == State::Unasked).then_some(cid));
        }
        wave.retain(|cid| {
            let blob = &mut self.blobs[self.positions[cid] as usize];
            blob.times_asked = blob.times_asked.saturating_add(u8::from(blob.state != State::Absent));
            std::mem::replace(&mut blob.state, State::Absent) != State::Absent
        });
        wave
    }

    /// Notes a blob of the wave that has come. It counts as stored unless [`Plan::finish`] hears otherwise.
    pub(super) fn came(&mut self, verified: &Verified) {
        let at = self.positions[&verified.block().cid()];
        let outline = verified.outline();
        let Named { vouched, times_asked, .. } = self.blobs[at as usize];
        if let Some(signer) = outline.signer.filter(|_| times_asked == 1) {
            self.signed.entry(signer).or_default().push(at);
        }
        let mut links: Vec<u32> = outline.needs.iter().filter_map(|cid| self.positions.get(cid).copied()).collect();
        let trusted = vouched == Vouched::WithItsFiles;
        let mut cut = false;
        for cid in outline.files {
            // The JavaScript client stores a file's nodes as Raw, and a pusher may announce them so.
            let twin = self.positions.get(&Cid::new_v1(RAW, *cid.hash())).copied().filter(|_| cid.codec() == DAG_PB);
            let own = self.follow(cid, trusted);
            cut |= own.is_none() && cid.hash().code() != IDENTITY;
            links.extend(own.into_iter().chain(twin));
        }
        if vouched == Vouched::No {
            let room = LINKS_A_BLOB * (self.announced + MAX_FOLLOWED_UNVOUCHED) - self.unvouched_links;
            cut |= links.len() > room;
            links.truncate(room);
            links.shrink_to_fit();
            self.unvouched_links += links.len();
        }
        let state = if verified.fault().is_none() { State::Stored } else { State::Invalid };
        let blob = &mut self.blobs[at as usize];
        *blob = Named { state, is_comment: outline.is_comment, links, cut, ..*blob };
    }

    /// Ends a wave, and queues the blocks that it leads to.
    pub(super) fn finish(&mut self, wave: &[Cid], refused: &[(Cid, Refusal)]) {
        for (cid, refusal) in refused {
            self.blobs[self.positions[cid] as usize].state = State::Refused(*refusal);
        }
        for cid in wave {
            let at = self.positions[cid];
            match &self.blobs[at as usize] {
                Named { vouched: Vouched::No, .. } if !self.blobs[at as usize].is_file() => {}
                Named { vouched: Vouched::No, .. } => self.queue_files_of(at),
                _ => self.spread(self.passed_on_by(at).collect()),
            }
        }
    }

    /// How many announced blobs were not known.
    pub(super) fn wanted(&self) -> usize {
        self.blobs.iter().filter(|blob| blob.wanted).count()
    }

    /// How many of those have come, and how many of them are stored.
    pub(super) fn progress(&self) -> (usize, usize) {
        let count = |test: fn(&Named) -> bool| self.blobs.iter().filter(|blob| blob.wanted && test(blob)).count();
        (count(|blob| !matches!(blob.state, State::Unasked | State::Absent)), count(|blob| blob.state == State::Stored))
    }

    /// Why the push as a whole is refused, if it is.
    ///
    /// Nothing that a member signed or needs is refused, so in a push that names a member's blob the rest are extras.
    /// So are the blobs of other spaces, beside any that were welcome.
    pub(super) fn refusal(&self) -> Option<Refusal> {
        let any_welcome = self.blobs.iter().any(|blob| blob.state == State::Stored);
        self.blobs.iter().filter(|_| !self.has_member).find_map(|blob| match blob.state {
            State::Refused(Refusal::NotWelcome) if any_welcome => None,
            State::Refused(refusal) => Some(refusal),
            _ => None,
        })
    }
}
