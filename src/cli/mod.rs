//! The command line: arguments, progress, text and JSON output, and exit codes.

mod args;
mod commands;
mod config;
#[cfg(test)]
mod man_pages;
mod output;
mod password;
mod path_list;
mod program;
mod session;
mod terminal;
mod traffic;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Error;
use clap::Parser;

use crate::chunker::InvalidSettings;
use crate::repo::{Failure, Monitor};
use session::Session;

/// The exit codes, which follow restic's.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    /// Done, but some files were not read or restored.
    Incomplete = 3,
    NoRepository = 10,
    Locked = 11,
    WrongPassword = 12,
    Interrupted = 130,
}

impl Exit {
    fn done_unless(is_incomplete: bool) -> Exit {
        if is_incomplete { Exit::Incomplete } else { Exit::Done }
    }

    fn of(error: &Error) -> Exit {
        match error.downcast_ref() {
            Some(Failure::Usage(_)) => Exit::Usage,
            Some(Failure::NoRepository(_)) => Exit::NoRepository,
            Some(Failure::Locked(_)) => Exit::Locked,
            Some(Failure::WrongPassword(_)) => Exit::WrongPassword,
            Some(Failure::Interrupted) => Exit::Interrupted,
            None if error.is::<InvalidSettings>() => Exit::Usage,
            None => Exit::Failed,
        }
    }
}

pub fn run() -> ExitCode {
    let args::Cli { global, command } = args::Cli::parse();
    let terminal = terminal::Terminal::start(&global);
    let result = Session::new(global, terminal.clone(), command.needs_config()).and_then(|mut session| {
        let result = command.run(&mut session).and_then(|exit| Ok(session.out.flush().map(|()| exit)?));
        // Whoever closed the pipe has seen enough.
        let is_broken_pipe = |cause: &(dyn std::error::Error + 'static)| {
            cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
        };
        match result {
            Err(error) if session.out.is_closed() && error.chain().any(is_broken_pipe) => Ok(Exit::Done),
            result => result,
        }
    });
    terminal.finish();
    let exit = result.unwrap_or_else(|error| {
        // An interruption also breaks pipes and child processes, whose errors would only mislead.
        let error = if terminal.is_interrupted() { Failure::Interrupted.into() } else { error };
        terminal.say(&format!("error: {error:#}"));
        Exit::of(&error)
    });
    ExitCode::from(exit as u8)
}
