//! What can go wrong without stopping an operation.

mod text;

use anyhow::Error;

use crate::format::{Id, RawPath};

/// Something went wrong, and the operation goes on. `Display` gives the text for people, whose words may change.
///
/// Where there is an `error`, `downcast_ref` may find a [`Failure`](crate::Failure) in it.
// The hidden variants arise only from what the program alone can do, such as profiles and migrating. They may change.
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
    /// A pack claims to be from a later release, and is passed over.
    #[non_exhaustive]
    PackTooNew {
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
    /// A profile's `latest` or `@TIME` did not count a snapshot that the profile may have made.
    #[doc(hidden)]
    #[non_exhaustive]
    PassedOverByProfile {
        /// The snapshot that was chosen.
        snapshot: Id,
        /// A newer one, of other sources.
        later: Id,
    },
    /// No snapshot has exactly the profile's sources, so one was taken that has some of them.
    #[doc(hidden)]
    #[non_exhaustive]
    SourcesUnlikeProfile {
        /// The snapshot.
        snapshot: Id,
    },
    /// `latest~N` with a path counted snapshots that do not cover that path.
    #[non_exhaustive]
    OtherSourcesCounted {
        /// As it was typed.
        name: &'a str,
        /// The snapshot that it means.
        snapshot: Id,
    },
    /// The newest snapshot that covers a path is not the newest of all that lies in it.
    #[non_exhaustive]
    PartSavedLater {
        /// The snapshot that covers the path.
        snapshot: Id,
        /// A newer one, which does not.
        later: Id,
        /// What it holds of the path.
        source: &'a RawPath,
    },
    /// A diff did not compare some of a snapshot's files or directories with the disk, where they are now excluded.
    #[non_exhaustive]
    ExcludedNotCompared {
        /// The first of them.
        path: &'a RawPath,
        /// The rule that excludes that one.
        rule: &'a str,
        /// How many more there are.
        others: u64,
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
    /// A host has snapshots of a set of sources that no job of the config file has, so no policy thins them out.
    #[doc(hidden)]
    #[non_exhaustive]
    SnapshotsUnjudged {
        /// The host.
        host: &'a str,
        /// One of those sources.
        source: &'a RawPath,
        /// Whether a job has that source too, so that it does not single those snapshots out.
        is_source_of_job: bool,
        /// How many snapshots.
        snapshots: u64,
        /// How many more such sets there are, which get no warning of their own.
        other_sets: u64,
    },
    /// Two snapshots that are compared do not have the same sources.
    #[non_exhaustive]
    SourcesDiffer {
        /// The snapshot that has `source`.
        snapshot: Id,
        /// The one that does not.
        other: Id,
        /// The first source that only one of them has.
        source: &'a RawPath,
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
    /// A file is saved without some of its extended attributes, which could not be read.
    #[non_exhaustive]
    AttributesUnreadable {
        /// Its path as it is recorded.
        path: &'a RawPath,
        /// Which attributes, and why.
        error: &'a Error,
    },
    /// An exclude pattern probably does not do what was meant.
    #[non_exhaustive]
    PatternDoubtful {
        /// The pattern, and where it was given.
        pattern: &'a str,
        /// What it does, and what to write instead, in words that follow the pattern.
        reason: &'a str,
    },
    /// Git's rules could not be applied in a directory, so more is saved than git would keep.
    #[non_exhaustive]
    GitRulesNotApplied {
        /// The directory, as it is recorded.
        path: &'a RawPath,
        /// What could not be read.
        error: &'a Error,
    },
    /// An exclude matches a source, which is saved all the same because it was named.
    #[non_exhaustive]
    SourceSavedDespiteExclude {
        /// The first such source.
        source: &'a RawPath,
        /// The rule, and where it was given.
        rule: &'a str,
        /// How many more such sources there are.
        others: u64,
    },
    /// What a mount or a btrfs subvolume holds is left out, since the snapshot keeps to one file system.
    #[non_exhaustive]
    FileSystemPassedOver {
        /// Its directory, as it is recorded.
        path: &'a RawPath,
        /// What it is, such as "a btrfs subvolume".
        kind: &'a str,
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
    /// An imported archive goes on after an end mark. Joined archives look so, and so does a stretch lost to zeros.
    #[non_exhaustive]
    ArchivesJoined {
        /// Where it goes on, in its plain bytes.
        offset: u64,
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
    /// What is there has the snapshot's content and other metadata, and a restore left it so.
    #[non_exhaustive]
    MetadataDiffers {
        /// Where it is.
        path: &'a RawPath,
        /// What differs, such as "mode, owner".
        what: &'a str,
        /// Whether `--overwrite` would make it as in the snapshot.
        can_be_mended: bool,
    },
    /// Some names that share a file in the snapshot are restored as files of their own.
    #[non_exhaustive]
    LinksCopied {
        /// How many.
        files: u64,
    },
    /// A restore in place puts a source where a symlink is that the snapshot does not know to lead to it.
    #[non_exhaustive]
    SourceLinkReplaced {
        /// The source.
        path: &'a RawPath,
    },
    /// A profile's `latest` is from another host, and is restored in place all the same.
    #[non_exhaustive]
    RestoringOtherHost {
        /// The snapshot.
        snapshot: Id,
        /// Its host.
        host: &'a str,
    },
    /// An exclude of a restore matches a whole source.
    #[non_exhaustive]
    SourceNotRestored {
        /// The source.
        source: &'a RawPath,
        /// The pattern, and where it was given.
        rule: &'a str,
    },
    /// An include pattern of a restore matches nothing, while another does.
    #[non_exhaustive]
    IncludeUnused {
        /// The pattern.
        pattern: &'a str,
    },
    /// A snapshot does not record what it left out, so a restore that deletes goes by today's excludes.
    #[non_exhaustive]
    OmissionsAssumed {
        /// The snapshot.
        snapshot: Id,
    },
    /// A restore left what the snapshot lacks in place, since not all that it holds could be restored.
    #[non_exhaustive]
    DeletingHeldBack {},
    /// Something that the snapshot lacks could not be deleted, or a directory could not be searched for such things.
    #[non_exhaustive]
    NotDeleted {
        /// Where it is.
        path: &'a RawPath,
        /// Why not.
        error: &'a Error,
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
    /// A remote store has not answered for a while. The request goes on.
    #[non_exhaustive]
    WaitingForStore {
        /// What is being waited for, such as `read s3://bucket/config`.
        request: &'a str,
        /// What has happened so far.
        cause: &'a str,
    },
    /// A store server keeps another directory than the one in the URL, as its forced command says, and that is used.
    #[non_exhaustive]
    OtherDirectoryServed {
        /// The directory in the URL.
        asked: &'a str,
        /// The one that is used.
        served: &'a str,
    },
    /// Compressed files were to be unpacked, but the repository is of format 1, so they are stored as they are.
    #[non_exhaustive]
    UnpackingNeedsUpgrade {},
    /// A check could not get an unpacked file's bytes back.
    #[non_exhaustive]
    RecipeFailed {
        /// What went wrong.
        error: &'a Error,
    },
    /// A new snapshot looks like the work of ransomware or of an accident. It is saved all the same.
    #[non_exhaustive]
    SnapshotUnusual {
        /// The snapshot.
        snapshot: Id,
        /// What is unusual about it, in words.
        reasons: &'a [String],
    },
    /// A policy is removing snapshots from a history with an unusual snapshot that nobody has accepted.
    #[non_exhaustive]
    ThinningDespiteAlarm {
        /// The unusual snapshot.
        snapshot: Id,
    },
    /// A repository of format 1 did not take the file that marks a snapshot as unusual.
    #[non_exhaustive]
    AlarmNotKept {
        /// Why it did not.
        error: &'a Error,
    },
    /// A file of another tool's repository is damaged. A migration goes on without it, and names what that costs.
    #[doc(hidden)]
    #[non_exhaustive]
    OldFileDamaged {
        /// Its name in that repository.
        file: &'a str,
        /// What is wrong with it.
        error: &'a Error,
    },
    /// Nothing of a snapshot in another tool's repository could be read, so it was not migrated.
    #[doc(hidden)]
    #[non_exhaustive]
    SnapshotNotMigrated {
        /// Its name there.
        name: &'a str,
        /// What could not be read.
        error: &'a Error,
    },
    /// It is not known where the files of some snapshots of another tool were on disk.
    #[doc(hidden)]
    #[non_exhaustive]
    SourcesInDoubt {
        /// The name of the first such snapshot there.
        name: &'a str,
        /// How many there are.
        snapshots: u64,
        /// Why, and what is done about it, in words.
        doubt: &'a str,
    },
}
