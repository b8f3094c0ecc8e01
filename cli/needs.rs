//! What a command needs of its data folder, and so how it opens it.

use std::{io::ErrorKind, path::Path};

use scrim_node::{Error, Node, storage};
use tokio::runtime::Handle;

use crate::interrupt;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Needs {
    /// To write. The folder is made if need be.
    Use,
    /// The same, and at once: if another command has the folder, its process runs this one.
    Takedown,
    /// Only to read. The folder is made if need be.
    Look,
    /// To write in a folder that exists.
    Upkeep,
    /// Only to read a folder that exists.
    Audit,
}

impl Needs {
    pub(crate) fn open(self, data_dir: &Path, runtime: &Handle) -> scrim_node::Result<Node> {
        if matches!(self, Self::Audit | Self::Upkeep) {
            interrupt::tidy_up_on_stop();
        }
        let opened = match self {
            Self::Use | Self::Takedown | Self::Look => match runtime.block_on(Node::open(data_dir)) {
                // The operator has to look at such a folder, and put its masks back.
                Err(Error::NeedsAcceptance(_)) => runtime.block_on(Node::open_existing(data_dir)),
                opened => opened,
            },
            Self::Upkeep | Self::Audit => runtime.block_on(Node::open_existing(data_dir)),
        };
        match opened {
            Err(error) if matches!(self, Self::Look | Self::Audit) && stops_only_writing(&error) => {
                interrupt::tidy_up_on_stop();
                // A folder that is not there cannot be read either, but the first error says why it was not made.
                runtime.block_on(Node::open_read_only(data_dir)).map_err(|second| match second {
                    Error::Storage(storage::Error::NoData(_)) => error,
                    second => second,
                })
            }
            opened => opened,
        }
    }
}

fn stops_only_writing(error: &Error) -> bool {
    match error {
        Error::Io { cause, .. } => matches!(cause.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem),
        Error::Storage(storage::Error::Damaged { path, .. }) => path.extension().is_some_and(|kind| kind == "pack"),
        _ => false,
    }
}
