//! The manual is true: its commands print what it shows, and its links lead somewhere. See CONTRIBUTING.md.

#![cfg(unix)]

mod guides;
mod links;
mod output;
mod page;
mod ports;
mod shell;
