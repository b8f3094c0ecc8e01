//! The command line's top level.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::{commands::Command, repair::Repair, serve::Serve};

/// Stores, syncs and serves documents and files of the Seed Hypermedia network, and keeps the private ones private.
#[derive(Parser)]
#[command(name = "scrim", version, max_term_width = 110)]
pub(crate) struct Args {
    /// The data folder, made on first use [default: the platform's data folder]
    #[arg(long, global = true, env = "SCRIM_DATA_DIR", value_name = "DIR", display_order = 100)]
    data_dir: Option<PathBuf>,
    /// Print JSON, one object a line
    #[arg(long, global = true, display_order = 101)]
    pub(crate) json: bool,
    #[command(subcommand)]
    pub(crate) invocation: Invocation,
}

#[derive(Subcommand)]
pub(crate) enum Invocation {
    /// Run the node until SIGINT or SIGTERM
    Serve(Box<Serve>),
    #[command(flatten)]
    Node(Box<Command>),
    /// Save what can be saved of a damaged data folder, fetch what is lost, and list the rest
    Repair(Repair),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Args {
    pub(crate) fn data_dir(&self) -> Result<PathBuf> {
        let default = || Some(dirs::data_local_dir()?.join("scrim"));
        self.data_dir.clone().or_else(default).context("this account has no data folder: give --data-dir")
    }
}
