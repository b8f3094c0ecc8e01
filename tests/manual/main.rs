//! The manual is true: its commands run, and print what it shows. CONTRIBUTING.md tells how to write a page.

#![cfg(unix)]

mod guides;
mod output;
mod page;
mod ports;
mod shell;
