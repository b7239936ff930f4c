//! Results on standard output, as text or as one JSON document.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::Serialize;

use super::global::Global;
use super::terminal::Terminal;

pub struct Output {
    file: BufWriter<File>,
    terminal: Arc<Terminal>,
    json: bool,
    quiet: bool,
    is_closed: bool,
}

/// Text that is put together before it is printed.
#[derive(Default)]
pub struct Text(String);

impl Text {
    pub fn line(&mut self, line: impl Display) {
        let _ = fmt::Write::write_fmt(&mut self.0, format_args!("{line}\n"));
    }

    /// Columns whose heading starts with `>` are aligned to the right.
    pub fn table<const N: usize>(&mut self, headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
        let names = headings.map(|heading| heading.trim_start_matches('>').to_owned());
        let rows: Vec<_> = [names].into_iter().chain(rows).collect();
        let widths: [usize; N] =
            std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
        for row in rows {
            let cell = |at: usize| {
                let gap = " ".repeat(widths[at] - row[at].chars().count());
                if headings[at].starts_with('>') { gap + &row[at] } else { row[at].clone() + &gap }
            };
            self.line((0..N).map(cell).collect::<Vec<_>>().join("  ").trim_end());
        }
    }
}

impl Output {
    pub fn new(global: &Global, terminal: Arc<Terminal>) -> Result<Output> {
        // Rust's own handle would scan a stored file's bytes for line ends.
        let file = io::stdout().as_fd().try_clone_to_owned().context("there is no standard output")?.into();
        let file = BufWriter::with_capacity(64 << 10, file);
        Ok(Output { file, terminal, json: global.json, quiet: global.quiet, is_closed: false })
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Prints what was asked for. A closed pipe does not change the exit code.
    pub fn result(&mut self, value: &impl Serialize, describe: impl FnOnce(&mut Text)) -> Result<()> {
        self.terminal.finish();
        let mut text = Text::default();
        if self.json {
            text.line(serde_json::to_string_pretty(value)?);
        } else {
            describe(&mut text);
        }
        match self.write_all(text.0.as_bytes()).and_then(|()| self.flush()) {
            Err(_) if self.is_closed => Ok(()),
            written => written.context("cannot print the result"),
        }
    }

    /// Prints what was done, unless `--quiet` is given.
    pub fn summary(&mut self, value: &impl Serialize, describe: impl FnOnce(&mut Text)) -> Result<()> {
        let quiet = self.quiet;
        self.result(value, |text| {
            if !quiet {
                describe(text)
            }
        })
    }

    /// Prints items as they come: a line each, or a JSON array.
    pub fn stream<T: Serialize, R>(
        &mut self,
        describe: impl Fn(&T) -> String,
        produce: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<R>,
    ) -> Result<R> {
        let mut has_started = false;
        let result = produce(&mut |item| {
            let lead = if has_started { "," } else { "[" };
            has_started = true;
            let written = if self.json {
                write!(self, "{lead}\n{}", serde_json::to_string(&item)?)
            } else {
                writeln!(self, "{}", describe(&item))
            };
            written.context("cannot print the result")
        });
        if self.json && (has_started || result.is_ok()) {
            writeln!(self, "{}]", if has_started { "\n" } else { "[" })?;
        }
        result
    }

    fn note_closing<T>(&mut self, result: io::Result<T>) -> io::Result<T> {
        if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            self.is_closed = true;
        }
        result
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes);
        self.note_closing(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        let flushed = if self.is_closed { Ok(()) } else { self.file.flush() };
        self.note_closing(flushed)
    }
}
