//! A store on an SFTP server.

mod errors;
mod session;

use std::io::SeekFrom;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, TryStreamExt, stream};
use openssh_sftp_client::error::SftpErrorKind;
use openssh_sftp_client::file::File;
use openssh_sftp_client::fs::DirEntry;
use openssh_sftp_client::metadata::Permissions;
use openssh_sftp_client::{Error, Sftp};
use parking_lot::Mutex;
use tokio::io::AsyncSeekExt;

use super::interface::{Listed, Store, parents, temp_name};
use super::location::{Location, SftpAddress};
use super::request::{LISTING_BYTES, Transient, failed, runtime, with_deadline};
use errors::{as_full_disk, found, judge};
use session::Session;

/// The size that every server must accept.
const REQUEST_BYTES: usize = 32 << 10;
const REQUESTS_IN_FLIGHT: usize = 128;
const DIRS_IN_FLIGHT: usize = 32;

pub struct SftpStore {
    url: String,
    root: PathBuf,
    command_line: Vec<String>,
    session: Mutex<Option<Arc<Session>>>,
    runtime: tokio::runtime::Runtime,
}

impl SftpStore {
    pub fn new(address: &SftpAddress, ssh_command: Option<&[String]>) -> Result<SftpStore> {
        // A session starts in the home directory.
        let root = match Path::new(&address.path).strip_prefix("/~") {
            Ok(in_home) => Path::new(".").join(in_home),
            Err(_) => PathBuf::from(&address.path),
        };
        Ok(SftpStore {
            url: Location::Sftp(address.clone()).to_string(),
            root,
            command_line: session::command_line(address, ssh_command),
            session: Mutex::new(None),
            runtime: runtime()?,
        })
    }

    /// Runs a request, connecting first if need be. A broken connection is dropped, so that a retry opens another.
    fn run<T>(
        &self,
        verb: &str,
        name: &str,
        bytes: usize,
        request: impl AsyncFnOnce(&Sftp) -> Result<T, Error>,
    ) -> Result<T> {
        let _in_runtime = self.runtime.enter();
        let session = self.session().map_err(|error| failed(error, "reach", &self.url))?;
        let result = with_deadline(&self.runtime, bytes, async { request(&session.sftp).await.map_err(judge) });
        if result.as_ref().is_err_and(|error| error.is::<Transient>()) {
            self.session.lock().take_if(|current| Arc::ptr_eq(current, &session));
        }
        result.map_err(|error| failed(error, verb, &format!("{}/{name}", self.url)))
    }

    fn session(&self) -> Result<Arc<Session>> {
        let mut current = self.session.lock();
        if let Some(session) = &*current {
            return Ok(session.clone());
        }
        let opened = with_deadline(&self.runtime, 0, Session::open(&self.command_line))?;
        Ok(current.insert(Arc::new(opened)).clone())
    }

    /// Runs `step`, and again after making the directories of `name` if they were missing.
    async fn with_parents<T>(
        &self,
        sftp: &Sftp,
        name: &str,
        step: impl AsyncFn() -> Result<T, Error>,
    ) -> Result<T, Error> {
        if let Some(done) = found(step().await)? {
            return Ok(done);
        }
        for dir in parents(name) {
            make_dir(sftp, &self.root.join(dir)).await?;
        }
        step().await
    }

    async fn upload(&self, sftp: &Sftp, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let file = self.with_parents(sftp, name, async || sftp.create(self.root.join(name)).await).await?;
        fill(sftp, file, bytes).await
    }

    /// A hard link makes the whole file appear at once, and never replaces. Without links, a crash may tear the file.
    async fn upload_if_absent(&self, sftp: &Sftp, temp: &str, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let from = self.root.join(temp);
        let to = self.root.join(name);
        self.upload(sftp, temp, bytes).await?;
        let linked = sftp.fs().hard_link(&from, &to).await;
        let _ = sftp.fs().remove_file(&from).await;
        if linked.is_ok() {
            return Ok(());
        }
        match sftp.options().write(true).create_new(true).open(&to).await {
            Ok(file) => fill(sftp, file, bytes).await,
            // The protocol has no code for "exists".
            Err(_) if sftp.fs().metadata(&to).await.is_ok() => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Uploads under a temporary name, and then gives the file its own.
    async fn upload_and_rename(&self, sftp: &Sftp, temp: &str, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let from = self.root.join(temp);
        let to = self.root.join(name);
        let rename = async || self.with_parents(sftp, name, async || sftp.fs().rename(&from, &to).await).await;
        self.upload(sftp, temp, bytes).await?;
        let mut renamed = rename().await;
        // A prune that ran while this process slept has cleared its unfinished file.
        if matches!(renamed, Err(Error::SftpError(SftpErrorKind::NoSuchFile, _))) {
            self.upload(sftp, temp, bytes).await?;
            renamed = rename().await;
        }
        if renamed.is_ok() || sftp.support_posix_rename() {
            return renamed;
        }

        // The standard rename never replaces. The old file steps aside, so that a crash here does not lose it.
        let aside = to.with_added_extension("replaced");
        if sftp.fs().rename(&to, &aside).await.is_err() {
            return renamed;
        }
        renamed = rename().await;
        let _ = match renamed {
            Ok(()) => sftp.fs().remove_file(&aside).await,
            Err(_) => sftp.fs().rename(&aside, &to).await,
        };
        renamed
    }
}

impl Drop for SftpStore {
    fn drop(&mut self) {
        // The session's own destructor spawns tasks.
        let _in_runtime = self.runtime.enter();
        self.session.lock().take();
    }
}

async fn fill(sftp: &Sftp, mut file: File, bytes: &[u8]) -> Result<(), Error> {
    let handle = &file;
    let requests = stream::iter(bytes.chunks(REQUEST_BYTES).enumerate())
        .map(|(index, part)| async move { file_at(handle, index * REQUEST_BYTES).await?.write_all(part).await });
    requests.buffer_unordered(REQUESTS_IN_FLIGHT).try_collect::<()>().await.map_err(as_full_disk)?;
    if sftp.support_fsync() {
        file.sync_all().await.map_err(as_full_disk)?;
    }
    file.close().await
}

/// The protocol has no code for "exists", so a failure is judged by what is there.
async fn make_dir(sftp: &Sftp, path: &Path) -> Result<(), Error> {
    let made = sftp.fs().dir_builder().permissions(Permissions::from(0o700u16)).create(path).await;
    if made.is_err() && sftp.fs().metadata(path).await.is_ok() { Ok(()) } else { made }
}

async fn file_at(file: &File, offset: usize) -> Result<File, Error> {
    let mut file = file.clone();
    file.seek(SeekFrom::Start(offset as u64)).await?;
    Ok(file)
}

/// A server may send less than was asked, yet the library moves on by the full amount. So every request seeks.
async fn read_part(file: &File, range: Range<usize>) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::with_capacity(range.len());
    while bytes.len() < range.len() {
        let wanted = range.len() - bytes.len();
        let mut file = file_at(file, range.start + bytes.len()).await?;
        match file.read(wanted as u32, BytesMut::with_capacity(wanted)).await? {
            Some(part) if !part.is_empty() => bytes.extend_from_slice(&part),
            _ => break,
        }
    }
    Ok(bytes)
}

/// The files and the subdirectories of `dir/subdir`, named from `dir`.
async fn read_dir(sftp: &Sftp, dir: &Path, subdir: String) -> Result<(Vec<Listed>, Vec<String>), Error> {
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

impl Store for SftpStore {
    fn prepare(&self, dirs: &[&str]) -> Result<()> {
        self.run("create", "", 0, async |sftp| {
            let outer: Vec<_> =
                self.root.ancestors().filter(|dir| dir.file_name().is_some()).map(Path::to_owned).collect();
            for dir in outer.into_iter().rev().chain(dirs.iter().map(|dir| self.root.join(dir))) {
                make_dir(sftp, &dir).await?;
            }
            Ok(())
        })
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let path = self.root.join(dir);
        self.run("list", dir, LISTING_BYTES, async |sftp| {
            let (mut files, subdirs) = read_dir(sftp, &path, String::new()).await?;
            let mut listings =
                stream::iter(subdirs).map(|subdir| read_dir(sftp, &path, subdir)).buffer_unordered(DIRS_IN_FLIGHT);
            while let Some((more, _)) = listings.try_next().await? {
                files.extend(more);
            }
            Ok(files)
        })
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        self.run("read", name, range.len(), async |sftp| {
            let Some(mut file) = found(sftp.open(self.root.join(name)).await)? else { return Ok(None) };
            let end = file.metadata().await?.len().map_or(range.end, |len| range.end.min(len as usize));
            let starts = stream::iter((range.start..end).step_by(REQUEST_BYTES));
            let parts = starts.map(|start| read_part(&file, start..end.min(start + REQUEST_BYTES)));
            Ok(Some(parts.buffered(REQUESTS_IN_FLIGHT).try_concat().await?.into()))
        })
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let temp = temp_name()?;
        self.run("write", name, bytes.len(), async |sftp| {
            if bytes.is_empty() {
                return self.upload(sftp, name, &[]).await;
            }
            let written = self.upload_and_rename(sftp, &temp, name, &bytes).await;
            if written.is_err() {
                let _ = sftp.fs().remove_file(self.root.join(&temp)).await;
            }
            written
        })
    }

    fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        let temp = temp_name()?;
        self.run("write", name, bytes.len(), async |sftp| self.upload_if_absent(sftp, &temp, name, &bytes).await)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.run("remove", name, 0, async |sftp| found(sftp.fs().remove_file(self.root.join(name)).await).map(drop))
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        self.run("list", dir, 0, async |sftp| Ok(found(sftp.fs().metadata(self.root.join(dir)).await)?.is_none()))
    }
}
