//! The `scrim` command: arguments and printing. Every decision is the node's.
//!
//! A command runs in the process that has the data folder open: `serve` if it runs, else this one. Either way it
//! writes to a [`console::Console`], so its result is the same.

mod args;
mod commands;
mod config_file;
mod consent;
mod console;
mod context;
mod control;
mod failure;
mod files;
mod flags;
mod guests;
mod help;
mod interrupt;
mod needs;
mod outlet;
mod platform;
mod printer;
mod repair;
mod serve;
mod values;

use std::{io::IsTerminal, process::ExitCode};

use anyhow::Result;
use clap::CommandFactory;
use tracing_subscriber::EnvFilter;

use crate::{
    args::{Args, Invocation},
    failure::Failure,
};

fn main() -> ExitCode {
    let filter = EnvFilter::try_from_env("SCRIM_LOG").unwrap_or_else(|_| EnvFilter::new("error,scrim=info,libp2p=off"));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .init();
    let args = config_file::parse_args();
    let json = args.as_ref().map_or_else(|_| std::env::args_os().any(|word| word == "--json"), |args| args.json);
    match args.and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads the output has seen enough.
        Err(error) if error.is::<outlet::OutputClosed>() => ExitCode::SUCCESS,
        Err(error) => {
            let failure = Failure::of(&error);
            printer::warn("error", &failure.error);
            if json {
                printer::warn_json(&failure);
            }
            ExitCode::from(failure.exit_status())
        }
    }
}

fn run(args: Args) -> Result<()> {
    let (data_dir, json) = (args.data_dir(), args.json);
    match args.invocation {
        Invocation::Serve(serve) => serve::run(&data_dir?, *serve, json),
        Invocation::Repair(repair) => repair::run(&data_dir?, &repair, json),
        Invocation::Node(command) => {
            let data_dir = data_dir?;
            // The folder is free while the question is open.
            if let Some(preview) = command.preview() {
                control::run(&data_dir, preview, json)?;
                files::confirm("That cannot be undone. Go on?")?;
            }
            consent::run(&data_dir, *command, json)
        }
        Invocation::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Args::command(), "scrim", &mut script);
            outlet::write_out(&script)
        }
    }
}
