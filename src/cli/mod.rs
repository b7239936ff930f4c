//! The command line: arguments, progress, text and JSON output, and exit codes.

mod args;
mod commands;
mod config;
mod exit;
mod global;
mod job;
#[cfg(test)]
mod man_pages;
mod old_passwords;
mod output;
mod own_files;
mod password;
mod path_list;
mod program;
mod restic_words;
mod schedule;
mod session;
mod setup;
mod shared_flags;
mod signals;
mod standard_input;
mod start;
mod status;
mod terminal;
mod threads;
mod traffic;
mod values;

use exit::Exit;
#[cfg(any(fuzzing, test))]
pub use schedule::crontab_without;
use session::Session;
pub use start::run;
