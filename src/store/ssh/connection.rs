//! One connection to a store server, which all threads share. One thread of its own writes to it, and one reads.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::Context;
use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, select};
use parking_lot::Mutex;

use super::protocol::{
    ClientGreeting, Frame, PIECE_BYTES, Reply, Request, ServerGreeting, VERSION, read_frame, read_greeting,
    write_frame, write_greeting,
};
use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::{StoreError, StoreResult};
use crate::store::remote::openssh::{self, Ssh};
use crate::store::remote::{Deadline, Progress};

/// ssh itself fails with this code. Any other is the remote command's.
const SSH_FAILED: i32 = 255;
const FRAMES_BUFFERED: usize = 64;

/// Where the frames of each open request go. `None` once the connection has ended.
type Listeners = Mutex<Option<HashMap<u32, Sender<Frame<Reply>>>>>;

struct Outgoing {
    request_id: u32,
    request: Request,
    body: Bytes,
}

pub struct Connection {
    pub greeting: ServerGreeting,
    /// Requests without a body overtake uploads, so that a lock is renewed in time on a slow line.
    small: Sender<Outgoing>,
    uploads: Sender<Outgoing>,
    listeners: Arc<Listeners>,
    next_request_id: AtomicU32,
    /// A request may wait behind the transfers of others, so theirs counts as its progress. Small replies do not, or
    /// the renewals of a lock would keep a stuck request waiting for ever.
    progress: Progress,
    ssh: Ssh,
}

impl Connection {
    pub fn open(command_line: &[String], dir: &str, deadline: &mut Deadline) -> StoreResult<Connection> {
        let (mut ssh, mut input, output) = Ssh::start(command_line)?;
        // If this fails, ssh has ended, and will say why.
        let _ = write_greeting(&mut input, &ClientGreeting { version: VERSION, dir: dir.into() });

        let listeners = Arc::new(Mutex::new(Some(HashMap::new())));
        let progress = Progress::default();
        let (greeted, greeting) = crossbeam_channel::bounded(1);
        let mut reader =
            Reader { output: BufReader::new(output), listeners: listeners.clone(), progress: progress.clone() };
        spawn(move || {
            let _ = greeted.send(read_greeting::<ServerGreeting>(&mut reader.output));
            reader.run();
        })?;
        let greeting = match deadline.receive(&greeting, &progress)? {
            Some(Ok(Some(greeting))) => greeting,
            Some(Err(error)) => return Err(no_server(&error.to_string())),
            Some(Ok(None)) | None => return Err(why_it_ended(&mut ssh)),
        };
        if greeting.version != VERSION {
            let version = greeting.version;
            let cause = format!("the server speaks version {version}, and this release {VERSION}; upgrade the older");
            return Err(StoreError::lasting(Obstacle::Unreachable, cause));
        }
        ssh.spare_descendants();

        let (small, small_queue) = crossbeam_channel::unbounded();
        let (uploads, upload_queue) = crossbeam_channel::unbounded();
        // If writing fails, the server has gone, which the reader notices too.
        spawn(move || drop(write_requests(&mut input, &small_queue, &upload_queue)))?;
        Ok(Connection { greeting, small, uploads, listeners, next_request_id: AtomicU32::new(0), progress, ssh })
    }

    pub fn send(&self, request: Request, body: Bytes) -> Call<'_> {
        let request_id = self.next_request_id.fetch_add(1, Ordering::Relaxed);
        let (listener, frames) = crossbeam_channel::bounded(FRAMES_BUFFERED);
        if let Some(listeners) = &mut *self.listeners.lock() {
            listeners.insert(request_id, listener);
        }
        let queue = if body.is_empty() { &self.small } else { &self.uploads };
        let _ = queue.send(Outgoing { request_id, request, body });
        Call { connection: self, request_id, frames }
    }
}

/// A request that is under way.
pub struct Call<'a> {
    connection: &'a Connection,
    request_id: u32,
    frames: Receiver<Frame<Reply>>,
}

impl Call<'_> {
    /// The next frame that says something. A failure comes as an error.
    pub fn next(&self, deadline: &mut Deadline) -> StoreResult<Frame<Reply>> {
        loop {
            match deadline.receive(&self.frames, &self.connection.progress)? {
                Some(Frame::Message(Reply::Working)) => {}
                Some(Frame::Message(Reply::Failed { cause, message })) => {
                    let said = anyhow::anyhow!("the server says: {}", escaped(message));
                    return Err(StoreError::new(cause.kind(), said));
                }
                Some(frame) => return Ok(frame),
                None => {
                    let cause = format!("the connection broke. {}", self.connection.ssh.complaints());
                    return Err(StoreError::transient(Obstacle::Unreachable, cause.trim_end_matches(". ")));
                }
            }
        }
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if let Some(listeners) = &mut *self.connection.listeners.lock() {
            listeners.remove(&self.request_id);
        }
    }
}

struct Reader<R> {
    output: R,
    listeners: Arc<Listeners>,
    progress: Progress,
}

impl<R: BufRead> Reader<R> {
    fn run(mut self) {
        while let Ok(Some((request_id, frame))) = read_frame(&mut self.output) {
            if matches!(frame, Frame::Data(_) | Frame::Message(Reply::Working | Reply::Files(_))) {
                self.progress.note();
            }
            let listener = self.listeners.lock().as_ref().and_then(|listeners| listeners.get(&request_id).cloned());
            if let Some(listener) = listener {
                let _ = listener.send(frame);
            }
        }
        self.listeners.lock().take();
    }
}

fn write_requests(input: &mut impl Write, small: &Receiver<Outgoing>, uploads: &Receiver<Outgoing>) -> io::Result<()> {
    loop {
        let next = select! {
            recv(small) -> next => next,
            recv(uploads) -> next => next,
        };
        let Ok(Outgoing { request_id, request, body }) = next else { return Ok(()) };
        write_frame(input, request_id, &Frame::Message(request))?;
        for piece in body.chunks(PIECE_BYTES) {
            for overtaking in small.try_iter() {
                write_frame(input, overtaking.request_id, &Frame::Message(overtaking.request))?;
            }
            write_frame(input, request_id, &Frame::<Request>::Data(body.slice_ref(piece)))?;
        }
    }
}

fn spawn(work: impl FnOnce() + Send + 'static) -> anyhow::Result<()> {
    std::thread::Builder::new().spawn(work).map(drop).context("cannot start a thread")
}

fn why_it_ended(ssh: &mut Ssh) -> StoreError {
    let said = ssh.complaints();
    match ssh.exit_code() {
        None | Some(SSH_FAILED) => openssh::failure(&said),
        Some(code) if said.is_empty() => no_server(&format!("the command ended with code {code}")),
        Some(_) => no_server(said.trim_end_matches('.')),
    }
}

fn no_server(cause: &str) -> StoreError {
    let advice = "Check the key's forced command, if it has one, or else that this release of cdcbak or a later one is \
                  on the PATH there. For a host without it, use sftp://";
    StoreError::lasting(Obstacle::Unreachable, format!("`cdcbak store-server` did not answer: {cause}. {advice}"))
}
