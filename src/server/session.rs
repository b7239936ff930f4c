//! One client's session. This thread reads its frames and takes in its uploads. Workers do whatever waits for the
//! disk, and send the replies.

use std::io::{self, BufRead, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use crossbeam_channel::Sender;
use parking_lot::Mutex;

use super::shelf::{Options, Outlet, Shelf, Upload};
use crate::store::StoreResult;
use crate::store::protocol::{
    Frame, Reply, Request, invalid, read_client_greeting, read_frame, write_frame, write_greeting,
};

/// With the size of a frame, this bounds the memory and the open files that a client can make us hold.
const WORKERS: usize = 24;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

type Output<'a> = Mutex<&'a mut (dyn Write + Send)>;

enum Job {
    Answer(Request),
    Finish(Upload),
}

/// Serves until `input` ends. It fails only if the client breaks the protocol, or the connection breaks.
pub fn serve(options: &Options, mut input: impl BufRead, mut output: impl Write + Send) -> Result<()> {
    let Some(client) = read_client_greeting(&mut input)? else {
        bail!("no client greeted; this command is for `cdcbak -r ssh://…` to talk to, and not for a shell or SFTP");
    };
    let shelf = Shelf::new(options);
    write_greeting(&mut output, &shelf.greeting(client.dir.as_ref())?)?;
    if client.version == 0 {
        bail!("the client speaks no version of the protocol that this release knows");
    }

    let output: Output = Mutex::new(&mut output);
    let (jobs, queue) = crossbeam_channel::bounded::<(u32, Job)>(0);
    std::thread::scope(|scope| {
        let work = |queue: crossbeam_channel::Receiver<(u32, Job)>| {
            for (request_id, job) in queue {
                let mut replies = Replies::new(&output, request_id);
                let last = match job {
                    Job::Answer(request) => shelf.answer(request, &mut replies),
                    Job::Finish(upload) => upload.finish(),
                };
                replies.send(Frame::Message(last.unwrap_or_else(Reply::from)));
            }
        };
        let mut reader = Reader { shelf: &shelf, output: &output, jobs, incoming: None };
        for _ in 0..WORKERS {
            let queue = queue.clone();
            std::thread::Builder::new().spawn_scoped(scope, move || work(queue)).context("cannot start a thread")?;
        }
        reader.run(&mut input).context("the session ended early")
    })
}

/// The replies to one request.
struct Replies<'a, 'b> {
    output: &'a Output<'b>,
    request_id: u32,
    last_progress: Instant,
}

impl<'a, 'b> Replies<'a, 'b> {
    fn new(output: &'a Output<'b>, request_id: u32) -> Replies<'a, 'b> {
        Replies { output, request_id, last_progress: Instant::now() }
    }
}

impl Outlet for Replies<'_, '_> {
    fn send(&mut self, frame: Frame<Reply>) -> bool {
        write_frame(&mut *self.output.lock(), self.request_id, &frame).is_ok()
    }

    fn note_progress(&mut self) {
        if self.last_progress.elapsed() >= PROGRESS_INTERVAL {
            self.last_progress = Instant::now();
            self.send(Frame::Message(Reply::Working));
        }
    }
}

/// The one request whose data is still arriving.
struct Incoming<'a, 'b> {
    replies: Replies<'a, 'b>,
    bytes_left: u64,
    /// The rest of a failed upload is read and dropped, and only then is it answered.
    upload: StoreResult<Upload>,
}

struct Reader<'a, 'b> {
    shelf: &'a Shelf,
    output: &'a Output<'b>,
    jobs: Sender<(u32, Job)>,
    incoming: Option<Incoming<'a, 'b>>,
}

impl Reader<'_, '_> {
    fn run(&mut self, input: &mut impl BufRead) -> io::Result<()> {
        while let Some((request_id, frame)) = read_frame(input)? {
            match frame {
                Frame::Message(Request::Put { name, len: len @ 1.., replace }) => {
                    if self.incoming.is_some() {
                        return Err(invalid("an upload began before the last one had ended"));
                    }
                    let mut replies = Replies::new(self.output, request_id);
                    let upload = self.shelf.start_upload(name, len, replace, &mut replies);
                    self.incoming = Some(Incoming { replies, bytes_left: len, upload });
                }
                Frame::Message(request) => self.hand_over(request_id, Job::Answer(request)),
                Frame::Data(bytes) => self.take_data(request_id, &bytes)?,
            }
        }
        Ok(())
    }

    fn take_data(&mut self, request_id: u32, bytes: &[u8]) -> io::Result<()> {
        let is_expected = |incoming: &mut Incoming| {
            incoming.replies.request_id == request_id && bytes.len() as u64 <= incoming.bytes_left
        };
        let Some(mut incoming) = self.incoming.take_if(is_expected) else {
            return Err(invalid("data came that no request had announced"));
        };
        incoming.bytes_left -= bytes.len() as u64;
        incoming.upload = incoming.upload.and_then(|mut upload| upload.append(bytes).map(|()| upload));
        if incoming.bytes_left > 0 {
            incoming.replies.note_progress();
            self.incoming = Some(incoming);
            return Ok(());
        }
        match incoming.upload {
            Ok(upload) => self.hand_over(request_id, Job::Finish(upload)),
            Err(error) => drop(incoming.replies.send(Frame::Message(error.into()))),
        }
        Ok(())
    }

    /// Waits until a worker is free.
    fn hand_over(&self, request_id: u32, job: Job) {
        let _ = self.jobs.send((request_id, job));
    }
}
