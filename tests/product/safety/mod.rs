//! The mishaps that befall a data folder, and backing up and repairing one.

mod backups;
mod damage;
mod mishaps;
mod repairs;
mod story;
