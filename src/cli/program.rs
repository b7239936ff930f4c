//! Running a program to save its output.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

use super::password::Role;
use crate::format::escaped;

/// A program's output, which ends in an error if the program fails.
pub struct Program(Child, String);

impl Program {
    pub fn start(program: &Path, arguments: &[PathBuf]) -> Result<Program> {
        let mut command = Command::new(program);
        for role in Role::ALL {
            command.env_remove(role.variable());
        }
        let child = command.args(arguments).stdout(Stdio::piped()).spawn();
        Ok(Program(child.with_context(|| format!("cannot run {}", escaped(program)))?, escaped(program)))
    }
}

impl Read for Program {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.stdout.as_mut().map_or(Ok(0), |output| output.read(buffer))?;
        match (len == 0 && !buffer.is_empty()).then(|| self.0.wait()).transpose()? {
            Some(status) if !status.success() => Err(io::Error::other(format!("{} ended with {status}", self.1))),
            _ => Ok(len),
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
