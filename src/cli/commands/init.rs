//! The `init` command.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use crate::cli::password::password_flags;
use crate::cli::values::{parse_format, parse_kdf_memory, parse_whole_percent};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::config::Format;
use crate::ops::InitOptions;
use crate::repo::Location;
use crate::repo::Repository;
use crate::units::parse_duration;

password_flags!(LikePassword, "like-", "that repository's", "CDCBAK_LIKE_PASSWORD");

/// Create a repository
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak -r /mnt/backup init --encrypt
  cdcbak -r s3://bucket/laptop init --encrypt --like /mnt/backup
  cdcbak -r /mnt/images init --avg 32K --parity 5")]
pub struct Init {
    /// Encrypt it under a password; this is the default only if a password is given
    #[arg(long)]
    encrypt: bool,
    /// Do not encrypt it; a remote repository needs one of these two flags
    #[arg(long, conflicts_with = "encrypt")]
    no_encrypt: bool,
    /// Spend this share on parity, up to 50, or 0 for none [default: 2]
    #[arg(long, value_name = "PERCENT", value_parser = parse_whole_percent)]
    parity: Option<u8>,
    /// Memory that each guess at the password must spend [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = parse_kdf_memory)]
    kdf_memory: Option<u64>,
    /// How long the lock of a process on another host outlives it [default: 15m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    lock_life: Option<Duration>,
    /// 1 lets hosts with the first release use it too [default: 2]
    #[arg(long, value_name = "NUMBER", value_parser = parse_format)]
    format: Option<Format>,
    /// Cut and name chunks as this repository does, which makes copying between them cheaper
    #[arg(long, value_name = "REPO")]
    like: Option<OsString>,
    #[command(flatten)]
    like_password: LikePassword,
    #[command(flatten)]
    chunker: crate::chunker::Settings,
}

impl Init {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let location = session.location()?;
        if Location::parse(&location).is_ok_and(|location| location.is_remote()) && !(self.encrypt || self.no_encrypt) {
            return Err(Failure::usage(
                "others may be able to read a remote repository; choose --encrypt or --no-encrypt",
            ));
        }
        let like = match self.like {
            Some(like) => Some(session.open_other(&like, self.like_password.source())?),
            None => None,
        };
        let options = session.options_for_init()?;
        let defaults = InitOptions::default();
        let encrypts_by_default = session.has_password() || like.as_ref().is_some_and(Repository::is_encrypted);
        let choices = InitOptions {
            encrypt: self.encrypt || (encrypts_by_default && !self.no_encrypt),
            chunker: self.chunker,
            parity_percent: self.parity.unwrap_or(defaults.parity_percent),
            kdf_memory_bytes: self.kdf_memory.unwrap_or(defaults.kdf_memory_bytes),
            lock_life: self.lock_life.unwrap_or(defaults.lock_life),
            like: like.as_ref(),
            format: self.format.unwrap_or(defaults.format),
        };
        let repo = Repository::init(&location, &choices, &options)?;
        let report = json!({
            "location": repo.location(),
            "encrypted": repo.is_encrypted(),
            "format": repo.format().number(),
            "parity_percent": repo.parity_percent(),
            "chunker": repo.chunker(),
        });
        session.out.summary(&report, |text| {
            let kind = if repo.is_encrypted() { "an encrypted" } else { "an unencrypted" };
            text.line(format!("created {kind} repository at {}", repo.location()));
            text.line(format!("  chunker  {}\n  parity   {}%", repo.chunker(), repo.parity_percent()));
            if repo.is_encrypted() {
                text.line("Keep the password safe: without it, nothing can be restored.");
            }
        })?;
        Ok(Exit::Done)
    }
}
