//! The commands that write and read documents.

use anyhow::Result;
use clap::Subcommand;
use serde::{Deserialize, Serialize};

use super::{Context, Input, Local};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Documents {}

impl Documents {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        Ok(Local::default())
    }

    pub(super) fn run(self, _context: &Context, _input: Input) -> Result<()> {
        match self {}
    }
}
