//! What each warning says to people.

use std::fmt;

use super::Warning;
use crate::format::{escaped, shell_word};
use crate::units::{Size, count};

impl fmt::Display for Warning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Warning::*;
        match *self {
            Healed { file } => write!(f, "{file} is damaged, but could be read in full; `cdcbak repair` mends it"),
            PackBeyondHealing { file } => {
                write!(f, "{file} is damaged beyond healing; run `cdcbak check`, then `cdcbak repair`")
            }
            PackTooNew { file } => write!(f, "{file} is passed over, since its version is unknown to this build"),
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
            WaitingForStore { request, cause } => write!(f, "still waiting to {request}: {cause}"),
            OtherDirectoryServed { asked, served } => {
                write!(f, "the server keeps {served} for this key, so that is used in place of {asked}")
            }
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
            PassedOverByProfile { snapshot, later } => write!(
                f,
                "this is snapshot {}; the later {} is passed over, since its sources are not the profile's",
                snapshot.short(),
                later.short()
            ),
            SourcesUnlikeProfile { snapshot } => {
                write!(f, "snapshot {} has other sources than the profile, but none fits better", snapshot.short())
            }
            OtherSourcesCounted { name, snapshot } => write!(
                f,
                "{name} is snapshot {}, since it counts the snapshots of other sources too; `latest^` and --path do not",
                snapshot.short()
            ),
            PartSavedLater { snapshot, later, source } => write!(
                f,
                "snapshot {} is the newest that covers all that was named, but {source} was saved again later, in {}",
                snapshot.short(),
                later.short()
            ),
            ExcludedNotCompared { path, rule, others } => {
                write!(f, "{path} is in the snapshot, but was not compared, since it is now excluded: {rule}")?;
                if others > 0 {
                    write!(f, ". The same goes for {}", count(others, "other path"))?;
                }
                Ok(())
            }
            SnapshotsUnjudged { host, source, is_source_of_job, snapshots, other_sets } => {
                write!(
                    f,
                    "no job of the config file has the sources of {} of this host, among them {source}, so nothing \
                     thins those out. ",
                    count(snapshots, "snapshot")
                )?;
                let filter = format!("--host {} --path {}", shell_word(host), shell_word(source.as_path()));
                if is_source_of_job {
                    write!(f, "`cdcbak list {filter}` shows them beside a job's own, and `forget ID` removes one")?;
                } else {
                    write!(
                        f,
                        "Add `{filter} --dry-run` to this command to see what the policy would remove of them; with \
                         `--group-by host` they give way to newer ones of that source"
                    )?;
                }
                if other_sets > 0 {
                    write!(f, ". `cdcbak list` shows {other_sets} more such sets of sources")?;
                }
                Ok(())
            }
            SourcesDiffer { snapshot, other, source } => write!(
                f,
                "the snapshots have different sources: {source} is one of {0} and not of {1}. `{1}^` is the \
                 snapshot before {1} with the same sources",
                snapshot.short(),
                other.short()
            ),
            SourceRewrittenAway { snapshot, source, rule } => {
                write!(f, "{rule} takes the whole source {source} from snapshot {}", snapshot.short())
            }
            UnpackingNeedsUpgrade {} => {
                write!(f, "nothing is unpacked in a repository of format 1; see `cdcbak upgrade`")
            }
            RecipeFailed { error } => {
                write!(f, "{error:#}. If you still have the file, save it again with --reread")
            }
            PatternDoubtful { pattern, reason } => write!(f, "the pattern {pattern} {reason}"),
            GitRulesNotApplied { path, error } => {
                write!(f, "--gitignore leaves nothing out of {path}: {error:#}")
            }
            SourceSavedDespiteExclude { source, rule, others } => {
                write!(f, "{source} is saved although {rule} excludes it, because it is named as a source")?;
                if others > 0 {
                    write!(f, "; so are {others} more")?;
                }
                write!(f, ". Take it off the list to leave it out")
            }
            FileSystemPassedOver { path, kind } => {
                write!(f, "{path} is {kind}, so --one-file-system leaves out what it holds; ")?;
                write!(f, "name it as a source, or exclude it")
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
            ArchivesJoined { offset } => write!(
                f,
                "the archive goes on after an end mark, at byte {offset}, and was read as several that were joined. \
                 If it should be one, damage has turned the members before that byte into zeros"
            ),
            DataLostWhileSaving {} => {
                write!(f, "some data that this snapshot relies on was pruned or found damaged meanwhile")
            }
            CopyNotEncrypted { target } => {
                write!(f, "{target} is not encrypted, so anyone who has it can read the copies")
            }
            SnapshotNotCopied { snapshot, error } => {
                write!(f, "snapshot {} was not copied: {error:#}", snapshot.short())
            }
            OldFileDamaged { file, error } => {
                write!(f, "going on without the old repository's {}: {error:#}", escaped(file))
            }
            SnapshotNotMigrated { name, error } => write!(f, "{} was not migrated: {error:#}", escaped(name)),
            SourcesInDoubt { name, snapshots, doubt } => {
                write!(f, "in {}, from {} on, {doubt}", count(snapshots, "snapshot"), escaped(name))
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
            MetadataDiffers { path, what, can_be_mended } => {
                let advice = if can_be_mended { "--overwrite sets the snapshot's" } else { "changing that takes root" };
                write!(f, "{path} is already there, and differs in its {what}; {advice}")
            }
            LinksCopied { files } => {
                write!(f, "{} could not be made here, so each is a copy of its file", count(files, "hard link"))
            }
            SourceLinkReplaced { path } => write!(
                f,
                "{path} is a symlink, and the snapshot does not know it to lead to its files, so they take its place. \
                 What it leads to stays as it is"
            ),
            RestoringOtherHost { snapshot, host } => {
                write!(
                    f,
                    "snapshot {} is from the host {host:?}, the only one that saved this profile",
                    snapshot.short()
                )
            }
            SourceNotRestored { source, rule } => {
                write!(f, "{rule} leaves the whole source {source} out of the restore")
            }
            IncludeUnused { pattern } => write!(f, "--include {} matches nothing", escaped(pattern)),
            OmissionsAssumed { snapshot } => write!(
                f,
                "snapshot {} does not record what it left out. So --delete spares what its ignore files, the flags and \
                 the config file exclude, and deletes whatever other rules left out",
                snapshot.short()
            ),
            DeletingHeldBack {} => write!(
                f,
                "what the snapshot lacks was not deleted, since it may be the only copy of something that could not be \
                 restored. Once you have looked, --delete-before deletes it all the same"
            ),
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
            SnapshotUnusual { snapshot, reasons } => write!(
                f,
                "snapshot {} is unusual: {}. `cdcbak status` says what to do",
                snapshot.short(),
                reasons.join("; ")
            ),
            AlarmNotKept { error } => {
                write!(f, "later commands will not know that this snapshot is unusual: {error:#}")
            }
            ThinningDespiteAlarm { snapshot } => write!(
                f,
                "snapshot {} is unusual, and this removes snapshots from before it; see `cdcbak status`",
                snapshot.short()
            ),
            KeyUnreadable { error, .. }
            | IndexUnusable { error }
            | PathUnreadable { error, .. }
            | FileUnreadable { error, .. }
            | AttributesUnreadable { error, .. }
            | SnapshotNotWithdrawn { error, .. }
            | NotDeleted { error, .. }
            | FileNotRestored { error, .. } => write!(f, "{error:#}"),
        }
    }
}
