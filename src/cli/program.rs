//! Running a program to save its output.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

use super::password::Role;
use crate::format::escaped;

/// A program's output, which ends in an error if the program fails.
pub struct Program {
    child: Child,
    /// For messages.
    name: String,
}

impl Program {
    pub fn start(program: &Path, arguments: &[PathBuf]) -> Result<Program> {
        let mut command = Command::new(program);
        for role in Role::ALL {
            command.env_remove(role.variable());
        }
        let name = escaped(program);
        let child =
            command.args(arguments).stdout(Stdio::piped()).spawn().with_context(|| format!("cannot run {name}"))?;
        Ok(Program { child, name })
    }
}

impl Read for Program {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = match &mut self.child.stdout {
            Some(output) => output.read(buffer)?,
            None => 0,
        };
        let has_ended = len == 0 && !buffer.is_empty();
        if has_ended {
            let status = self.child.wait()?;
            if !status.success() {
                return Err(io::Error::other(format!("{} ended with {status}", self.name)));
            }
        }
        Ok(len)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}
