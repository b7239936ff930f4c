//! A file, or a directory as a tar, streamed. Either is only ever an attachment.

use std::io::{self, BufWriter, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::body::Body;
use axum::http::header;
use axum::response::Response;
use bytes::Bytes;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::sync::mpsc;

use super::Site;
use crate::error::Failure;
use crate::ops::{EntryInfo, FileType};
use crate::repo::Repository;
use crate::select::Selection;
use crate::units::count;
use crate::warning::Warning;

const PART_BYTES: usize = 256 << 10;
const PARTS_QUEUED: usize = 8;
/// Once a download has begun, nothing can tell the browser why it broke. So it is first read through, for this long.
const TRIAL_TIME: Duration = Duration::from_secs(3);

/// Drops what it is given, and fails once its time is up.
struct Trial {
    ends_at: Instant,
    has_ended: bool,
}

impl Write for Trial {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.has_ended = Instant::now() > self.ends_at;
        if self.has_ended { Err(io::ErrorKind::TimedOut.into()) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Pipe(mpsc::Sender<io::Result<Bytes>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part = &bytes[..bytes.len().min(PART_BYTES)];
        self.0.blocking_send(Ok(Bytes::copy_from_slice(part))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(part.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn disposition(name: &str) -> String {
    let plain = name.replace(|c: char| !(c.is_ascii_alphanumeric() || "-._ ".contains(c)), "_");
    format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
}

impl Site<'_> {
    pub fn download(&self) -> Result<Response> {
        let query = self.query;
        let selection = Selection::new(self.repo.info(&query.selection())?.id);
        let entry = self.repo.entry(&selection, query.path().unwrap_or(".".as_ref()))?;
        if !matches!(entry.file_type, FileType::File | FileType::Dir) {
            return Err(Failure::usage(format!("{} is not a file or a directory", entry.path)));
        }
        self.ensure_readable(&selection, &entry)?;
        let name = match entry.name.as_bytes() {
            b"" => "root".into(),
            name => String::from_utf8_lossy(name),
        };
        let response = Response::builder().header(header::CONTENT_TYPE, "application/octet-stream");
        let response = match entry.file_type {
            FileType::Dir => response.header(header::CONTENT_DISPOSITION, disposition(&format!("{name}.tar"))),
            _ => response
                .header(header::CONTENT_DISPOSITION, disposition(&name))
                .header(header::CONTENT_LENGTH, entry.size),
        };

        let repo = self.repo.clone();
        let (sender, mut parts) = mpsc::channel(PARTS_QUEUED);
        std::thread::Builder::new().spawn(move || send_content(&repo, &selection, &entry, &sender))?;
        let stream = futures_util::stream::poll_fn(move |context| parts.poll_recv(context));
        Ok(response.body(Body::from_stream(stream))?)
    }

    /// Damage beyond the trial breaks the download. But then it is known, and the next try is told of it.
    fn ensure_readable(&self, selection: &Selection, entry: &EntryInfo) -> Result<()> {
        if let [first, others @ ..] = &self.repo.lost_within(selection, &entry.path)?[..] {
            let others = if others.is_empty() {
                String::new()
            } else {
                format!(" and of {}", count(others.len() as u64, "other path"))
            };
            return Err(Failure::damaged(first, format!("some of the data of {first}{others} is damaged or missing")));
        }
        let mut trial = Trial { ends_at: Instant::now() + TRIAL_TIME, has_ended: false };
        let read = write_to(&mut trial, &self.repo, selection, entry);
        if trial.has_ended { Ok(()) } else { read }
    }
}

fn write_to(out: &mut dyn Write, repo: &Repository, selection: &Selection, entry: &EntryInfo) -> Result<()> {
    match entry.file_type {
        FileType::Dir => repo.export(selection, Some(entry.path.as_path()), out),
        _ => repo.cat(selection, entry.path.as_path(), out),
    }
}

fn send_content(repo: &Repository, selection: &Selection, entry: &EntryInfo, sender: &mpsc::Sender<io::Result<Bytes>>) {
    let mut out = BufWriter::with_capacity(PART_BYTES, Pipe(sender.clone()));
    let written = write_to(&mut out, repo, selection, entry);
    let Err(error) = written.and_then(|()| Ok(out.flush()?)) else { return };
    // An error breaks the connection, so that the browser never takes part of a file for all of it.
    let is_browser_listening = sender.blocking_send(Err(io::Error::other("the download failed"))).is_ok();
    if is_browser_listening {
        repo.monitor().on_warning(&Warning::PathUnreadable { path: &entry.path, error: &error });
    }
}
