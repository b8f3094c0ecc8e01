//! Asks on the terminal when a write is refused for what it would open, and runs it again.
//!
//! Only the user's process has the terminal, and only the node knows what a write opens. The second run agrees to what was
//! shown and to nothing else, so whatever arrives while the question is open is asked about again.

use std::{
    collections::BTreeSet,
    io::{self, IsTerminal},
    path::Path,
};

use anyhow::Result;

use crate::{args::Invocation, commands::Command, config_file, control, failure::Failure, files, printer};

/// Runs a command. The folder is free while a question is open.
pub(crate) fn run(data_dir: &Path, mut command: Command, json: bool) -> Result<()> {
    let mut agreed = BTreeSet::new();
    loop {
        let can_ask = io::stdin().is_terminal() && command.agreed().map(|kept| kept.clone_from(&agreed)).is_some();
        let Err(error) = control::run(data_dir, command, json) else { return Ok(()) };
        let mut exposures = Failure::of(&error).exposures;
        exposures.retain(|exposure| !agreed.contains(exposure));
        if !can_ask || exposures.is_empty() {
            return Err(error);
        }
        exposures.iter().for_each(|exposure| printer::warn("warning", exposure));
        files::confirm("That cannot be undone. Go on?")?;
        agreed.extend(exposures);
        let Invocation::Node(again) = config_file::parse_args()?.invocation else { return Err(error) };
        command = *again;
    }
}
