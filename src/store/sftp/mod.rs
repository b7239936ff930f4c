//! A store on an SFTP server.

mod errors;
mod likeness;
mod session;
mod transfer;

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use openssh_sftp_client::error::SftpErrorKind;
use openssh_sftp_client::metadata::Permissions;
use openssh_sftp_client::{Error, Sftp};

use super::address::{Address, ConnectOptions, Kind};
use super::error::StoreResult;
use super::interface::{Capabilities, Created, Listed, Store, parents, temp_name};
use super::remote::openssh::Destination;
use super::remote::{Deadline, KeptConnection, Progress, Requests, runtime};
use super::sharing::PRIVATE_DIR_MODE;
use errors::{found, judge};
use likeness::Likeness;
use session::Session;
use transfer::{fill, read_dir};

pub const KIND: Kind = Kind { prefix: "sftp://", form: "sftp://user@host[:port]/path", parse };

const DIRS_IN_FLIGHT: usize = 32;

struct SftpAddress(Destination);

fn parse(text: &str) -> Result<Arc<dyn Address>> {
    Ok(Arc::new(SftpAddress(Destination::parse(text)?)))
}

impl fmt::Display for SftpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sftp://{}", self.0)
    }
}

impl Address for SftpAddress {
    fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>> {
        Ok(Arc::new(SftpStore {
            root: self.0.remote_path(),
            // The path is not among the arguments: it travels inside the protocol.
            command_line: self.0.command_line(options.ssh_command.as_deref(), "-s", &["sftp"]),
            requests: Requests::new(self, options),
            likeness: Likeness::new(self.0.remote_path()),
            session: KeptConnection::unopened(),
            runtime: runtime()?,
        }))
    }
}

struct SftpStore {
    root: PathBuf,
    command_line: Vec<String>,
    requests: Requests,
    likeness: Likeness,
    session: KeptConnection<Session>,
    runtime: tokio::runtime::Runtime,
}

impl SftpStore {
    fn run<T>(&self, verb: &str, name: &str, request: impl AsyncFn(&Sftp) -> Result<T, Error>) -> StoreResult<T> {
        self.requests.run(verb, name, |deadline| self.attempt(deadline, &request))
    }

    /// Connects first if need be. A broken connection is dropped, so that the next attempt opens another.
    fn attempt<T>(
        &self,
        deadline: &mut Deadline,
        request: impl AsyncFnOnce(&Sftp) -> Result<T, Error>,
    ) -> StoreResult<T> {
        let _in_runtime = self.runtime.enter();
        let session = self.session(deadline)?;
        let answer = async { request(&session.sftp).await.map_err(judge) };
        let result = deadline.wait_for(&self.runtime, &session.progress, answer);
        self.session.drop_if_broken(&session, &result);
        result
    }

    fn session(&self, deadline: &mut Deadline) -> StoreResult<Arc<Session>> {
        self.session
            .get_or_open(|| deadline.wait_for(&self.runtime, &Progress::default(), Session::open(&self.command_line)))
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
            self.make_shared_dir(sftp, dir).await?;
        }
        step().await
    }

    async fn make_shared_dir(&self, sftp: &Sftp, dir: &str) -> Result<(), Error> {
        let path = self.root.join(dir);
        if make_dir(sftp, &path).await? == Created::Now {
            self.likeness.give_to_dir(sftp, &path).await?;
        }
        Ok(())
    }

    async fn upload(&self, sftp: &Sftp, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let path = self.root.join(name);
        let mut file = self.with_parents(sftp, name, async || sftp.create(&path).await).await?;
        self.likeness.give_to_file(sftp, &path, &mut file).await?;
        fill(sftp, file, bytes).await
    }

    /// A hard link makes the whole file appear at once, and never replaces. Without links, a crash may tear the file.
    async fn upload_if_absent(&self, sftp: &Sftp, temp: &str, name: &str, bytes: &[u8]) -> Result<Created, Error> {
        let from = self.root.join(temp);
        let to = self.root.join(name);
        let is_taken = async || found(sftp.fs().metadata(&to).await).map(|file| file.is_some());
        // rclone's server says that it has made a link and makes none, and ignores the flag that asks for a new file.
        if is_taken().await? {
            return Ok(Created::Before);
        }
        self.upload(sftp, temp, bytes).await?;
        let linked = self.with_parents(sftp, name, async || sftp.fs().hard_link(&from, &to).await).await;
        let _ = sftp.fs().remove_file(&from).await;
        if is_taken().await? {
            return Ok(if linked.is_ok() { Created::Now } else { Created::Before });
        }
        let open_new = async || sftp.options().write(true).create_new(true).open(&to).await;
        match self.with_parents(sftp, name, open_new).await {
            Ok(mut file) => {
                self.likeness.give_to_file(sftp, &to, &mut file).await?;
                fill(sftp, file, bytes).await.map(|()| Created::Now)
            }
            // The protocol has no code for "exists".
            Err(_) if is_taken().await? => Ok(Created::Before),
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
        self.session.close();
    }
}

/// The protocol has no code for "exists", so a failure is judged by what is there.
async fn make_dir(sftp: &Sftp, path: &Path) -> Result<Created, Error> {
    let made = sftp.fs().dir_builder().permissions(Permissions::from(PRIVATE_DIR_MODE as u16)).create(path).await;
    if made.is_err() && sftp.fs().metadata(path).await.is_ok() {
        return Ok(Created::Before);
    }
    made.map(|()| Created::Now)
}

impl Store for SftpStore {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        Ok(Capabilities::default())
    }

    fn prepare(&self, dirs: &[&str]) -> StoreResult<()> {
        let outer: Vec<&Path> = self.root.ancestors().filter(|dir| dir.file_name().is_some()).collect();
        self.run("create", "", async |sftp| {
            for dir in outer.iter().rev() {
                make_dir(sftp, dir).await?;
            }
            for dir in dirs {
                self.make_shared_dir(sftp, dir).await?;
            }
            Ok(())
        })
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        let path = self.root.join(dir);
        self.requests.list(dir, found, |deadline, found| {
            self.attempt(deadline, async |sftp| {
                let (files, subdirs) = read_dir(sftp, &path, String::new()).await?;
                files.into_iter().for_each(&mut *found);
                let mut listings =
                    stream::iter(subdirs).map(|subdir| read_dir(sftp, &path, subdir)).buffer_unordered(DIRS_IN_FLIGHT);
                while let Some((files, _)) = listings.try_next().await? {
                    files.into_iter().for_each(&mut *found);
                }
                Ok(())
            })
        })
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        self.run("read", name, async |sftp| {
            let Some(file) = found(sftp.open(self.root.join(name)).await)? else { return Ok(None) };
            Ok(Some(transfer::read(file, range.clone()).await?.into()))
        })
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        self.requests.run("write", name, |deadline| {
            // A server that has lost touch with an earlier attempt may still be writing to that one's file.
            let temp = temp_name()?;
            self.attempt(deadline, async |sftp| {
                if bytes.is_empty() {
                    return self.upload(sftp, name, &[]).await;
                }
                let written = self.upload_and_rename(sftp, &temp, name, &bytes).await;
                if written.is_err() {
                    let _ = sftp.fs().remove_file(self.root.join(&temp)).await;
                }
                written
            })
        })
    }

    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.requests.run("write", name, |deadline| {
            let temp = temp_name()?;
            self.attempt(deadline, async |sftp| self.upload_if_absent(sftp, &temp, name, &bytes).await)
        })
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        self.run("remove", name, async |sftp| found(sftp.fs().remove_file(self.root.join(name)).await).map(drop))
    }

    fn lacks_dir(&self, dir: &str) -> StoreResult<bool> {
        self.run("list", dir, async |sftp| Ok(found(sftp.fs().metadata(self.root.join(dir)).await)?.is_none()))
    }
}
