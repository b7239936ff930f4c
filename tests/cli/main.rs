//! Tests of the real binary and of the public API. They are one program, so that it is linked once.

mod archives;
mod basics;
mod choosing;
mod chunkers;
mod concurrency;
mod config;
mod copying;
mod crashes;
mod damage;
mod deltas;
mod encryption;
mod failures;
mod finding;
mod hard_files;
mod hard_repositories;
mod lab;
mod model;
mod mount;
mod promises;
mod pruning;
mod remotes;
mod restore_targets;
mod retention;
mod support;
mod web;
