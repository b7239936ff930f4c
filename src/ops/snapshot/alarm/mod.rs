//! Finding out whether a new snapshot is **unusual**: whether it looks like the work of ransomware or of an accident.
//!
//! It is compared with the last one of its history. What counts is what became of the files' content, so new times, a
//! moved folder and an upgrade that replaces text with other text are all usual.

mod changes;
mod history;
mod judge;
mod noise;
mod sample;

pub use history::reasons_in_history;
pub use judge::{Intent, reasons_for_alarm};
