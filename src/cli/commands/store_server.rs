//! `store-server`.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crossbeam_channel::RecvTimeoutError;

use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::fs::text::expand_home;
use crate::monitor::Monitor;
use crate::server::{self, Options};
use crate::units::parse_size;

const INTERRUPT_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Keep a repository for a client that connects with `-r ssh://…`
#[derive(clap::Args)]
#[command(
    after_help = "The client runs this through ssh. It talks on standard input and output, and needs no password.
To let one key save and restore, and nothing more, put this before that key in ~/.ssh/authorized_keys:

  restrict,command=\"cdcbak store-server /srv/backup --append-only --quota 500G\"

Example:
  cdcbak store-server /srv/backup --append-only"
)]
pub struct StoreServer {
    /// The repository's directory. Nothing outside it is read or written
    dir: PathBuf,
    /// Take only what a snapshot adds, and never replace or remove it
    #[arg(long)]
    append_only: bool,
    /// Refuse files that would make the repository larger than this, such as 500G
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    quota: Option<u64>,
}

impl StoreServer {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let dir = std::path::absolute(expand_home(&self.dir)).map_err(|_| Failure::usage("the directory is empty"))?;
        let options = Options { dir, append_only: self.append_only, quota_bytes: self.quota };
        // The standard library's own handles would look for the ends of lines.
        let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        // A thread that waits for its client cannot see a signal, so this one does.
        let (sender, ended) = crossbeam_channel::bounded(1);
        let serve = move || sender.send(server::serve(&options, BufReader::new(input), output));
        std::thread::Builder::new().spawn(serve).context("cannot start a thread")?;
        let monitor: &dyn Monitor = &*session.terminal;
        loop {
            match ended.recv_timeout(INTERRUPT_CHECK_INTERVAL) {
                Ok(result) => return result.map(|()| Exit::Done),
                Err(RecvTimeoutError::Timeout) => monitor.check_interrupt()?,
                Err(RecvTimeoutError::Disconnected) => bail!("the server stopped unexpectedly"),
            }
        }
    }
}
