//! Who may read standard input. Bytes that are taken from it for a password would be missing from a backup.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::OnceLock;

use clap::ArgMatches;

const ITS_NAMES: [&str; 4] = ["-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"];

/// What a command line wants standard input for, the weakest claim first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    None,
    Password,
    /// The program after `--command` gets it, and may or may not read it.
    Program,
    Data,
}

static USE: OnceLock<Use> = OnceLock::new();

pub fn reserve_for(matches: &ArgMatches) {
    USE.get_or_init(|| use_by(matches));
}

/// Whether a password command may have it. A bare `cat` is there for nothing else.
pub fn is_free_for_command(command: &str) -> bool {
    match current_use() {
        Use::None => true,
        Use::Program => matches!(command.trim(), "cat" | "cat -"),
        Use::Password | Use::Data => false,
    }
}

/// Whether reading this file would take the data that is to be saved.
pub fn would_be_taken_by(file: &Path) -> bool {
    current_use() == Use::Data && is_its_name(file.as_os_str())
}

/// At a terminal, what is typed at a prompt is meant for that prompt.
fn current_use() -> Use {
    if io::stdin().is_terminal() { Use::None } else { USE.get().copied().unwrap_or(Use::None) }
}

fn is_its_name(value: &OsStr) -> bool {
    ITS_NAMES.iter().any(|name| value == *name)
}

/// This goes by the values, and not by a list of flags, so that no new flag can be forgotten.
fn use_by(matches: &ArgMatches) -> Use {
    let runs_program = matches!(matches.try_get_one("command"), Ok(Some(true)));
    let use_by_argument = |id: &str| match id {
        "stdin" if runs_program => Use::Program,
        "stdin" => Use::Data,
        // There, `-` is standard output, plain text, or a word of the program's.
        "output" | "tag" | "tags" | "exclude" | "include" => Use::None,
        "paths" if runs_program => Use::None,
        _ if !matches.get_raw(id).into_iter().flatten().any(is_its_name) => Use::None,
        _ if id.contains("password") => Use::Password,
        _ => Use::Data,
    };
    let by_subcommand = matches.subcommand().map(|(_, inner)| use_by(inner));
    matches.ids().map(|id| use_by_argument(id.as_str())).chain(by_subcommand).max().unwrap_or(Use::None)
}
