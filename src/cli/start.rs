//! From the process's arguments to its exit code.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Error, Result};
use clap::{ArgMatches, CommandFactory, FromArgMatches};

use super::args::{Cli, Command};
use super::terminal::Terminal;
use super::{Exit, Session, restic_words, standard_input, threads};
use crate::error::Failure;
use crate::monitor::Monitor;

/// The `cdcbak` program.
pub fn run() -> ExitCode {
    let (cli, matches) = parse_arguments().unwrap_or_else(|error| error.exit());
    standard_input::reserve_for(&matches);
    let terminal = Terminal::start(&cli.global, cli.command.haste());
    restic_words::notes_on_rates(&matches).iter().for_each(|note| terminal.warn(note));
    let result = run_command(cli, terminal.clone());
    terminal.finish();
    let exit = result.unwrap_or_else(|error| {
        // An interruption also breaks pipes and child processes, whose errors would only mislead.
        let error = if terminal.is_interrupted() { Failure::Interrupted.into() } else { error };
        terminal.say(&format!("error: {error:#}"));
        Exit::of(&error)
    });
    ExitCode::from(exit as u8)
}

fn parse_arguments() -> Result<(Cli, ArgMatches), clap::Error> {
    let arguments: Vec<_> = std::env::args_os().collect();
    let matches = restic_words::parse(Cli::command(), &arguments)?;
    let cli = Cli::from_arg_matches(&matches).map_err(|error| error.format(&mut Cli::command()))?;
    Ok((cli, matches))
}

fn run_command(Cli { global, command }: Cli, terminal: Arc<Terminal>) -> Result<Exit> {
    threads::set(global.threads);
    let mut session = Session::new(global, terminal)?;
    if command.needs_config() {
        session.load_config()?;
        if session.uses_default_repo()
            && !matches!(command, Command::Migrate(_))
            && let Some(note) = restic_words::note_on_repository()
        {
            session.terminal.warn(&note);
        }
    }
    let result = command.run(&mut session).and_then(|exit| {
        session.out.flush()?;
        Ok(exit)
    });
    match result {
        // Whoever closed the pipe has seen enough.
        Err(error) if session.out.is_closed() && is_broken_pipe(&error) => Ok(Exit::Done),
        result => result,
    }
}

fn is_broken_pipe(error: &Error) -> bool {
    let mut io_errors = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    io_errors.any(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
