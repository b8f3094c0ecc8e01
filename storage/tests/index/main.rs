//! The design's rules, on real SQLite files.

mod admission;
mod cost;
mod exclusions;
mod feed;
mod guard;
mod large;
mod leaving;
mod masks;
mod model;
mod order;
mod outsiders;
mod redirects;
mod revocations;
mod rules;
mod scene;
mod sets;
mod slices;
mod spellings;
mod twin;
mod upkeep;
