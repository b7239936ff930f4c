//! A file, or a directory as a tar, streamed. Either is only ever an attachment.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use axum::body::Body;
use axum::http::header;
use axum::response::Response;
use bytes::Bytes;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::sync::mpsc;

use super::Site;
use super::query::Query;
use crate::error::Failure;
use crate::ops::{EntryInfo, FileType};
use crate::repo::Repository;
use crate::select::Selection;
use crate::warning::Warning;

const PART_BYTES: usize = 256 << 10;
const PARTS_QUEUED: usize = 8;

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

impl Site {
    pub fn download(&self, query: &Query) -> Result<Response> {
        let selection = Selection::new(self.repo.info(&query.selection())?.id);
        let entry = self.repo.entry(&selection, query.path().unwrap_or(".".as_ref()))?;
        if !matches!(entry.file_type, FileType::File | FileType::Dir) {
            return Err(Failure::usage(format!("{} is not a file or a directory", entry.path)));
        }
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
}

fn send_content(repo: &Repository, selection: &Selection, entry: &EntryInfo, sender: &mpsc::Sender<io::Result<Bytes>>) {
    let mut out = BufWriter::with_capacity(PART_BYTES, Pipe(sender.clone()));
    let path = entry.path.as_path();
    let written = match entry.file_type {
        FileType::Dir => repo.export(selection, Some(path), &mut out),
        _ => repo.cat(selection, path, &mut out),
    };
    let Err(error) = written.and_then(|()| Ok(out.flush()?)) else { return };
    // An error breaks the connection, so that the browser never takes part of a file for all of it.
    let is_browser_listening = sender.blocking_send(Err(io::Error::other("the download failed"))).is_ok();
    if is_browser_listening {
        repo.monitor().on_warning(&Warning::PathUnreadable { path: &entry.path, error: &error });
    }
}
