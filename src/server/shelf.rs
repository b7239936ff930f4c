//! Carries out requests in the served directory.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::quota::Quota;
use super::rules::{self, Role, denied};
use crate::format::{Id, escaped};
use crate::repo::storage::names::{LOCKS, snapshot_name};
use crate::store::protocol::{Frame, PIECE_BYTES, Reply, Request, ServerGreeting, VERSION};
use crate::store::{Created, Links, Local, Store, StoreError, StoreResult, Unfinished};

const READ_BYTES: usize = 1 << 20;
/// With the longest names, this many still fit into a frame.
const FILES_IN_A_REPLY: usize = 256;
/// Locks are outside the quota, so that a full repository can be restored from.
const MAX_LOCKS: usize = 10_000;

pub struct Options {
    pub dir: PathBuf,
    pub append_only: bool,
    pub quota_bytes: Option<u64>,
}

/// Where the frames go that come before a request's last reply.
pub trait Outlet {
    /// False if the client has gone.
    fn send(&mut self, frame: Frame<Reply>) -> bool;

    /// Tells the client, now and then, that the request is moving along.
    fn note_progress(&mut self);
}

pub struct Shelf {
    store: Local,
    is_append_only: bool,
    quota: Option<Quota>,
}

impl Shelf {
    pub fn new(options: &Options) -> Shelf {
        Shelf {
            store: Local::new(options.dir.clone(), Links::Refuse),
            is_append_only: options.append_only,
            quota: options.quota_bytes.map(Quota::new),
        }
    }

    pub fn greeting(&self, asked_dir: &Path) -> StoreResult<ServerGreeting> {
        let dir = self.store.path();
        let full = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        Ok(ServerGreeting {
            version: VERSION,
            append_only: self.is_append_only,
            may_cache_listings: self.store.capabilities()?.may_cache_listings,
            other_dir: if full(asked_dir) == full(dir) { None } else { Some(escaped(dir)) },
        })
    }

    fn check(&self, request: &Request) -> StoreResult<()> {
        rules::check_limits(request)?;
        if self.is_append_only { rules::check_append_only(request) } else { Ok(()) }
    }

    /// For any request that no data follows.
    pub fn answer(&self, request: Request, outlet: &mut dyn Outlet) -> StoreResult<Reply> {
        self.check(&request)?;
        match request {
            Request::Prepare { dirs } => self.store.prepare(&dirs.iter().map(String::as_str).collect::<Vec<_>>())?,
            Request::HasDir { dir } if self.store.lacks_dir(&dir)? => return Ok(Reply::Absent),
            Request::HasDir { .. } => {}
            Request::List { dir } => self.list(&dir, outlet)?,
            Request::Read { name, start, end } => return self.read(&name, start as usize..end as usize, outlet),
            Request::Put { name, replace, .. } => return self.put_empty(&name, replace, outlet),
            Request::Remove { name } => self.store.remove(&name)?,
            Request::Rename { from, to } if self.store.try_rename(&from, &to) => {}
            Request::Rename { .. } => return Err(StoreError::other("the file cannot be moved")),
        }
        Ok(Reply::Done)
    }

    fn list(&self, dir: &str, outlet: &mut dyn Outlet) -> StoreResult<()> {
        let mut files = Vec::new();
        self.store.list(dir, &mut |file| {
            files.push(file);
            if files.len() == FILES_IN_A_REPLY {
                outlet.send(Frame::Message(Reply::Files(std::mem::take(&mut files))));
            }
        })?;
        // An empty part would count as progress for the client's other requests.
        if !files.is_empty() {
            outlet.send(Frame::Message(Reply::Files(files)));
        }
        Ok(())
    }

    fn read(&self, name: &str, range: Range<usize>, outlet: &mut dyn Outlet) -> StoreResult<Reply> {
        let Some(mut file) = self.store.open(name)? else { return Ok(Reply::Absent) };
        let end = range.end.min(file.len);
        for start in (range.start..end).step_by(READ_BYTES) {
            let bytes = file.read(start..end.min(start + READ_BYTES));
            if std::mem::take(&mut file.had_read_errors) {
                outlet.send(Frame::Message(Reply::BadSectors));
            }
            let bytes = Bytes::from(bytes?);
            if !bytes.chunks(PIECE_BYTES).all(|piece| outlet.send(Frame::Data(bytes.slice_ref(piece)))) {
                break;
            }
        }
        Ok(Reply::Done)
    }

    fn put_empty(&self, name: &str, replace: bool, outlet: &mut dyn Outlet) -> StoreResult<Reply> {
        let role = Role::of(name);
        check_hash(role, Id::of(&[]))?;
        let put = || {
            if replace {
                return self.store.write(name, Bytes::new()).map(|()| Reply::Done);
            }
            self.store.create(name, Bytes::new()).map(reply_to_create)
        };
        // Whoever may remove files needs empty ones for that, and most of all when the quota is used up.
        if !self.is_append_only {
            return put();
        }
        match role {
            Role::SharedLock => {
                self.check_room_for_lock(name)?;
                put()
            }
            // It would count as a missing snapshot, and stop every prune.
            Role::Receipt(id) if self.store.open(&snapshot_name(&id))?.is_none() => {
                Err(denied("the snapshot of that receipt is not there"))
            }
            // A snapshot that has just fitted must get its receipt. There is only one for each.
            Role::Receipt(_) => put(),
            _ => self.within_quota(0, outlet, put),
        }
    }

    fn check_room_for_lock(&self, name: &str) -> StoreResult<()> {
        if self.store.open(name)?.is_some() {
            return Ok(());
        }
        let mut locks = 0;
        self.store.list(LOCKS, &mut |_| locks += 1)?;
        if locks < MAX_LOCKS {
            Ok(())
        } else {
            Err(denied(format!(
                "{LOCKS}/ holds {locks} files, which is the limit; a prune on the server clears those that have expired"
            )))
        }
    }

    pub fn start_upload(&self, name: String, len: u64, replace: bool, outlet: &mut dyn Outlet) -> StoreResult<Upload> {
        self.check(&Request::Put { name: name.clone(), len, replace })?;
        let file = self.within_quota(len, outlet, || {
            let file = self.store.start(&name, len)?;
            if self.quota.is_some() {
                file.reserve()?;
            }
            Ok(file)
        })?;
        Ok(Upload { file, role: Role::of(&name), replace, hasher: Box::default() })
    }

    fn within_quota<T: Send>(
        &self,
        len: u64,
        outlet: &mut dyn Outlet,
        create: impl FnOnce() -> StoreResult<T> + Send,
    ) -> StoreResult<T> {
        match &self.quota {
            Some(quota) => quota.admit(&self.store, len, &mut || outlet.note_progress(), create),
            None => create(),
        }
    }
}

/// A file that is arriving. Dropping it leaves nothing behind.
pub struct Upload {
    file: Unfinished,
    role: Role,
    replace: bool,
    hasher: Box<blake3::Hasher>,
}

impl Upload {
    pub fn append(&mut self, bytes: &[u8]) -> StoreResult<()> {
        self.hasher.update(bytes);
        self.file.append(bytes)
    }

    pub fn finish(self) -> StoreResult<Reply> {
        check_hash(self.role, Id(self.hasher.finalize().into()))?;
        if self.replace { self.file.replace().map(|()| Reply::Done) } else { self.file.create().map(reply_to_create) }
    }
}

fn check_hash(role: Role, hash: Id) -> StoreResult<()> {
    match role {
        Role::Hashed(id) if id != hash => Err(denied("the file's name is not the hash of its bytes")),
        _ => Ok(()),
    }
}

fn reply_to_create(created: Created) -> Reply {
    match created {
        Created::Now => Reply::Done,
        Created::Before => Reply::Taken,
    }
}
