//! `import` and `export`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;

use crate::cli::shared_flags::{OneSnapshot, SaveFlags};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::{RawPath, escaped};
use crate::fs::read;
use crate::units::Size;

/// Save a tar file as a snapshot
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak import old.tar.gz --time 2024-05-01
  cat volume-*.tar | cdcbak import -")]
pub struct Import {
    /// A tar file, plain or compressed; - is standard input
    file: PathBuf,
    /// Record the members below this directory [default: /]
    #[arg(long = "as", value_name = "PATH")]
    root: Option<PathBuf>,
    #[command(flatten)]
    save: SaveFlags,
}

impl Import {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let failed = || format!("cannot import {}", escaped(&self.file));
        let archive = read::file_or_stdin(&self.file).with_context(failed)?;
        let repo = session.open_or_create()?;
        let report =
            repo.import(archive, self.root.as_deref(), &self.save.options(&session.config)).with_context(failed)?;
        super::snapshot::show(session, &repo, &report)
    }
}

/// Write a snapshot, or part of one, as a pax tar file
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak export latest -o docs.tar
  cdcbak export latest docs/taxes | tar -x --xattrs --acls")]
pub struct Export {
    /// Create or replace this file, in place of writing to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    snapshot: OneSnapshot,
    /// Only this, absolute or as `ls` shows it
    #[arg(help_heading = None)]
    path: Option<PathBuf>,
}

impl Export {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let output = self.output.filter(|output| output != Path::new("-"));
        if output.is_none() && (session.global.json || io::stdout().is_terminal()) {
            return Err(Failure::usage("a tar file is neither for a terminal nor JSON; give -o FILE, or a pipe"));
        }
        let repo = session.open()?;
        let selection = self.snapshot.selection(&session.config);
        let export = |out: &mut dyn io::Write| repo.export(&selection, self.path.as_deref(), out);
        let Some(output) = output else {
            export(&mut session.out)?;
            return Ok(Exit::Done);
        };
        let size = write_atomically(&output, export).with_context(|| format!("cannot write {}", escaped(&output)))?;
        let report = json!({ "output": RawPath::of(&output), "size": size });
        session.out.summary(&report, |text| text.line(format!("wrote {} ({})", escaped(&output), Size(size))))?;
        Ok(Exit::Done)
    }
}

/// Returns the file's size. A failure leaves what was there. A device or a pipe is written to directly.
fn write_atomically(path: &Path, fill: impl FnOnce(&mut dyn io::Write) -> Result<()>) -> Result<u64> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        fill(&mut BufWriter::new(File::create(path)?))?;
        return Ok(0);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let temp = tempfile::Builder::new().prefix(".cdcbak-").tempfile_in(path.parent().unwrap_or(&path))?;
    fill(&mut BufWriter::with_capacity(256 << 10, temp.as_file()))?;
    temp.as_file().sync_all()?;
    Ok(temp.persist(path)?.metadata()?.len())
}
