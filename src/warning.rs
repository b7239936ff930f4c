//! What can go wrong without stopping an operation.

use std::fmt;

use anyhow::Error;

use crate::format::{Id, RawPath};
use crate::units::{Size, count};

/// Something went wrong, and the operation goes on. `Display` gives the text for people, whose words may change.
///
/// Where there is an `error`, `downcast_ref` may find a [`Failure`](crate::Failure) in it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Warning<'a> {
    /// A file of the repository is damaged, but its parity or its spare gave every byte back.
    #[non_exhaustive]
    Healed {
        /// Its name in the repository.
        file: &'a str,
    },
    /// A pack is damaged beyond what its parity can mend. Its intact blocks are still read.
    #[non_exhaustive]
    PackBeyondHealing {
        /// Its name in the repository.
        file: &'a str,
    },
    /// A prune left a pack as it is, since something in it could not be read.
    #[non_exhaustive]
    PackNotPruned {
        /// The pack.
        pack: Id,
        /// Why it could not be read.
        error: &'a Error,
    },
    /// A prune that was to erase all forgotten data left earlier versions of files that have lost data.
    #[non_exhaustive]
    BasesNotErased {
        /// Their stored size.
        bytes: u64,
    },
    /// A key is damaged or missing, so the password was not tried on it.
    #[non_exhaustive]
    KeyUnreadable {
        /// The key.
        key: Id,
        /// Why it could not be read.
        error: &'a Error,
    },
    /// A key is stored only once, where it should be twice.
    #[non_exhaustive]
    KeyWithoutSpare {
        /// Its name in the repository.
        file: &'a str,
    },
    /// The local index could not be opened or updated, which costs only time.
    #[non_exhaustive]
    IndexUnusable {
        /// What failed, and what is done instead.
        error: &'a Error,
    },
    /// A stored chunk could not be read, so nothing new is stored as a delta from it.
    #[non_exhaustive]
    BaseUnreadable {
        /// The pack that holds it.
        pack: Id,
        /// Why it could not be read.
        error: &'a Error,
    },
    /// Some data is missing or damaged, and the statistics leave it out.
    #[non_exhaustive]
    FiguresIncomplete {},
    /// A snapshot's file cannot be read, so the operation goes on without it.
    #[non_exhaustive]
    SnapshotUnreadable {
        /// The snapshot.
        snapshot: Id,
        /// Why it cannot be read.
        reason: &'a str,
    },
    /// A snapshot's file is gone, although nobody forgot it.
    #[non_exhaustive]
    SnapshotMissing {
        /// The snapshot.
        snapshot: Id,
    },
    /// A forgotten snapshot's file cannot be read, so it cannot be brought back.
    #[non_exhaustive]
    ForgottenUnreadable {
        /// The snapshot.
        snapshot: Id,
        /// Why it cannot be read.
        error: &'a Error,
    },
    /// The store had no room to keep a forgotten snapshot's file, so it cannot be brought back.
    #[non_exhaustive]
    NoWayBack {
        /// The snapshot.
        snapshot: Id,
    },
    /// A lock is dated in the future by the store's clock, and is made to age from now.
    #[non_exhaustive]
    LockInFuture {
        /// Its name in the repository.
        file: &'a str,
    },
    /// A plain prune only retires packs, since the repository is on a mount whose listings may be minutes old.
    #[non_exhaustive]
    RetiringOnCachingMount {
        /// After how many seconds another prune can remove them.
        lock_life_seconds: u64,
    },
    /// A prune removes packs at once, as it was told, on a mount whose listings may be minutes old.
    #[non_exhaustive]
    RemovingOnCachingMount {},
    /// The snapshot whose files are being handed out is partial.
    #[non_exhaustive]
    SnapshotPartial {
        /// The snapshot.
        snapshot: Id,
    },
    /// `latest` lacks a source that its host saved in another snapshot.
    #[non_exhaustive]
    SourceInOtherSnapshot {
        /// The snapshot that `latest` means.
        snapshot: Id,
        /// The source that it lacks.
        source: &'a RawPath,
    },
    /// A path of a snapshot could not be read, and is left out of the answer.
    #[non_exhaustive]
    PathUnreadable {
        /// The path in the snapshot, or in a mount only its last name.
        path: &'a RawPath,
        /// Why it could not be read.
        error: &'a Error,
    },
    /// A retention policy names a tag that no snapshot has.
    #[non_exhaustive]
    TagUnused {
        /// The tag, or several joined with commas.
        tag: &'a str,
    },
    /// A rewrite's rule takes a whole source out of a snapshot.
    #[non_exhaustive]
    SourceRewrittenAway {
        /// The snapshot.
        snapshot: Id,
        /// The source.
        source: &'a RawPath,
        /// The pattern or limit, and where it was given.
        rule: &'a str,
    },
    /// A file on disk, or a member of an archive, could not be read or kept in full.
    #[non_exhaustive]
    FileUnreadable {
        /// Its path as it is recorded, or the member's name.
        path: &'a RawPath,
        /// What went wrong, and what became of the file.
        error: &'a Error,
    },
    /// A file changed each time that it was read. The last read is saved, and marked.
    #[non_exhaustive]
    FileKeptChanging {
        /// Where it is on disk.
        path: &'a RawPath,
    },
    /// A source is empty, and was not before. The snapshot is saved, as partial.
    #[non_exhaustive]
    SourceEmptied {
        /// Where it is on disk, or the stream's name.
        source: &'a RawPath,
        /// A snapshot in which it was not empty.
        earlier: Id,
        /// How many files it held then, if it was a directory.
        earlier_files: Option<u64>,
        /// Its size then.
        earlier_bytes: u64,
    },
    /// Data that a new snapshot relies on was pruned or found damaged before it could be published.
    #[non_exhaustive]
    DataLostWhileSaving {},
    /// A snapshot lost data just as it was published, and could not be removed. Storing that data again heals it.
    #[non_exhaustive]
    SnapshotNotWithdrawn {
        /// The snapshot.
        snapshot: Id,
        /// Why it could not be removed.
        error: &'a Error,
    },
    /// An encrypted repository is being copied to one that is not.
    #[non_exhaustive]
    CopyNotEncrypted {
        /// The target's location.
        target: &'a str,
    },
    /// A snapshot could not be read in full, so it was not copied.
    #[non_exhaustive]
    SnapshotNotCopied {
        /// Its id in the source.
        snapshot: Id,
        /// What could not be read.
        error: &'a Error,
    },
    /// The target of a copy has a snapshot that it cannot restore, and the source could not heal it.
    #[non_exhaustive]
    CopyNotRestorable {
        /// Its id in the source.
        snapshot: Id,
        /// The id of what stands for it in the target.
        copy: Id,
    },
    /// The other repository has no snapshot like a damaged one, to take lost data from.
    #[non_exhaustive]
    NoCopyToRecoverFrom {
        /// The damaged snapshot.
        snapshot: Id,
        /// The other repository's location.
        from: &'a str,
    },
    /// The snapshot that lost data was to be taken from is itself damaged.
    #[non_exhaustive]
    CopyDamagedToo {
        /// The snapshot that was to be healed.
        snapshot: Id,
        /// What could not be read of its copy.
        error: &'a Error,
    },
    /// A file or directory could not be restored.
    #[non_exhaustive]
    FileNotRestored {
        /// Where it was to go.
        path: &'a RawPath,
        /// Why it could not.
        error: &'a Error,
    },
    /// Something else is where an entry goes, and a restore left it alone.
    #[non_exhaustive]
    Conflict {
        /// Where it is.
        path: &'a RawPath,
        /// What is there, and what to do, in words that follow the path.
        reason: &'a str,
    },
    /// A restored file was changing when it was saved.
    #[non_exhaustive]
    FileWasChanging {
        /// Where it is restored to.
        path: &'a RawPath,
    },
    /// Directories that were there before a restore keep their own mode and owner.
    #[non_exhaustive]
    DirsLeftAlone {
        /// How many.
        dirs: u64,
    },
    /// Contents are restored, but some metadata could not be set.
    #[non_exhaustive]
    MetadataNotRestored {
        /// How many files lack their owner.
        owners: u64,
        /// How many lack some extended attributes.
        xattrs: u64,
        /// How many lack their mode or time.
        modes_or_times: u64,
        /// Whether the restore ran as root, in which case the file system is the cause.
        is_root: bool,
    },
}

impl fmt::Display for Warning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Warning::*;
        match *self {
            Healed { file } => write!(f, "{file} is damaged, but could be read in full; `cdcbak repair` mends it"),
            PackBeyondHealing { file } => {
                write!(f, "{file} is damaged beyond healing; run `cdcbak check`, then `cdcbak repair`")
            }
            PackNotPruned { error, .. } => write!(f, "a damaged pack stays as it is; run `cdcbak repair`: {error:#}"),
            BasesNotErased { bytes } => write!(
                f,
                "{} of forgotten versions are not erased, since files that have lost data are built on them; \
                 heal those files, or forget the snapshots that `cdcbak check` names, and prune again",
                Size(bytes)
            ),
            KeyWithoutSpare { file } => write!(f, "{file} has no spare; `cdcbak repair` makes one"),
            BaseUnreadable { error, .. } => write!(f, "passing over a delta base: {error:#}"),
            FiguresIncomplete {} => {
                write!(f, "some data is missing or damaged, so the figures are incomplete; run `cdcbak check`")
            }
            SnapshotUnreadable { reason, .. } => write!(f, "a snapshot is left out: {reason}. Run `cdcbak check`"),
            SnapshotMissing { snapshot } => {
                write!(f, "snapshot {} is missing, although nobody forgot it. Run `cdcbak check`", snapshot.short())
            }
            ForgottenUnreadable { snapshot, error } => {
                write!(f, "the forgotten snapshot {} cannot come back: {error:#}", snapshot.short())
            }
            NoWayBack { snapshot } => {
                write!(f, "the disk is full, so `cdcbak unforget` cannot bring snapshot {} back", snapshot.short())
            }
            LockInFuture { file } => write!(f, "{file} is dated in the future, so its life is counted from now"),
            RetiringOnCachingMount { lock_life_seconds } => write!(
                f,
                "the repository is on a FUSE mount, whose listings may be minutes old. So unused packs are only \
                 retired, and a prune {lock_life_seconds} seconds from now removes them; --grace 0 removes them at once"
            ),
            RemovingOnCachingMount {} => write!(
                f,
                "removing packs at once on a FUSE mount, whose listings may be minutes old. A snapshot that another \
                 host saved in those minutes could lose data; --grace 1h is safe"
            ),
            SnapshotPartial { snapshot } => write!(
                f,
                "snapshot {} is partial, so files may be missing or empty; `cdcbak list` shows the complete ones",
                snapshot.short()
            ),
            SourceInOtherSnapshot { snapshot, source } => write!(
                f,
                "snapshot {} is not all that its host has saved: {source} is in another, which --path selects",
                snapshot.short()
            ),
            TagUnused { tag } => write!(f, "no snapshot has the tag {tag:?}"),
            SourceRewrittenAway { snapshot, source, rule } => {
                write!(f, "{rule} takes the whole source {source} from snapshot {}", snapshot.short())
            }
            FileKeptChanging { path } => {
                write!(f, "{path} kept changing while it was read; the last read is saved, and marked")
            }
            SourceEmptied { source, earlier, earlier_files, earlier_bytes } => {
                let (content, question) = match earlier_files {
                    Some(files) => (count(files, "file"), "Is its disk mounted?"),
                    None => (Size(earlier_bytes).to_string(), "Did the program that writes it fail?"),
                };
                write!(f, "{source} is empty, but had {content} in snapshot {}. {question} ", earlier.short())?;
                write!(f, "If it is meant to be empty, pass --allow-empty")
            }
            DataLostWhileSaving {} => {
                write!(f, "some data that this snapshot relies on was pruned or found damaged meanwhile")
            }
            CopyNotEncrypted { target } => {
                write!(f, "{target} is not encrypted, so anyone who has it can read the copies")
            }
            SnapshotNotCopied { snapshot, error } => {
                write!(f, "snapshot {} was not copied: {error:#}", snapshot.short())
            }
            CopyNotRestorable { snapshot, copy } => write!(
                f,
                "snapshot {0} is {1} in the target, which cannot restore it. Run `cdcbak check` there. If {1} is a \
                 rewrite, naming {0} by its id copies it again with all its files",
                snapshot.short(),
                copy.short()
            ),
            NoCopyToRecoverFrom { snapshot, from } => {
                write!(
                    f,
                    "no snapshot in {from} has the very files or directories that snapshot {} lacks",
                    snapshot.short()
                )
            }
            CopyDamagedToo { error, .. } => write!(f, "the copy is damaged too: {error:#}"),
            Conflict { path, reason } => write!(f, "{path} {reason}"),
            FileWasChanging { path } => write!(f, "{path} was changing when it was saved, so it may be inconsistent"),
            DirsLeftAlone { dirs } => {
                write!(f, "directories that were there keep their own mode and owner ({dirs} in all); ")?;
                write!(f, "--overwrite sets the snapshot's")
            }
            MetadataNotRestored { owners, xattrs, modes_or_times, is_root } => {
                let mut lost = Vec::new();
                for (what, files) in
                    [("owner", owners), ("extended attributes", xattrs), ("mode or time", modes_or_times)]
                {
                    if files > 0 {
                        lost.push(format!("the {what} of {}", count(files, "file")));
                    }
                }
                let why = if is_root {
                    "this file system does not keep them"
                } else {
                    "that takes root, and a file system that keeps them"
                };
                write!(f, "contents are restored, but not {}: {why}", lost.join(", nor "))
            }
            KeyUnreadable { error, .. }
            | IndexUnusable { error }
            | PathUnreadable { error, .. }
            | FileUnreadable { error, .. }
            | SnapshotNotWithdrawn { error, .. }
            | FileNotRestored { error, .. } => write!(f, "{error:#}"),
        }
    }
}
