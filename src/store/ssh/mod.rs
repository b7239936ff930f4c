//! A store that `cdcbak store-server` keeps, on a host that the user's own `ssh` reaches.

mod connection;
pub mod protocol;

use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Once};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use super::address::{Address, ConnectOptions, Kind};
use super::error::{StoreError, StoreResult};
use super::interface::{Capabilities, Created, Listed, Store};
use super::remote::openssh::Destination;
use super::remote::{Deadline, KeptConnection, Requests};
use crate::format::escaped;
use crate::monitor::Monitor;
use crate::warning::Warning;
use connection::Connection;
use protocol::{Frame, Reply, Request};

pub const KIND: Kind = Kind { prefix: "ssh://", form: "ssh://user@host[:port]/path", parse };

struct SshAddress(Destination);

fn parse(text: &str) -> Result<Arc<dyn Address>> {
    Ok(Arc::new(SshAddress(Destination::parse(text)?)))
}

impl fmt::Display for SshAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ssh://{}", self.0)
    }
}

impl Address for SshAddress {
    fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>> {
        // It starts with a slash or a dot, so the server cannot take it for an option.
        let dir = self.0.remote_path().to_string_lossy().into_owned();
        // The user's shell on that host reads these words.
        let remote = ["cdcbak", "store-server", &shell_words::quote(&dir)];
        Ok(Arc::new(SshStore {
            command_line: self.0.command_line(options.ssh_command.as_deref(), "-oRemoteCommand=none", &remote),
            dir,
            requests: Requests::new(self, options),
            monitor: options.monitor.clone(),
            told_of_other_dir: Once::new(),
            connection: KeptConnection::unopened(),
            with_read_errors: Mutex::default(),
        }))
    }
}

struct SshStore {
    command_line: Vec<String>,
    dir: String,
    requests: Requests,
    monitor: Arc<dyn Monitor>,
    told_of_other_dir: Once,
    connection: KeptConnection<Connection>,
    with_read_errors: Mutex<HashSet<String>>,
}

impl SshStore {
    /// Connects first if need be. A broken connection is dropped, so that the next attempt opens another.
    fn attempt<T>(
        &self,
        deadline: &mut Deadline,
        talk: impl FnOnce(&Connection, &mut Deadline) -> StoreResult<T>,
    ) -> StoreResult<T> {
        let connection = self.connection(deadline)?;
        let result = talk(&connection, deadline);
        self.connection.drop_if_broken(&connection, &result);
        result
    }

    fn connection(&self, deadline: &mut Deadline) -> StoreResult<Arc<Connection>> {
        self.connection.get_or_open(|| {
            let opened = Connection::open(&self.command_line, &self.dir, deadline)?;
            if let Some(served) = &opened.greeting.other_dir {
                let warning = Warning::OtherDirectoryServed { asked: &escaped(&self.dir), served: &escaped(served) };
                self.told_of_other_dir.call_once(|| self.monitor.on_warning(&warning));
            }
            Ok(opened)
        })
    }

    /// For a request that has one reply: true for [`Reply::Done`], and false for `otherwise`.
    fn ask(
        &self,
        verb: &str,
        name: &str,
        request: Request,
        body: Bytes,
        otherwise: Option<Reply>,
    ) -> StoreResult<bool> {
        let talk = |connection: &Connection, deadline: &mut Deadline| match connection
            .send(request.clone(), body.clone())
            .next(deadline)?
        {
            Frame::Message(Reply::Done) => Ok(true),
            Frame::Message(reply) if Some(&reply) == otherwise.as_ref() => Ok(false),
            _ => Err(out_of_turn()),
        };
        self.requests.run(verb, name, |deadline| self.attempt(deadline, talk))
    }
}

fn out_of_turn() -> StoreError {
    StoreError::other("the server's reply does not fit the request")
}

impl Store for SshStore {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        let connection = self.requests.run("reach", "", |deadline| self.connection(deadline))?;
        let greeting = &connection.greeting;
        Ok(Capabilities { is_append_only: greeting.append_only, may_cache_listings: greeting.may_cache_listings })
    }

    fn prepare(&self, dirs: &[&str]) -> StoreResult<()> {
        let request = Request::Prepare { dirs: dirs.iter().map(|dir| dir.to_string()).collect() };
        self.ask("create", "", request, Bytes::new(), None).map(drop)
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.requests.list(dir, found, |deadline, found| {
            self.attempt(deadline, |connection, deadline| {
                let call = connection.send(Request::List { dir: dir.into() }, Bytes::new());
                loop {
                    match call.next(deadline)? {
                        Frame::Message(Reply::Files(files)) => files.into_iter().for_each(&mut *found),
                        Frame::Message(Reply::Done) => return Ok(()),
                        _ => return Err(out_of_turn()),
                    }
                }
            })
        })
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        let request = Request::Read { name: name.into(), start: range.start as u64, end: range.end as u64 };
        let talk = |connection: &Connection, deadline: &mut Deadline| {
            let call = connection.send(request.clone(), Bytes::new());
            let mut bytes = Vec::new();
            loop {
                match call.next(deadline)? {
                    Frame::Data(piece) if bytes.len() + piece.len() <= range.len() => bytes.extend_from_slice(&piece),
                    Frame::Message(Reply::BadSectors) => drop(self.with_read_errors.lock().insert(name.into())),
                    Frame::Message(Reply::Done) => return Ok(Some(bytes.into())),
                    Frame::Message(Reply::Absent) => return Ok(None),
                    _ => return Err(out_of_turn()),
                }
            }
        };
        self.requests.run("read", name, |deadline| self.attempt(deadline, talk))
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        let request = Request::Put { name: name.into(), len: bytes.len() as u64, replace: true };
        self.ask("write", name, request, bytes, None).map(drop)
    }

    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        let request = Request::Put { name: name.into(), len: bytes.len() as u64, replace: false };
        let is_new = self.ask("write", name, request, bytes, Some(Reply::Taken))?;
        Ok(if is_new { Created::Now } else { Created::Before })
    }

    fn add(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.create(name, bytes)
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        self.ask("remove", name, Request::Remove { name: name.into() }, Bytes::new(), None).map(drop)
    }

    fn lacks_dir(&self, dir: &str) -> StoreResult<bool> {
        let is_there = self.ask("list", dir, Request::HasDir { dir: dir.into() }, Bytes::new(), Some(Reply::Absent))?;
        Ok(!is_there)
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.with_read_errors.lock().contains(name)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        self.ask("move", from, Request::Rename { from: from.into(), to: to.into() }, Bytes::new(), None).is_ok()
    }
}
