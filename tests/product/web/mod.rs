//! The HTTP routes.

mod api;
mod app;
mod caching;
mod cars;
mod client;
mod collections;
mod dags;
mod files;
mod fixtures;
mod inspector;
mod masks;
mod media;
mod members;
mod openapi;
mod pages;
mod signed;
mod tars;
mod twins;
