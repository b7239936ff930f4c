//! Every public field and enum variant, with its type.

use std::ffi::OsString;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cdcbak::chunker::{AtMax, Bucket, Chunk, Cut, Hash, Params, Rule, Settings, SizeReport, SizeSummary};
use cdcbak::*;
use jiff::Timestamp;

/// Compiles only if each struct has these public fields, of exactly these types. It may have others too.
macro_rules! pin_fields {
    ($($owner:ty { $($field:ident: $kind:ty),+ $(,)? })+) => {
        $(const _: fn($owner) = |mut value| {
            $(let _: PhantomData<$kind> = type_of(&mut value.$field);)+
        };)+
    };
}

/// Compiles only if each enum has these variants, and an outside crate can make them. It may have others too.
macro_rules! pin_variants {
    ($($owner:ident { $($variant:ident $(($content:ty))?),+ $(,)? })+) => {
        $($(const _: $(fn($content) ->)? $owner = $owner::$variant;)+)+
    };
}

/// A `let` with a type would also take a field that merely coerces to that type.
fn type_of<T>(_: &mut T) -> PhantomData<T> {
    PhantomData
}

pin_variants! {
    Cut { Content, Max, End }
    AtMax { Truncate, Regress4, Regress }
    Hash { Gear, Gear32, Rabinkarp, Buzhash, Rollsum }
    Rule { Exponential, Nc1, Nc2, Nc3, Weibull2, Weibull3, Chopped2, Chopped3, Fastcdc, Fixed }
    DeltaMode { Auto, Always, Off }
    Failure { Usage(String), NoRepository(String), Locked(String), WrongPassword(String), Interrupted }
    FileType { File, Dir, Symlink, Fifo, CharDevice, BlockDevice }
    Change { Added, Removed, Modified, Metadata }
    RestoreTarget { NewDir, Dir(PathBuf), InPlace }
}

// The chunker.
pin_fields! {
    Chunk { offset: u64, len: usize, cut: Cut }
    Bucket { from: u64, to: u64, chunks: u64, expected_share: f64 }
    SizeReport {
        chunker: Params,
        content_chunks: u64,
        end_chunks: u64,
        end_bytes: u64,
        measured: SizeSummary,
        expected: SizeSummary,
        buckets: Vec<Bucket>,
    }
    SizeSummary { mean: f64, stddev: f64, median: f64, p98: f64, share_at_max: f64 }
    Params { hash: Hash, window: u32, rule: Rule, at_max: AtMax, min: u64, avg: u64, max: u64, scale: u64 }
    Settings {
        rule: Option<Rule>,
        hash: Option<Hash>,
        window: Option<u32>,
        avg: Option<u64>,
        min: Option<u64>,
        max: Option<u64>,
        at_max: Option<AtMax>,
        target: Option<u64>,
    }
}

// What operations take.
pin_fields! {
    Excludes {
        gitignore: bool,
        caches: bool,
        if_present: Vec<OsString>,
        larger_than: Option<u64>,
        one_file_system: bool,
    }
    Filter { hosts: Vec<String>, tags: Vec<String>, paths: Vec<PathBuf> }
    InitOptions<'static> {
        encrypt: bool,
        chunker: Settings,
        parity_percent: u8,
        kdf_memory_bytes: u64,
        lock_life: Duration,
        like: Option<&'static Repository>,
    }
    OpenOptions {
        password: Option<Password>,
        password_prompt: Option<Arc<dyn Fn() -> anyhow::Result<Password> + Send + Sync>>,
        cache_dir: Option<PathBuf>,
        cache_bytes: u64,
        ssh_command: Option<Vec<String>>,
        upload_limit: Option<u64>,
        download_limit: Option<u64>,
        lock_wait: Duration,
        monitor: Arc<dyn Monitor>,
    }
    Selected { ids: Vec<String>, filter: Filter }
    Selection { id: String, filter: Filter }
    WriteOptions { compression: i32, delta: DeltaMode }
    CheckOptions { read_data_percent: f64 }
    CopyOptions { selected: Selected, write: WriteOptions }
    FindOptions { filter: Filter, ignore_case: bool }
    ForgetOptions { selected: Selected, policy: Policy, dry_run: bool }
    PruneOptions { max_unused_percent: f64, dry_run: bool, write: WriteOptions }
    RepairOptions<'static> { from: Option<&'static Repository> }
    RestoreOptions { paths: Vec<PathBuf>, target: RestoreTarget, overwrite: bool, dry_run: bool, numeric_owners: bool }
    Policy {
        last: Option<u32>,
        hourly: Option<u32>,
        daily: Option<u32>,
        weekly: Option<u32>,
        monthly: Option<u32>,
        yearly: Option<u32>,
        within: Option<Within>,
        tags: Vec<String>,
    }
    RewriteOptions { selected: Selected, excludes: Excludes, forget: bool, dry_run: bool }
    SnapshotOptions {
        tags: Vec<String>,
        host: Option<String>,
        time: Option<Timestamp>,
        chunker: Settings,
        write: WriteOptions,
        reread: bool,
        skip_if_unchanged: bool,
        allow_empty: bool,
    }
    Sources { excludes: Excludes }
}

// What operations return.
pin_fields! {
    Written { new_bytes: u64, after_delta_bytes: u64, data_bytes: u64, metadata_bytes: u64 }
    Traffic { sent_bytes: u64, fetched_bytes: u64 }
    EntryInfo {
        path: RawPath,
        relative_path: RawPath,
        name: RawPath,
        file_type: FileType,
        size: u64,
        mode: u32,
        uid: u32,
        gid: u32,
        user: RawPath,
        group: RawPath,
        mtime: Timestamp,
        link_target: Option<RawPath>,
        unstable: bool,
    }
    CheckReport {
        ok: bool,
        snapshots: u64,
        packs: u64,
        packs_read: u64,
        read_bytes: u64,
        damaged: Vec<DamagedFile>,
        lost: Vec<LostFiles>,
    }
    DamagedFile { name: String, mendable: bool }
    LostFiles { snapshot: Id, time: Timestamp, paths: Vec<RawPath> }
    Copied { source_id: Id, id: Id }
    CopyReport {
        copied: Vec<Copied>,
        snapshots_skipped: u64,
        snapshots_failed: u64,
        added_bytes: u64,
        written: Written,
    }
    Difference {
        path: RawPath,
        relative_path: RawPath,
        change: Change,
        file_type: FileType,
        old_size: Option<u64>,
        new_size: Option<u64>,
    }
    Found { snapshot: Id, time: Timestamp, entry: EntryInfo }
    Decision { snapshot: SnapshotInfo, keep: bool, reasons: Vec<String> }
    ForgetReport { snapshots: Vec<Decision>, freeable_bytes: Option<u64> }
    Version { snapshot: Id, time: Timestamp, snapshots: Vec<Id>, entry: EntryInfo }
    KeyInfo { id: Id, current: bool, kdf_memory_bytes: Option<u64> }
    SnapshotInfo {
        id: Id,
        origin: Id,
        time: Timestamp,
        host: String,
        user: String,
        tags: Vec<String>,
        sources: Vec<RawPath>,
        partial: bool,
        files: u64,
        logical_bytes: u64,
        chunker: Params,
    }
    PruneReport {
        packs_removed: u64,
        packs_repacked: u64,
        packs_damaged: u64,
        written_bytes: u64,
        freed_bytes: u64,
        unused_bytes: u64,
    }
    RepairReport {
        mended: Vec<String>,
        set_aside: Vec<String>,
        recovered: Vec<Id>,
        lost_snapshots: Vec<Id>,
        lost: Vec<LostFiles>,
    }
    RestoreReport {
        id: Id,
        target: RawPath,
        files_restored: u64,
        files_unchanged: u64,
        conflicts: u64,
        files_failed: u64,
        restored_bytes: u64,
    }
    Rewritten { old_id: Id, id: Option<Id>, files_removed: u64, dirs_removed: u64, removed_bytes: u64 }
    Preview { files: u64, dirs: u64, logical_bytes: u64, excluded: u64, files_failed: u64 }
    SnapshotReport {
        id: Id,
        skipped: bool,
        partial: bool,
        files_new: u64,
        files_changed: u64,
        files_unchanged: u64,
        files_failed: u64,
        logical_bytes: u64,
        read_bytes: u64,
        added_bytes: u64,
        written: Written,
    }
    Cost { path: RawPath, added_bytes: u64 }
    SnapshotStats { snapshot: SnapshotInfo, added_bytes: u64, exclusive_bytes: u64 }
    Stats {
        logical_bytes: u64,
        unique_bytes: u64,
        after_delta_bytes: u64,
        stored_bytes: u64,
        data_bytes: u64,
        metadata_bytes: u64,
        unused_bytes: u64,
        set_aside_bytes: u64,
        dedup_ratio: f64,
        delta_ratio: f64,
        compression_ratio: f64,
        total_ratio: f64,
        metadata_share: f64,
        histogram: Vec<Bucket>,
        chunk_sizes: Vec<SizeReport>,
        snapshots: Vec<SnapshotStats>,
    }
    TopCosts { files: Vec<Cost>, dirs: Vec<Cost> }
    Retagged { old_id: Id, id: Id, tags: Vec<String> }
}
