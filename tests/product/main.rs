//! Whole-product tests: real processes, real sockets on loopback.

mod archives;
mod codes;
mod delivery;
mod devices;
mod documents;
mod durability;
mod formats;
mod keys;
mod masks;
mod operating;
mod pushes;
mod safety;
mod scale;
mod search;
mod sites;
mod support;
mod sync;
mod web;
