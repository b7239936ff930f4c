//! Moving the bytes of one file, and the names of one directory, with many requests under way at once.

use std::collections::VecDeque;
use std::io::SeekFrom;
use std::ops::Range;
use std::path::Path;
use std::task::Poll;

use bytes::BytesMut;
use futures_util::{StreamExt, TryStreamExt, poll, stream};
use openssh_sftp_client::file::File;
use openssh_sftp_client::fs::DirEntry;
use openssh_sftp_client::{Error, Sftp};
use tokio::io::AsyncSeekExt;

use super::errors::{as_full_disk, found};
use crate::store::interface::Listed;

/// The size that every server must accept.
const REQUEST_BYTES: usize = 32 << 10;
const READS_IN_FLIGHT: usize = 128;
const WRITE_BYTES_IN_FLIGHT: usize = 4 << 20;

pub async fn fill(sftp: &Sftp, mut file: File, bytes: &[u8]) -> Result<(), Error> {
    write_in_order(&file, bytes).await.map_err(as_full_disk)?;
    if sftp.support_fsync() {
        file.sync_all().await.map_err(as_full_disk)?;
    }
    // A server may say only now whether it has stored the file. The library skips this while any clone of the file
    // lives, which rules out its own writer: that leaves one to a task in the background.
    file.close().await
}

/// A server that streams a file on to other storage cannot go back, so each piece must fit into one request.
async fn write_in_order(file: &File, bytes: &[u8]) -> Result<(), Error> {
    // Only the first write shows how much the library puts into a request.
    let piece_len = write_piece(file, 0, &bytes[..bytes.len().min(REQUEST_BYTES)]).await?;
    let mut in_flight = VecDeque::new();
    for start in (piece_len..bytes.len()).step_by(piece_len.max(1)) {
        let piece = &bytes[start..bytes.len().min(start + piece_len)];
        let mut write = Box::pin(write_piece(file, start, piece));
        // The first poll sends it.
        match poll!(&mut write) {
            Poll::Ready(written) => drop(written?),
            Poll::Pending => in_flight.push_back(write),
        }
        if in_flight.len() * piece_len >= WRITE_BYTES_IN_FLIGHT
            && let Some(oldest) = in_flight.pop_front()
        {
            oldest.await?;
        }
    }
    for write in in_flight {
        write.await?;
    }
    Ok(())
}

/// Returns how much of it the library has taken.
async fn write_piece(file: &File, start: usize, piece: &[u8]) -> Result<usize, Error> {
    let mut file = file.clone();
    file.seek(SeekFrom::Start(start as u64)).await?;
    file.write(piece).await
}

/// The part of `range` that the file has.
pub async fn read(mut file: File, range: Range<usize>) -> Result<Vec<u8>, Error> {
    let end = file.metadata().await?.len().map_or(range.end, |len| range.end.min(len as usize));
    let starts = stream::iter((range.start..end).step_by(REQUEST_BYTES));
    let parts = starts.map(|start| read_part(&file, start..end.min(start + REQUEST_BYTES)));
    parts.buffered(READS_IN_FLIGHT).try_concat().await
}

/// A server may send less than was asked, yet the library moves on by the full amount. So every request seeks.
async fn read_part(file: &File, range: Range<usize>) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::with_capacity(range.len());
    while bytes.len() < range.len() {
        let wanted = range.len() - bytes.len();
        let mut file = file.clone();
        file.seek(SeekFrom::Start((range.start + bytes.len()) as u64)).await?;
        match file.read(wanted as u32, BytesMut::with_capacity(wanted)).await? {
            Some(part) if !part.is_empty() => bytes.extend_from_slice(&part),
            _ => break,
        }
    }
    Ok(bytes)
}

/// The files and the subdirectories of `dir/subdir`, named from `dir`.
pub async fn read_dir(sftp: &Sftp, dir: &Path, subdir: String) -> Result<(Vec<Listed>, Vec<String>), Error> {
    let mut files = Vec::new();
    let mut dirs = Vec::new();
    let Some(opened) = found(sftp.fs().open_dir(dir.join(&subdir)).await)? else { return Ok((files, dirs)) };
    for entry in opened.read_dir().try_collect::<Vec<DirEntry>>().await? {
        let Some(name) = entry.filename().to_str().filter(|name| !name.starts_with('.') && !name.contains('/')) else {
            continue;
        };
        // As in a local store, a symlink stands for what it leads to.
        let metadata = if entry.file_type().is_some_and(|kind| kind.is_symlink()) {
            found(sftp.fs().metadata(dir.join(&subdir).join(name)).await)?
        } else {
            Some(entry.metadata())
        };
        let Some(metadata) = metadata else { continue };
        if metadata.file_type().is_some_and(|kind| kind.is_dir()) {
            dirs.push(format!("{name}/"));
        } else {
            let modified = metadata.modified().map_or(0, |time| time.into_raw().into());
            files.push(Listed { name: format!("{subdir}{name}"), size: metadata.len().unwrap_or(0), modified });
        }
    }
    Ok((files, dirs))
}
