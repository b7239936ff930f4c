//! The rules by which a snapshot is unusual. docs/watching.md gives them in words.

use anyhow::Result;

use super::changes::{Changes, Pair, add_all, totals_of};
use super::noise::{HEAD_BYTES, is_noise};
use super::sample::{Remainder, Sample};
use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Piece, Totals};
use crate::repo::Reader;
use crate::repo::read::{ContentReader, Finder};
use crate::units::{Size, count};

/// In a smaller source, to remove most files is everyday work.
const MIN_FILES_FOR_REMOVAL: u64 = 10;
const MIN_NOISY_FILES: u64 = 3;
/// This many files count as much as "most" do, if they are a good share of all.
const MANY_FILES: u64 = 100;
const NOISY_SHARE_DIVISOR: u64 = 10;
const EMPTIED_SHARE_DIVISOR: u64 = 20;
const MANY_BYTES: u64 = 1 << 30;
/// A directory with this many is large in any source.
const VERY_MANY_FILES: u64 = 10_000;
const MAX_EMPTIED_NAMED: usize = 3;
const MIN_BYTES_FOR_SHRINKING: u64 = 1024;
const SLIVER_DIVISOR: u64 = 10;
/// How many files of each side are read. Each may cost a block, so reading ends early if the first show no noise.
const FILES_READ: usize = 48;
const FIRST_FILES_READ: u64 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Unknown,
    /// The user has said that a source may be empty now.
    AllowsEmpty,
}

/// Empty if `new` is usual beside `old`, and also if so much of `old` is lost that the two cannot be compared.
pub fn reasons_for_alarm(reader: &Reader, old: &Snapshot, new: &Snapshot, intent: Intent) -> Result<Vec<String>> {
    Ok(unless_lost(judge(reader, old, new, intent))?.unwrap_or_default())
}

fn judge(reader: &Reader, old: &Snapshot, new: &Snapshot, intent: Intent) -> Result<Vec<String>> {
    let pairs = sources_in_both(reader, old, new, intent)?;
    if let [Pair { source, old, new }] = &pairs[..]
        && !old.is_dir()
    {
        return Ok(Vec::from_iter(shrinking(source, old, new)));
    }
    let before = totals_of(pairs.iter().map(|pair| &pair.old));
    let after = totals_of(pairs.iter().map(|pair| &pair.new));
    let changes = Changes::between(reader, &pairs, &|dir| is_large(dir, before))?;

    let mut reasons = Vec::from_iter(removal(before, after, &changes));
    reasons.extend(noise(reader, before, &changes)?);
    if reasons.is_empty() {
        reasons = emptying(reader, &changes)?;
    }
    Ok(reasons)
}

/// A source that is missing has made its snapshot partial, which says all that there is to say.
fn sources_in_both<'a>(reader: &Reader, old: &'a Snapshot, new: &Snapshot, intent: Intent) -> Result<Vec<Pair<'a>>> {
    let mut old_side = Finder::new(&old.root);
    let mut new_side = Finder::new(&new.root);
    let mut pairs = Vec::new();
    for source in old.sources.iter().filter(|source| new.source_of(source).is_some()) {
        let Some((old, new)) = old_side.find(reader, source)?.zip(new_side.find(reader, source)?) else { continue };
        if !(new.holds_nothing() && intent == Intent::AllowsEmpty) {
            pairs.push(Pair { source, old, new });
        }
    }
    Ok(pairs)
}

fn shrinking(path: &RawPath, old: &Entry, new: &Entry) -> Option<String> {
    let is_sliver = old.size() >= MIN_BYTES_FOR_SHRINKING && new.size() < old.size() / SLIVER_DIVISOR;
    is_sliver.then(|| format!("{path} shrank from {} to {}", Size(old.size()), Size(new.size())))
}

/// It goes by how many are left, so files that have moved or been replaced do not count.
fn removal(before: Totals, after: Totals, changes: &Changes) -> Option<String> {
    let lost_files = before.files.saturating_sub(after.files.saturating_sub(changes.truncated_files));
    let is_most = before.files >= MIN_FILES_FOR_REMOVAL && lost_files > before.files / 2;
    let fate = if changes.truncated_files > 0 { "gone or empty" } else { "gone" };
    is_most.then(|| format!("{lost_files} of {} files are {fate}", before.files))
}

/// Ransomware often renames what it encrypts, so this compares all that went with all that came.
fn noise(reader: &Reader, before: Totals, changes: &Changes) -> Result<Option<String>> {
    let many = MANY_FILES.max(before.files / NOISY_SHARE_DIVISOR);
    let threshold = MIN_NOISY_FILES.max(many.min(before.files.div_ceil(2)));
    let gone = changes.gone.without(&changes.arrived);
    let arrived = changes.arrived.without(&changes.gone);
    if gone.files.min(arrived.files) < threshold {
        return Ok(None);
    }
    let noisy_files = share_that_is(reader, &arrived, |is_noise| is_noise)? * arrived.files as f64;
    if (noisy_files.round() as u64) < threshold {
        return Ok(None);
    }
    let meaningful_files = share_that_is(reader, &gone, |is_noise| !is_noise)? * gone.files as f64;
    let files = noisy_files.min(meaningful_files).round() as u64;
    let reason = || format!("about {files} of {} files have turned into noise, as if encrypted", before.files);
    Ok((files >= threshold).then(reason))
}

/// Of the files that are long enough to tell, the share whose verdict `is_wanted`.
fn share_that_is(reader: &Reader, remainder: &Remainder, is_wanted: fn(bool) -> bool) -> Result<f64> {
    let mut judged_files = 0;
    let mut wanted_files = 0;
    for (number, content) in (1..).zip(remainder.contents.iter().take(FILES_READ)) {
        if let Some(is_noise) = starts_with_noise(reader, content.first_piece)? {
            judged_files += content.files;
            wanted_files += if is_wanted(is_noise) { content.files } else { 0 };
        }
        if number >= FIRST_FILES_READ && judged_files > 0 && wanted_files == 0 {
            break;
        }
    }
    Ok(crate::units::ratio(wanted_files, judged_files))
}

fn starts_with_noise(reader: &Reader, first_piece: Piece) -> Result<Option<bool>> {
    if Piece::is_unpacked_file(&[first_piece]) {
        return Ok(Some(false));
    }
    let mut head = Vec::new();
    let was_read = unless_lost(ContentReader::new(reader, &[first_piece], 0).copy_to(&mut head, HEAD_BYTES as u64))?;
    Ok(was_read.and_then(|()| is_noise(&head)))
}

fn is_large(dir: Totals, all: Totals) -> bool {
    let has_many_files = dir.files >= MANY_FILES.max(all.files / EMPTIED_SHARE_DIVISOR);
    let has_many_bytes = dir.bytes >= MANY_BYTES.max(all.bytes / EMPTIED_SHARE_DIVISOR);
    has_many_files || has_many_bytes || dir.files >= VERY_MANY_FILES
}

fn emptying(reader: &Reader, changes: &Changes) -> Result<Vec<String>> {
    let mut reasons = Vec::new();
    for (path, old) in &changes.emptied {
        let mut held = Sample::new();
        add_all(reader, old, &mut held)?;
        let has_moved = held.without(&changes.arrived).files <= held.without(&Sample::new()).files / 2;
        if !has_moved && reasons.len() < MAX_EMPTIED_NAMED {
            reasons.push(format!("{path} held {}, and is empty now", count(old.file_count(), "file")));
        }
    }
    Ok(reasons)
}
