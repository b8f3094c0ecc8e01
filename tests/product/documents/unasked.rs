//! Over random histories and commands without consent, nobody comes to read more than the command asked for.
//!
//! The test knows nothing of the check. It lists what each subject reads before and after, through the gate.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Cursor,
};

use proptest::{prelude::*, test_runner::RngSeed};
use scrim_node::{
    Author, Cid, CommentOn, Draft, Error, Node, Principal, Resource, Role, Subject,
    write::{ProfileEdit, Reader},
};
use scrim_proto::{
    Blob,
    block::{DAG_CBOR, DAG_PB, RAW},
    dagpb,
    scene::World,
};
use scrim_storage::{Client, Source, Verified};

use crate::support::*;

const COMMANDS: usize = 40;
const PATHS: [&str; 5] = ["/a", "/ab", "/c", "/d", "/a/b"];
/// Plain HTTP is refused before anything is sent.
const SITE: &str = "http://127.0.0.1:1";

/// Bytes are the same under any codec.
type Bytes = Vec<u8>;

fn bytes_of(cid: &Cid) -> Bytes {
    cid.hash().to_bytes()
}

/// What a command asks for, besides its new blobs.
#[derive(Default)]
struct Asked {
    /// The command, for the report of a failure.
    what: String,
    /// Whom it says the result is for.
    readers: Vec<Reader>,
    /// A file that came with it.
    attached: Option<Cid>,
    /// The blocks that no anchor reached, of a file that its text names.
    linked: BTreeSet<Bytes>,
    delegate: Option<Principal>,
    /// Before a grant: for each blob, who signed it and the anchors that reached it.
    signers: BTreeMap<Bytes, BTreeSet<Principal>>,
    /// It may change this space's site.
    sites: Vec<Principal>,
    /// Its Refs have many audiences.
    signs_again: bool,
}

/// What the node holds, and shows to whom.
#[derive(PartialEq)]
struct Sight {
    held: BTreeSet<Cid>,
    readable: BTreeMap<Option<Principal>, BTreeSet<Bytes>>,
    sites: BTreeMap<Principal, String>,
}

struct Story {
    node: Node,
    world: World,
    received: usize,
}

impl Story {
    fn receive(&mut self) {
        let blocks = self.world.blocks[self.received..].iter().cloned().map(Verified::new).collect();
        self.node.operator().store(Source::Pull, blocks).unwrap();
        self.received = self.world.blocks.len();
    }

    fn signer(&self, cid: &Cid) -> Option<Principal> {
        Some(Blob::decode(&self.node.operator().read(cid).unwrap()?)?.ok()?.signer)
    }

    async fn sight(&self) -> Sight {
        let operator = self.node.operator();
        let mut held = BTreeSet::new();
        operator.each_block(|cid, _| Ok::<_, scrim_storage::Error>(_ = held.insert(cid))).unwrap();
        let mut readable = BTreeMap::new();
        for account in self.world.accounts().into_iter().map(Some).chain([None]) {
            let subject = account.map_or(Subject::public(), Subject::account);
            let (sender, open) = std::sync::mpsc::channel();
            self.node.each_readable(subject, move |cids| Ok(_ = sender.send(cids.to_vec()))).await.unwrap();
            readable.insert(account, open.try_iter().flatten().map(|cid| bytes_of(&cid)).collect());
        }
        let site = |space| Some((space, operator.site_url(space).unwrap()?));
        Sight { held, readable, sites: self.world.accounts().into_iter().filter_map(site).collect() }
    }

    /// Who signed a blob, and the anchors that reach it.
    fn signers(&self, cid: Cid) -> Vec<Principal> {
        let records = self.node.operator().explain(&cid, &Subject::public()).unwrap().records;
        let anchors = records.iter().filter_map(|record| Some(record.chain.first()?.cid));
        anchors.chain([cid]).filter_map(|cid| self.signer(&cid)).collect()
    }

    /// The blocks of a file that no anchor reaches.
    fn loose_blocks(&self, root: Cid) -> BTreeSet<Bytes> {
        let names = [DAG_PB, RAW].map(|codec| Cid::new_v1(codec, *root.hash()));
        let data = names.iter().find_map(|cid| self.node.operator().read(cid).unwrap());
        let links = data.and_then(|data| dagpb::Node::decode(data).ok()).into_iter().flat_map(|node| node.links);
        let is_loose = root.codec() != DAG_CBOR && names.iter().all(|&cid| self.signers(cid).is_empty());
        links.flat_map(|link| self.loose_blocks(link.cid)).chain(is_loose.then(|| bytes_of(&root))).collect()
    }

    fn draft(&mut self, asked: &mut Asked) -> Draft {
        let dice = &mut self.world.dice;
        let words = format!("Text {}", dice.below(1000));
        let draft = match dice.below(4) {
            0 => {
                let content = format!("file {}", dice.below(4));
                asked.attached = Some(scrim_proto::unixfs::file_blocks(content.as_bytes()).0);
                Draft::markdown(&format!("{words} ![a](a.png)")).unwrap().attach("a.png", Cursor::new(content))
            }
            1 => {
                let cid = dice.pick(&self.world.names);
                asked.linked = self.loose_blocks(cid);
                Draft::markdown(&format!("[{words}](ipfs://{cid})")).unwrap()
            }
            _ => Draft::markdown(&words).unwrap(),
        };
        match self.world.dice.pick(&[None, Some(Public), Some(Private)]) {
            Some(visibility) => draft.visibility(visibility),
            None => draft,
        }
    }

    async fn command(&mut self, author: &Author, asked: &mut Asked) -> Result<(), Error> {
        let accounts = self.world.accounts();
        let dice = &mut self.world.dice;
        let space = if dice.one_in(3) { dice.pick(&accounts[..3]) } else { author.account() };
        let at = Resource::new(space, dice.pick(&PATHS)).unwrap();
        let (path, other) = (dice.pick(&PATHS), dice.pick(&accounts));
        let (role, scope) =
            dice.pick(&[(Role::Agent, ""), (Role::Writer, ""), (Role::Writer, path), (Role::Writer, path)]);
        let kind = dice.below(20);
        asked.what = format!("command {kind} by {} at {at}, with {path} and {other}", author.account());
        asked.readers = match kind {
            0..7 => author.publish(&at, self.draft(asked)).await?.readers,
            7..9 => author.comment(CommentOn::Document(at), self.draft(asked)).await?.readers,
            9..11 => author.unpublish(&at).await?.readers,
            11 => author.delete(&at).await?.readers,
            12..15 => {
                let moved = author.move_document(&at, path).await?.into_iter().flat_map(|moved| moved.readers);
                // The redirect is for those who read the old path.
                moved.chain(author.private_readers(&at).await?).collect()
            }
            15..17 => {
                asked.delegate = Some(other);
                for &cid in &self.world.names {
                    asked.signers.entry(bytes_of(&cid)).or_default().extend(self.signers(cid));
                }
                author.grant(other, role, scope, "").await.map(|_| vec![Reader::Public])?
            }
            17 => {
                (asked.signs_again, asked.sites) = (true, accounts);
                author.revoke(other, None).await.map(|_| Vec::new())?
            }
            18 => {
                asked.sites = vec![space];
                author.set_site(space, dice.pick(&[Some(SITE), None])).await?.readers
            }
            _ => {
                let mut edit = ProfileEdit::default();
                edit.name = Some(format!("Name {}", dice.below(9)));
                author.set_profile(edit).await.map(|_| vec![Reader::Public])?
            }
        };
        Ok(())
    }

    /// The accounts that a grant admits: its delegate, and that one's agents.
    fn admitted(&self, delegate: Option<Principal>) -> BTreeSet<Principal> {
        let grants = delegate.into_iter().flat_map(|delegate| self.node.operator().grants(delegate).unwrap());
        let agents = grants.filter(|grant| Some(grant.issuer) == delegate && grant.role == Role::Agent);
        agents.map(|grant| grant.delegate).chain(delegate).collect()
    }

    fn judge(&self, author: Principal, asked: &Asked, before: &Sight, after: &Sight) -> Result<(), TestCaseError> {
        let mut brought: BTreeSet<Bytes> = after.held.difference(&before.held).map(bytes_of).collect();
        // Every device signs the same first Change for a home document, so it may have been here.
        let first =
            Doc::new(&self.world.keys[self.world.accounts().iter().position(|of| *of == author).unwrap()], "", Public);
        brought.extend(asked.attached.iter().chain([&first.genesis]).map(bytes_of));
        if asked.readers != [Reader::Public] {
            brought.extend(asked.linked.iter().cloned());
        }
        let admitted = self.admitted(asked.delegate);
        for (subject, readable) in &after.readable {
            let is_told =
                |reader: &Reader| *reader == Reader::Public || Some(reader.clone()) == subject.map(Reader::Account);
            for blob in readable.difference(&before.readable[subject]) {
                let is_new = brought.contains(blob) && (asked.signs_again || asked.readers.iter().any(is_told));
                let is_granted = subject.is_some_and(|subject| admitted.contains(&subject))
                    && after.readable[&Some(author)].contains(blob);
                let is_delegates_own =
                    !admitted.is_empty() && asked.signers.get(blob).is_none_or(|signers| signers.is_subset(&admitted));
                if !(is_new || is_granted || is_delegates_own) {
                    let cid = after.held.iter().find(|cid| bytes_of(cid) == *blob).unwrap();
                    let why = self
                        .node
                        .operator()
                        .explain(cid, &subject.map_or(Subject::public(), Subject::account))
                        .unwrap()
                        .reason;
                    prop_assert!(
                        false,
                        "{}: {subject:?} gains {cid}, held: {}: {why}",
                        asked.what,
                        before.held.contains(cid)
                    );
                }
            }
        }
        for (space, url) in &after.sites {
            prop_assert!(before.sites.get(space) == Some(url) || asked.sites.contains(space), "{space} gains a site");
        }
        Ok(())
    }
}

/// Returns how many commands were stored, and how many were refused for want of consent.
async fn tell(seed: u64, consents: bool) -> Result<[usize; 2], TestCaseError> {
    let folder = tempfile::TempDir::new().unwrap();
    let node = Node::open(&folder).await.unwrap().typed_errors();
    let mut story = Story { node, world: World::new(seed, 60), received: 0 };
    for (name, key) in ["first", "second"].into_iter().zip(&story.world.keys) {
        story.node.keys().add(name, key.clone()).await.unwrap();
    }
    let shunned = Client::Account(story.world.accounts()[4]);
    story.node.operator().exclude(&story.world.resource(), &shunned, None).unwrap();
    let mut counts = [0, 0];
    for _ in 0..COMMANDS {
        let someone = story.world.dice.pick(&story.world.keys);
        story.world.step(&someone);
        story.receive();
        let author = story.node.author(story.world.dice.pick(&["first", "first", "second"])).unwrap();
        let author = author.consenting(move |_| consents);
        let mut asked = Asked::default();
        let before = story.sight().await;
        let result = story.command(&author, &mut asked).await;
        let after = story.sight().await;
        match result {
            Ok(()) => story.judge(author.account(), &asked, &before, &after)?,
            Err(ref error @ (Error::Storage(_) | Error::Io { .. })) => panic!("{error}"),
            Err(ref error) => prop_assert!(before == after, "{error}: refused, and not without a trace"),
        }
        counts[0] += usize::from(result.is_ok());
        counts[1] += usize::from(matches!(result, Err(Error::NeedsConsent(_))));
        // Others now know these CIDs too.
        story.world.names.extend(after.held.difference(&before.held));
    }
    story.node.close().await;
    Ok(counts)
}

#[test]
fn no_command_without_consent_opens_more_than_it_asks_for() {
    let cases = std::env::var("PROPTEST_CASES").map_or(6, |cases| cases.parse().unwrap());
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(13),
        max_shrink_iters: 0,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let totals = std::cell::Cell::new([0, 0]);
    proptest!(config, |(seed: u64)| {
        let [stored, refused] = runtime.block_on(tell(seed, false))?;
        totals.update(|[all_stored, all_refused]| [all_stored + stored, all_refused + refused]);
    });
    let [stored, refused] = totals.get();
    println!("{stored} commands were stored, and {refused} needed consent");
    assert!(stored > refused && refused > 0, "the stories are one-sided: {stored} stored, {refused} refused");
}

#[test]
fn the_same_commands_with_consent_to_everything_are_found_out() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let finding = (0..20).find_map(|seed| runtime.block_on(tell(seed, true)).err());
    assert!(finding.is_some_and(|finding| finding.to_string().contains(" gains ")));
}
