//! Running a program to save its output.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{ChildStdout, Command, Stdio};
use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::password::Role;
use crate::format::escaped;
use crate::fs::child::Running;

/// A program's output, which ends in an error if the program fails.
pub struct Program {
    /// `None` once it has been stopped.
    running: Arc<Mutex<Option<Running>>>,
    output: ChildStdout,
    /// For messages.
    name: String,
}

impl Program {
    pub fn start(program: &Path, arguments: &[PathBuf]) -> Result<Program> {
        // The program may be a filter, such as gzip, so our input is meant for it.
        Program::of(without_passwords(program).args(arguments), escaped(program), Stdio::inherit())
    }

    pub fn of(command: &mut Command, name: String, input: Stdio) -> Result<Program> {
        let (running, output) = Running::start(command, input).with_context(|| format!("cannot run {name}"))?;
        Ok(Program { running: Arc::new(Mutex::new(Some(running))), output, name })
    }

    /// Lets another thread end the program, and with it a read that is waiting for it.
    pub fn stopper(&self) -> impl FnOnce() + Send + use<> {
        let running = self.running.clone();
        move || drop(running.try_lock().and_then(|mut running| running.take()))
    }
}

pub fn without_passwords(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for role in Role::ALL {
        command.env_remove(role.variable());
    }
    command
}

impl Read for Program {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.output.read(buffer)?;
        let has_ended = len == 0 && !buffer.is_empty();
        if has_ended {
            let status = self.running.lock().as_mut().ok_or_else(|| io::Error::other("it was stopped"))?.wait()?;
            if !status.success() {
                return Err(io::Error::other(format!("{} ended with {status}", self.name)));
            }
        }
        Ok(len)
    }
}
