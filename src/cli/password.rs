//! Where a password comes from.

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use zeroize::Zeroizing;

use super::standard_input;
use crate::error::Failure;
use crate::format::escaped;
use crate::fs::child::Running;
use crate::fs::{system, text};
use crate::repo::Password;

const MAX_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub enum PasswordSource {
    File(PathBuf),
    Command(String),
    Variable(Password),
}

/// One of a command's passwords, known by the prefix of its flags and variables.
#[derive(Clone, Copy, PartialEq)]
pub struct Role(pub &'static str);

impl Role {
    pub const MAIN: Role = Role("");
    pub const ALL: [Role; 5] = [Role::MAIN, Role("new-"), Role("to-"), Role("from-"), Role("like-")];

    pub fn variable(self) -> String {
        format!("CDCBAK_{}PASSWORD", self.0.to_ascii_uppercase().replace('-', "_"))
    }

    /// Flags beat the environment.
    pub fn source(self, file: Option<PathBuf>, command: Option<String>) -> Option<PasswordSource> {
        if let Some(file) = file {
            return Some(PasswordSource::File(file));
        }
        if let Some(command) = command {
            return Some(PasswordSource::Command(command));
        }
        let variable = |suffix| system::variable(&format!("{}{suffix}", self.variable()));
        if let Some(file) = variable("_FILE") {
            return Some(PasswordSource::File(file.into()));
        }
        if let Some(command) = variable("_COMMAND")
            && let Ok(command) = command.into_string()
        {
            return Some(PasswordSource::Command(command));
        }
        variable("").map(|password| PasswordSource::Variable(Password::new(password.into_vec())))
    }

    pub fn prompt(self, question: &str) -> Result<Password> {
        ensure!(
            std::io::stdin().is_terminal() || std::io::stderr().is_terminal(),
            "a password is needed, and there is no terminal to ask at; give --{0}password-file or \
             --{0}password-command, or set {1}",
            self.0,
            self.variable()
        );
        Ok(Password::new(rpassword::prompt_password(format!("{question}: ")).context("cannot ask for a password")?))
    }

    pub fn prompt_for_new(self) -> Result<Password> {
        let password = self.prompt("New password (without it, nothing can be restored)")?;
        ensure!(self.prompt("The same again")? == password, "the two passwords differ, so nothing was changed");
        Ok(password)
    }
}

impl PasswordSource {
    pub fn either(file: &Option<PathBuf>, command: &Option<String>) -> Option<PasswordSource> {
        file.clone().map(PasswordSource::File).or(command.clone().map(PasswordSource::Command))
    }

    pub fn read(&self) -> Result<Password> {
        match self {
            PasswordSource::Variable(password) => Ok(password.clone()),
            PasswordSource::File(path) if standard_input::would_be_taken_by(path) => {
                Err(Failure::usage("standard input cannot give both the password and the data; name another file"))
            }
            PasswordSource::File(path) => {
                let password = File::open(text::expand_home(path)).map_err(Into::into).and_then(read_from);
                password.with_context(|| format!("cannot read the password file {}", escaped(path)))
            }
            // The command is not shown, since it may hold the password itself.
            PasswordSource::Command(command) => run(command).context(if standard_input::is_free_for_command(command) {
                "the password command failed"
            } else {
                "the password command failed (it gets no standard input, since that is in use)"
            }),
        }
    }
}

fn run(command: &str) -> Result<Password> {
    let input = if standard_input::is_free_for_command(command) { Stdio::inherit() } else { Stdio::null() };
    let (mut running, output) = Running::start(Command::new("/bin/sh").args(["-c", command]), input)?;
    let password = read_from(output);
    let status = running.wait()?;
    ensure!(status.success(), "it ended with {status}");
    password
}

/// All of it as text, less the line ends at its end.
fn read_from(source: impl Read) -> Result<Password> {
    // With room to spare it never grows, which would leave a copy behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_BYTES));
    source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_BYTES, "it is over the limit of 64 KiB");
    // Random bytes are a fine password, even if they start like UTF-16.
    let mut password = text::decode(&bytes).unwrap_or_else(|_| bytes.to_vec());
    while password.pop_if(|byte| *byte == b'\n').is_some() {}
    ensure!(!password.is_empty(), "it holds no password");
    Ok(Password::new(password))
}

/// Declares the flags for the password of a second repository, or for a new one.
macro_rules! password_flags {
    ($name:ident, $prefix:literal, $whose:literal, $variable:literal) => {
        #[derive(clap::Args)]
        struct $name {
            #[arg(long = concat!($prefix, "password-file"), id = concat!($prefix, "password-file"))]
            #[arg(value_name = "FILE")]
            #[arg(help = concat!("Read ", $whose, " password from a file [default: $", $variable, "]"))]
            file: Option<std::path::PathBuf>,
            #[arg(long = concat!($prefix, "password-command"), id = concat!($prefix, "password-command"))]
            #[arg(value_name = "COMMAND", conflicts_with = concat!($prefix, "password-file"))]
            #[arg(help = concat!("Take ", $whose, " password from a shell command's output"))]
            command: Option<String>,
        }

        impl $name {
            fn source(self) -> (crate::cli::password::Role, Option<crate::cli::password::PasswordSource>) {
                let role = crate::cli::password::Role($prefix);
                (role, role.source(self.file, self.command))
            }
        }
    };
}
pub(super) use password_flags;
