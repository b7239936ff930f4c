//! The `completions` command.

use std::io::Write;

use anyhow::Result;

use crate::cli::{Exit, Session};

/// Print a script that completes commands and flags in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:
  mkdir -p ~/.local/share/bash-completion/completions
  cdcbak completions bash > ~/.local/share/bash-completion/completions/cdcbak")]
pub struct Completions {
    /// The shell to write it for
    shell: clap_complete::Shell,
}

impl Completions {
    pub(in crate::cli) fn run(self, session: &mut Session, mut program: clap::Command) -> Result<Exit> {
        // The generator panics if a write fails, so it gets a buffer.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "cdcbak", &mut script);
        session.out.write_all(&script)?;
        Ok(Exit::Done)
    }
}
