//! The signature of every public function and method. Those of `Monitor` are in `monitors.rs`.

// Spelling types out in full is this file's job.
#![allow(clippy::type_complexity)]

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use cdcbak::chunker::{Chunker, InvalidSettings, Params, Settings, SizeSummary, SliceChunks};
use cdcbak::*;

const _: fn() -> ExitCode = run_command_line;

const _: fn(&Settings) -> Result<Params, InvalidSettings> = Settings::solve;
const _: fn(&Params) -> Result<SizeSummary, InvalidSettings> = Params::expected_sizes;
const _: fn(Params) -> Result<Chunker, InvalidSettings> = Chunker::new;
const _: fn(Params, &[u8; 32]) -> Result<Chunker, InvalidSettings> = Chunker::keyed;
const _: fn(&Chunker) -> &Params = Chunker::params;
const _: for<'a> fn(&'a Chunker, &'a [u8]) -> SliceChunks<'a> = Chunker::slice;

const _: fn(&Id) -> String = Id::short;
const _: fn(&RawPath) -> &[u8] = RawPath::as_bytes;
const _: fn(&RawPath) -> &Path = RawPath::as_path;
const _: fn(&mut Excludes, &str) -> Result<()> = Excludes::add_pattern;
const _: fn(&mut Excludes, &Path) -> Result<()> = Excludes::add_file;
const _: fn(&Policy) -> bool = Policy::is_empty;

const _: fn(&Repository) -> String = Repository::location;
const _: fn(&Repository) -> bool = Repository::is_remote;
const _: fn(&Repository) -> bool = Repository::is_encrypted;
const _: fn(&Repository) -> Params = Repository::chunker;
const _: fn(&Repository) -> u8 = Repository::parity_percent;
const _: fn(&Repository) -> Traffic = Repository::traffic;

const _: fn(&Repository) -> Result<Vec<KeyInfo>> = Repository::keys;
const _: fn(&Repository, &Password, Option<u64>) -> Result<Id> = Repository::add_key;
const _: fn(&Repository, &str) -> Result<Id> = Repository::remove_key;
const _: fn(&mut Repository, &Password, Option<u64>) -> Result<Id> = Repository::change_password;

const _: fn(&Repository, &Filter) -> Result<Vec<SnapshotInfo>> = Repository::list;
const _: fn(&Repository, &Selection) -> Result<SnapshotInfo> = Repository::info;
const _: fn(&Repository, &Selection, &Path) -> Result<EntryInfo> = Repository::entry;
const _: fn(&Repository, &Selection, &Path, &mut dyn std::io::Write) -> Result<()> = Repository::cat;
const _: fn(&Repository, &Selection, Option<&Path>, &mut dyn std::io::Write) -> Result<()> = Repository::export;
const _: fn(&Repository, &Path, &Filter) -> Result<Vec<Version>> = Repository::history;
const _: fn(&Repository, Option<&Selection>) -> Result<Stats> = Repository::stats;
const _: fn(&Repository, Option<&Selection>, u32) -> Result<TopCosts> = Repository::top_costs;

const _: fn(&Repository, &Sources, &SnapshotOptions) -> Result<SnapshotReport> = Repository::snapshot;
const _: fn(&Repository, &Selection, &RestoreOptions) -> Result<RestoreReport> = Repository::restore;
const _: fn(&Repository, &Repository, &CopyOptions) -> Result<CopyReport> = Repository::copy_to;
const _: fn(&Repository, &Selected, &[String], &[String]) -> Result<Vec<Retagged>> = Repository::tag;
const _: fn(&Repository, &RewriteOptions) -> Result<Vec<Rewritten>> = Repository::rewrite;
const _: fn(&Repository, &ForgetOptions) -> Result<ForgetReport> = Repository::forget;
const _: fn(&Repository, &PruneOptions) -> Result<PruneReport> = Repository::prune;
const _: fn(&Repository, &CheckOptions) -> Result<CheckReport> = Repository::check;
const _: fn(&Repository, &RepairOptions<'_>) -> Result<RepairReport> = Repository::repair;

/// A function pointer would pin a generic function for one type only. So each is called from a function with the
/// released bounds, which stops compiling if the library asks for more, such as `Send`.
#[allow(dead_code)]
mod generic {
    use std::ffi::OsStr;
    use std::io::Read;
    use std::path::{Path, PathBuf};

    use anyhow::Result;
    use cdcbak::chunker::{Chunker, ReadChunks};
    use cdcbak::*;

    fn read<R: Read>(chunker: &Chunker, reader: R) -> ReadChunks<'_, R> {
        Chunker::read::<R>(chunker, reader)
    }

    fn new_password(bytes: impl Into<Vec<u8>>) -> Password {
        Password::new(bytes)
    }

    fn new_selection(id: impl ToString) -> Selection {
        Selection::new(id)
    }

    fn new_sources<P: Into<PathBuf>>(paths: impl IntoIterator<Item = P>) -> Sources {
        Sources::new::<P>(paths)
    }

    fn add_as(sources: &mut Sources, path: impl Into<PathBuf>, recorded_as: impl Into<PathBuf>) {
        Sources::add_as(sources, path, recorded_as)
    }

    fn preview(sources: &Sources, location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Preview> {
        Sources::preview(sources, location, options)
    }

    fn removed(report: &ForgetReport) -> impl Iterator<Item = Id> + Send + Sync {
        ForgetReport::removed(report)
    }

    fn init(location: impl AsRef<OsStr>, choices: &InitOptions<'_>, options: &OpenOptions) -> Result<Repository> {
        Repository::init(location, choices, options)
    }

    fn open(location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Repository> {
        Repository::open(location, options)
    }

    fn snapshot_stream(
        repo: &Repository,
        name: &Path,
        stream: impl Read,
        options: &SnapshotOptions,
    ) -> Result<SnapshotReport> {
        Repository::snapshot_stream(repo, name, stream, options)
    }

    fn import(
        repo: &Repository,
        archive: impl Read,
        root: Option<&Path>,
        options: &SnapshotOptions,
    ) -> Result<SnapshotReport> {
        Repository::import(repo, archive, root, options)
    }

    fn ls(
        repo: &Repository,
        selection: &Selection,
        path: Option<&Path>,
        recursive: bool,
        each: impl FnMut(EntryInfo) -> Result<()>,
    ) -> Result<()> {
        Repository::ls(repo, selection, path, recursive, each)
    }

    fn find(
        repo: &Repository,
        pattern: &str,
        options: &FindOptions,
        each: impl FnMut(Found) -> Result<()>,
    ) -> Result<u64> {
        Repository::find(repo, pattern, options, each)
    }

    fn diff(
        repo: &Repository,
        old: &Selection,
        new: &Selection,
        each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<()> {
        Repository::diff(repo, old, new, each)
    }

    fn diff_disk(
        repo: &Repository,
        old: &Selection,
        excludes: &Excludes,
        each: impl FnMut(Difference) -> Result<()>,
    ) -> Result<u64> {
        Repository::diff_disk(repo, old, excludes, each)
    }
}
