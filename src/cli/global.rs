//! The flags that every command takes.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::threads::parse_threads;
use crate::units::{parse_duration, parse_size};

#[derive(Args, Clone)]
#[command(next_help_heading = "Global options", next_display_order = 900)]
pub struct Global {
    /// A path, s3://bucket/prefix, sftp://user@host[:port]/path, ssh://user@host[:port]/path, rclone:REMOTE:path or
    /// the config file's @NAME [default: $CDCBAK_REPO, else the config file's, else ~/.local/share/cdcbak/repo]
    #[arg(short, long, global = true)]
    pub repo: Option<OsString>,
    /// Use this profile of the config file [default: $CDCBAK_PROFILE]
    #[arg(short = 'P', long, global = true, value_name = "NAME")]
    pub profile: Option<String>,
    /// Use this config file [default: $CDCBAK_CONFIG, else ~/.config/cdcbak/config.toml]
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Print the result as one JSON document
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress and no summary
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Name each file
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// Wait this long for another process's lock, or for a server that is out of reach, such as 30s or 10m
    #[arg(long, global = true, value_name = "DURATION", value_parser = parse_duration)]
    pub wait: Option<Duration>,
    /// Read the password from a file [default: $CDCBAK_PASSWORD_FILE, else $CDCBAK_PASSWORD, else a prompt]
    #[arg(long, global = true, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Take the password from a shell command's output [default: $CDCBAK_PASSWORD_COMMAND]
    #[arg(long, global = true, value_name = "COMMAND", conflicts_with = "password_file")]
    pub password_command: Option<String>,
    /// Run this in place of ssh, such as "ssh -i key"
    #[arg(long, global = true, value_name = "COMMAND")]
    pub ssh_command: Option<String>,
    /// Send at most this much a second, on average
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub limit_upload: Option<u64>,
    /// Fetch at most this much a second, on average
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub limit_download: Option<u64>,
    /// Keep at most this much of a remote repository on local disk [default: 2G]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub cache_size: Option<u64>,
    /// Work with at most this many threads, which also bounds memory [default: the usable cores, at most 32]
    #[arg(long, global = true, value_name = "N", value_parser = parse_threads)]
    pub threads: Option<usize>,
}
