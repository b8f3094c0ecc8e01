//! What a command runs with.

use std::{io::Read, path::PathBuf};

use anyhow::{Context as _, Result, bail};
use scrim_node::{Node, Principal, Subject, Viewer, write::Signer};
use tokio::runtime::Handle;

use crate::{
    console::Console,
    failure::Usage,
    values::{Account, Who},
};

/// What a command takes from, and leaves with, the process that the user started.
#[derive(Default)]
pub(crate) struct Local {
    /// Its input, with the size if that is known.
    pub(crate) input: Option<(Input, Option<u64>)>,
    /// Where its data goes; `-` is standard output.
    pub(crate) output: Option<PathBuf>,
}

pub(crate) type Input = Box<dyn Read + Send>;

/// What a command runs with, on a thread that may block.
pub(crate) struct Context {
    pub(crate) node: Node,
    pub(crate) runtime: Handle,
    pub(crate) console: Console,
    /// Whether the node goes on running after the command.
    pub(crate) serving: bool,
}

impl Context {
    pub(crate) fn wait<T>(&self, call: impl Future<Output = scrim_node::Result<T>>) -> Result<T> {
        Ok(self.runtime.block_on(call)?)
    }

    /// The name that `--key` gives, or else that of the only key.
    pub(crate) fn key_name(&self, given: Option<&str>) -> Result<String> {
        let names: Vec<String> = self.node.keys().list().into_iter().map(|(name, _)| name).collect();
        match (given, &names[..]) {
            (Some(name), _) => Ok(name.to_owned()),
            (None, [only]) => Ok(only.clone()),
            (None, []) => bail!(Usage("there is no key to sign with: make one with `scrim key new NAME`".into())),
            (None, _) => bail!(Usage(format!("say which key signs: --key {}", names.join(" or --key ")))),
        }
    }

    /// Reads as the subject that `--as` names, or else as the operator.
    pub(crate) fn viewer(&self, who: Option<&Who>) -> Result<Viewer> {
        who.map_or_else(|| Ok(self.node.operator_viewer()), |who| Ok(self.node.viewer(self.subject(who)?)))
    }

    pub(crate) fn subject(&self, who: &Who) -> Result<Subject> {
        Ok(match who {
            Who::Public => Subject::public(),
            Who::Account(account) => Subject::account(self.resolve(account, "`public`, a peer id, an account")?),
            Who::Peer(peer) => Subject::peer(peer),
        })
    }

    pub(crate) fn account(&self, account: &Account) -> Result<Principal> {
        self.resolve(account, "an account")
    }

    fn resolve(&self, account: &Account, expected: &str) -> Result<Principal> {
        match account {
            Account::Given(account) => Ok(*account),
            Account::KeyName(name) => match self.node.keys().named(name) {
                Ok(key) => Ok(key.principal()),
                Err(error) => bail!(Usage(format!("expected {expected} (z6Mk…) or a key's name, and {error}"))),
            },
        }
    }
}

pub(crate) fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(128)
        .build()
        .context("cannot start threads")
}
