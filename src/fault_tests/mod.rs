//! Tests that need the library's insides: a store that fails on cue, and repositories that no command would write.

mod conformance;
mod faults;
mod forged;
mod memory_store;
#[allow(dead_code, reason = "the tests of the binary use the rest")]
#[path = "../../tests/cli/support/servers.rs"]
mod servers;
mod shared_index;
