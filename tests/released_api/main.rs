//! Uses every public item of release 0.1.0 (commit b155d12) as an outside crate would.
//!
//! This program must compile and pass on that commit and, unchanged, on every later one. If a change breaks it, the
//! change breaks the library's users too: mend the library, not this folder. For the same reason it shares no code
//! with the other tests, and tests of newer items go elsewhere.
//!
//! It leaves out `clap`'s traits and `serde::Deserialize`, which the crate's documentation says may change.

// A released item may be deprecated later, and must still work then.
#![allow(deprecated)]

mod fixture;

// What the compiler checks.
mod fields;
mod signatures;
mod traits;

// What must happen at run time.
mod chunking;
mod copying;
mod damage;
mod failures;
mod monitors;
mod opening;
mod reading;
mod restoring;
mod saving;
mod thinning;
mod values;
