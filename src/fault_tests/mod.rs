//! Tests that need the library's insides: a store that fails, sleeps or lies on cue, and repositories that no command would write.

mod commands;
mod conformance;
mod failing;
mod forged;
mod forged_recipes;
mod hacked_host;
mod lying;
mod memory_store;
#[allow(dead_code, reason = "the tests of the binary use the rest")]
#[path = "../../tests/cli/support/servers.rs"]
mod servers;
mod shared_index;
mod sleeping;
mod unruly_client;
mod world;
