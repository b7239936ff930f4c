//! Reads through an installed program, such as `xz`.
//!
//! The source cannot be sent to another thread, and the program blocks unless it is both fed and drained. So a thread
//! serves each of its pipes, and the reader hands over or takes whichever is ready.

use std::io::{self, Cursor, Read, Write};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::thread;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender, bounded, select};

use super::second_stream::{Joins, SecondStream};
use crate::fs::child::Running;

const PART_BYTES: u64 = 64 << 10;
const QUEUED_PARTS: usize = 4;

/// One that decompresses its input.
pub struct Program {
    /// The kind of compression.
    pub kind: &'static str,
    /// Its name and its flags.
    pub command: &'static str,
    /// Debian's name for the package that has it.
    pub package: &'static str,
    pub joins: Joins,
}

/// Ends in an error if the program fails.
pub struct Decompressor<R> {
    command: &'static str,
    running: Running,
    source: R,
    second_stream: SecondStream,
    /// `None` once the source has ended, or the program takes no more.
    to_program: Option<Sender<Vec<u8>>>,
    from_program: Receiver<io::Result<Vec<u8>>>,
    unsent: Vec<u8>,
    unread: Cursor<Vec<u8>>,
}

impl<R: Read> Decompressor<R> {
    pub fn start(Program { kind, command, package, joins }: Program, source: R) -> Result<Decompressor<R>> {
        let (name, flags) = command.split_once(' ').unwrap_or((command, ""));
        let (mut running, output) = Running::start(Command::new(name).args(flags.split_whitespace()), Stdio::piped())
            .with_context(|| {
            format!("it is packed with {kind}, which needs `{command}`; install the package {package}")
        })?;
        let input = running.take_input().context("the decompressor has no input")?;
        let (to_program, parts) = bounded(QUEUED_PARTS);
        let (results, from_program) = bounded(QUEUED_PARTS);
        thread::Builder::new().spawn(move || feed(input, parts))?;
        thread::Builder::new().spawn(move || drain(output, results))?;
        Ok(Decompressor {
            command,
            running,
            source,
            second_stream: SecondStream::new(joins),
            to_program: Some(to_program),
            from_program,
            unsent: Vec::new(),
            unread: Cursor::default(),
        })
    }

    /// Feeds the program until it has given something. `None` at the end of its output.
    fn next_part(&mut self) -> io::Result<Option<Vec<u8>>> {
        while let Some(to_program) = &self.to_program {
            if self.unsent.is_empty() {
                self.unsent = read_source(&mut self.source, &mut self.second_stream)?;
            }
            let takes_more = !self.unsent.is_empty()
                && select! {
                    recv(self.from_program) -> part => return part.ok().transpose(),
                    send(to_program, std::mem::take(&mut self.unsent)) -> sent => sent.is_ok(),
                };
            if !takes_more {
                self.to_program = None;
            }
        }
        self.from_program.recv().ok().transpose()
    }

    fn check_exit(&mut self) -> io::Result<()> {
        self.to_program = None;
        let status = self.running.wait()?;
        if status.success() {
            // The program may have ended before its input did.
            while !read_source(&mut self.source, &mut self.second_stream)?.is_empty() {}
            return Ok(());
        }
        Err(io::Error::other(format!("`{}` ended with {status}; is the file damaged or cut short?", self.command)))
    }
}

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.unread.read(buffer)?;
        if len > 0 || buffer.is_empty() {
            return Ok(len);
        }
        match self.next_part()? {
            Some(part) => self.unread = Cursor::new(part),
            None => self.check_exit()?,
        }
        self.unread.read(buffer)
    }
}

fn read_source(source: &mut impl Read, second_stream: &mut SecondStream) -> io::Result<Vec<u8>> {
    let part = read_part(source)?;
    second_stream.refuse_in(&part)?;
    Ok(part)
}

/// Empty at the end.
fn read_part(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut part = Vec::with_capacity(PART_BYTES as usize);
    source.take(PART_BYTES).read_to_end(&mut part)?;
    Ok(part)
}

/// If the program stops reading, its exit code says why.
fn feed(mut input: ChildStdin, parts: Receiver<Vec<u8>>) {
    let _ = parts.iter().try_for_each(|part| input.write_all(&part));
}

fn drain(mut output: ChildStdout, results: Sender<io::Result<Vec<u8>>>) {
    loop {
        let part = read_part(&mut output);
        if part.as_ref().is_ok_and(Vec::is_empty) || results.send(part).is_err() {
            return;
        }
    }
}
