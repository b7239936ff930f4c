//! The command line: arguments, progress, text and JSON output, and exit codes.

mod args;
mod commands;
mod config;
mod exit;
mod global;
#[cfg(test)]
mod man_pages;
mod output;
mod own_files;
mod password;
mod path_list;
mod program;
mod restic_words;
mod session;
mod signals;
mod standard_input;
mod start;
mod terminal;
mod traffic;
mod values;

use exit::Exit;
use session::Session;
pub use start::run;
