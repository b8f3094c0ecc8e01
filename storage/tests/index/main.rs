//! The design's rules, on real SQLite files.

mod admission;
mod guard;
mod masks;
mod model;
mod order;
mod outsiders;
mod redirects;
mod rules;
mod scene;
mod twin;
mod upkeep;
