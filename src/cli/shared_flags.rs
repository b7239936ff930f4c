//! Groups of flags that several commands take.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use jiff::Timestamp;

use crate::cli::config::Config;
use crate::error::Failure;
use crate::fs::exclude::Excludes;
use crate::fs::text::expand_home;
use crate::ops::SnapshotOptions;
use crate::repo::{DeltaMode, WriteOptions};
use crate::save::UnpackMode;
use crate::select::{Filter, Selection};
use crate::units::{parse_size, parse_time};

#[derive(Args)]
pub struct OneSnapshot {
    /// A unique prefix of a snapshot's id, `latest`, `latest~N`, `@TIME` or `ID^`
    id: String,
    #[command(flatten)]
    filter: Filter,
}

impl OneSnapshot {
    pub fn selection(self, config: &Config) -> Selection {
        Selection { id: self.id, filter: config.scoped(self.filter) }
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Excludes")]
pub struct PatternFlags {
    /// Leave out what matches this pattern, in gitignore syntax
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Read such patterns from a file, one a line
    #[arg(long, value_name = "FILE")]
    exclude_file: Vec<PathBuf>,
    /// Leave out files larger than this
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    exclude_larger_than: Option<u64>,
}

impl PatternFlags {
    pub fn is_empty(&self) -> bool {
        self.exclude.is_empty() && self.exclude_file.is_empty() && self.exclude_larger_than.is_none()
    }

    /// The flags come after the config file's patterns, and so win.
    pub fn excludes(&self, config: &Config) -> Result<Excludes> {
        let mut excludes =
            Excludes { larger_than: self.exclude_larger_than.or(config.exclude_larger_than), ..Excludes::default() };
        for (files, patterns) in [(&config.exclude_file, &config.exclude), (&self.exclude_file, &self.exclude)] {
            for file in files {
                excludes.add_file(&expand_home(file))?;
            }
            for pattern in patterns {
                excludes.add_pattern(pattern).map_err(|error| Failure::usage(format!("{error:#}")))?;
            }
        }
        Ok(excludes)
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Excludes")]
pub struct ExcludeFlags {
    #[command(flatten)]
    patterns: PatternFlags,
    /// Leave out directories that hold a valid CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Leave out directories that hold this name
    #[arg(long, value_name = "NAME")]
    exclude_if_present: Vec<OsString>,
    /// Honour .gitignore files, as .cdcbakignore files always are
    #[arg(long)]
    gitignore: bool,
    /// Do not go into other file systems
    #[arg(short = 'x', long)]
    one_file_system: bool,
}

impl ExcludeFlags {
    /// Whether any is given that goes by what lies on disk, and so says nothing of a snapshot's files.
    pub fn has_disk_rules(&self) -> bool {
        self.exclude_caches || !self.exclude_if_present.is_empty() || self.gitignore || self.one_file_system
    }

    /// The files that the flags take patterns from.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.patterns.exclude_file.iter().map(|file| expand_home(file))
    }

    pub fn excludes(&self, config: &Config) -> Result<Excludes> {
        Ok(Excludes {
            caches: self.exclude_caches || config.exclude_caches,
            if_present: config
                .exclude_if_present
                .iter()
                .map(Into::into)
                .chain(self.exclude_if_present.clone())
                .collect(),
            gitignore: self.gitignore || config.gitignore,
            one_file_system: self.one_file_system || config.one_file_system,
            ..self.patterns.excludes(config)?
        })
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Storage")]
pub struct WriteFlags {
    /// The zstd level, from -7 (fastest) to 22 (smallest), or 0 for none [default: 3]
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    #[arg(value_parser = clap::value_parser!(i32).range(WriteOptions::LEVELS))]
    compression: Option<i32>,
    /// When to store a changed chunk as its difference from a stored one [default: auto]
    #[arg(long, value_name = "WHEN")]
    delta: Option<DeltaMode>,
}

impl WriteFlags {
    pub fn options(&self, config: &Config) -> WriteOptions {
        let defaults = WriteOptions::default();
        WriteOptions {
            compression: self.compression.or(config.compression).unwrap_or(defaults.compression),
            delta: self.delta.or(config.delta).unwrap_or(defaults.delta),
            ..defaults
        }
    }
}

/// For the commands that make a new snapshot.
#[derive(Args, Default)]
pub struct SaveFlags {
    /// Tag the snapshot; repeat, or join with commas
    #[arg(long)]
    tag: Vec<String>,
    /// Record this host name in place of the real one
    #[arg(long)]
    host: Option<String>,
    /// Record this time in place of now, such as "2026-01-31 22:00"
    #[arg(long, value_parser = parse_time)]
    time: Option<Timestamp>,
    /// Save nothing if the last snapshot is no different
    #[arg(long)]
    skip_if_unchanged: bool,
    #[command(flatten)]
    write: WriteFlags,
    /// Which compressed files to store as what they hold, so that later versions cost only what changed [default: auto]
    #[arg(long, value_name = "WHEN", help_heading = "Storage")]
    unpack: Option<UnpackMode>,
    #[command(flatten)]
    chunker: crate::chunker::Settings,
}

impl SaveFlags {
    pub fn options(self, config: &Config) -> SnapshotOptions {
        SnapshotOptions {
            tags: if self.tag.is_empty() { config.tag.clone() } else { self.tag },
            host: self.host.or_else(|| config.host.clone()),
            time: self.time,
            chunker: self.chunker,
            write: self.write.options(config),
            unpack: self.unpack.or(config.unpack).unwrap_or_default(),
            skip_if_unchanged: self.skip_if_unchanged || config.skip_if_unchanged,
            ..SnapshotOptions::default()
        }
    }
}
