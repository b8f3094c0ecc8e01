//! Nodes on loopback, visited by a peer that sends what it likes. It borrows the node's own transport, so these
//! tests live inside the crate.

mod bitswap;
mod guests;
mod limits;
mod pulls;
mod pushes;
mod twin;

use std::time::Duration;

pub(crate) use scrim_proto::{
    AccountKey, Block, Cid, Signer,
    Visibility::{Private, Public},
    scene::*,
};
use scrim_proto::{
    bitswap::{Incoming, Outgoing, Want},
    wire::{AnnounceBlobsProgress, AnnounceBlobsRequest, Bounded},
};
use scrim_storage::{Source, Verified};
use tempfile::TempDir;
use tokio::sync::mpsc;

use crate::{
    Config, Node, PeerAddress,
    p2p::{Caller, Sender, names::ANNOUNCE_BLOBS},
};

/// Only ends a test that has failed.
const PATIENCE: Duration = Duration::from_secs(60);

struct Running {
    node: Node,
    address: PeerAddress,
    _folder: TempDir,
}

impl Running {
    /// A node that has these blocks from a peer.
    async fn with(blocks: &[Block]) -> Self {
        let folder = TempDir::new().unwrap();
        let node = Node::open(folder.path()).await.unwrap();
        let config = Config { listen: vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()], ..Config::default() };
        let running = Self { address: node.serve(config).await.unwrap().addrs.remove(0), node, _folder: folder };
        running.store(blocks);
        running
    }

    fn store(&self, blocks: &[Block]) {
        self.node.operator().store(Source::Pull, blocks.iter().cloned().map(Verified::new).collect()).unwrap();
    }

    /// Connects a new peer, which proves these accounts.
    async fn visit(&self, accounts: &[AccountKey]) -> Visitor {
        let own = Self::with(&[]).await;
        let caller = own.node.parts.syncer.network.call(&(&self.address).into()).await.unwrap();
        for account in accounts {
            caller.authenticate(account).await.unwrap();
        }
        let (tell, answers) = mpsc::channel(1024);
        *caller.peer.bitswap.answers.lock() = Some(tell);
        Visitor { own, caller, sender: Sender::default(), answers }
    }
}

struct Visitor {
    own: Running,
    caller: Caller,
    sender: Sender,
    answers: mpsc::Receiver<Incoming>,
}

/// A call's responses, or its status and message.
type Called<T> = Result<Vec<T>, (tonic::Code, String)>;

impl Visitor {
    async fn call<In: Bounded + 'static>(
        &self,
        method: &'static str,
        request: impl prost::Message + 'static,
    ) -> Called<In> {
        let failure = |status: tonic::Status| (status.code(), status.message().to_owned());
        let (mut stream, mut responses) =
            (self.caller.call(method, request).await.unwrap().map_err(failure)?, Vec::new());
        while let Some(response) = stream.message().await.map_err(failure)? {
            responses.push(response);
        }
        Ok(responses)
    }

    /// Announces some blobs, and serves those of its own node. Returns the last report.
    async fn push(&self, cids: &[Cid]) -> Result<AnnounceBlobsProgress, (tonic::Code, String)> {
        let request = AnnounceBlobsRequest { cids: cids.iter().map(Cid::to_string).collect() };
        Ok(self.call(ANNOUNCE_BLOBS, request).await?.pop().unwrap())
    }

    /// How many of the node's wants it has met, with how many bytes, and how many it could not.
    fn was_asked(&self) -> [u64; 3] {
        let metrics = &self.own.node.parts.serving.metrics;
        [metrics.blobs_served.get(), metrics.bytes_served.get(), metrics.blobs_refused.get()]
    }

    async fn send(&mut self, fill: impl FnOnce(&mut Outgoing)) {
        let mut message = Outgoing::default();
        fill(&mut message);
        self.sender.send(&self.caller.peer.connections, &message).await.unwrap();
    }

    async fn answer(&mut self) -> Incoming {
        tokio::time::timeout(PATIENCE, self.answers.recv()).await.unwrap().unwrap()
    }

    /// Wants blocks, and returns the messages that answer them. A HAVE is not passed on, so the blocks must be small.
    async fn ask(&mut self, cids: &[Cid], block: bool) -> Vec<Incoming> {
        self.send(|message| cids.iter().for_each(|&cid| message.want(Want { cid, block, send_dont_have: true }))).await;
        let mut answers: Vec<Incoming> = Vec::new();
        while answers.iter().map(|answer| answer.payloads.len() + answer.dont_haves.len()).sum::<usize>() < cids.len() {
            answers.push(self.answer().await);
        }
        answers
    }

    /// The CIDs of those blocks that the node sends.
    async fn gets(&mut self, blocks: &[Block]) -> Vec<Cid> {
        self.ask(&cids(blocks), true).await.into_iter().flat_map(sent).collect()
    }
}

fn sent(message: Incoming) -> Vec<Cid> {
    message.payloads.into_iter().map(|payload| payload.into_block().unwrap().cid()).collect()
}
