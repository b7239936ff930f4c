//! Moving the bytes of one file, and the names of one directory, with many requests under way at once.

use std::io::SeekFrom;
use std::ops::Range;
use std::path::Path;
use std::pin::pin;

use bytes::BytesMut;
use futures_util::{StreamExt, TryStreamExt, stream};
use openssh_sftp_client::file::{File, TokioCompatFile};
use openssh_sftp_client::fs::DirEntry;
use openssh_sftp_client::{Error, Sftp};
use tokio::io::{AsyncSeekExt, AsyncWriteExt};

use super::errors::{as_full_disk, found};
use crate::store::interface::Listed;

/// The size that every server must accept.
const REQUEST_BYTES: usize = 32 << 10;
const READS_IN_FLIGHT: usize = 128;

/// The pieces are sent strictly in order. A server that streams a file on to other storage cannot go back.
pub async fn fill(sftp: &Sftp, mut file: File, bytes: &[u8]) -> Result<(), Error> {
    let write = async {
        let mut writer = pin!(TokioCompatFile::new(file.clone()));
        for piece in bytes.chunks(REQUEST_BYTES) {
            writer.write_all(piece).await?;
        }
        writer.flush().await
    };
    write.await.map_err(|error| as_full_disk(error.downcast().unwrap_or_else(Error::IOError)))?;
    if sftp.support_fsync() {
        file.sync_all().await.map_err(as_full_disk)?;
    }
    // Such a server says only now whether it has stored the file.
    file.close().await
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
