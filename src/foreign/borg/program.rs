//! Running `borg`, and telling from its words why it failed.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, absolute};
use std::process::{ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, ensure};

use crate::error::Failure;
use crate::format::{escaped, printable};
use crate::fs::child::Running;
use crate::fs::system;
use crate::monitor::Monitor;
use crate::repo::{OpenOptions, Password};

const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// What borg says of stored data that is wrong or gone.
const SIGNS_OF_DAMAGE: [&str; 5] =
    ["IntegrityError", "ntegrity error", "DecompressionError", "ObjectNotFound", "not found in repository"];
const SIGN_OF_WRONG_PASSPHRASE: &str = "assphrase supplied in";

pub struct Borg {
    /// The program, and its first arguments.
    command: Vec<OsString>,
    pub(super) repo: OsString,
    /// `None` leaves it to borg and its variables.
    pub(super) passphrase: Option<Password>,
    pub(super) monitor: Arc<dyn Monitor>,
}

/// A `borg` that has been started.
pub struct Run<'a> {
    borg: &'a Borg,
    running: Running,
    complaints: File,
}

impl Borg {
    pub fn new(command: &[String], repo: &OsStr, options: &OpenOptions) -> Result<Borg> {
        // One of its commands runs in another directory.
        let mut command: Vec<OsString> = command.iter().map(Into::into).collect();
        if let Some(program) = command.first_mut().filter(|program| program.as_bytes().contains(&b'/')) {
            *program = absolute(&program)?.into();
        }
        let repo = if Path::new(repo).exists() { absolute(repo)?.into() } else { repo.into() };
        let borg = Borg { command, repo, passphrase: options.password.clone(), monitor: options.monitor.clone() };

        let words = borg.output(&["--version".as_ref()], None)?;
        let words = String::from_utf8_lossy(&words);
        let version = words.split_whitespace().last().unwrap_or_default();
        ensure!(
            version.starts_with("1.2.") || version.starts_with("1.4."),
            "migrating takes borg 1.2 or 1.4, and this is {}; name another with --borg-command",
            escaped(version)
        );
        Ok(borg)
    }

    pub fn location(&self) -> String {
        escaped(&self.repo)
    }

    /// borg would take `{now}` in a name for a placeholder.
    pub(super) fn archive(&self, name: &str) -> OsString {
        let mut location = self.repo.clone();
        location.push(format!("::{}", name.replace('{', "{{").replace('}', "}}")));
        location
    }

    /// Runs it to its end, in `dir` if one is given.
    pub(super) fn output(&self, arguments: &[&OsStr], dir: Option<&Path>) -> Result<Vec<u8>> {
        let mut output = tempfile::tempfile()?;
        let mut command = self.command(arguments)?;
        command.stdout(output.try_clone()?);
        if let Some(dir) = dir {
            command.current_dir(dir);
        }
        let complaints = keep_complaints(&mut command)?;
        let running = Running::start_as_it_is(command.stdin(Stdio::null())).with_context(|| self.cannot_start())?;
        Run { borg: self, running, complaints }.finish()?;
        read_back(&mut output)
    }

    pub(super) fn start(&self, arguments: &[&OsStr]) -> Result<(Run<'_>, ChildStdout)> {
        let mut command = self.command(arguments)?;
        let complaints = keep_complaints(&mut command)?;
        let (running, output) = Running::start(&mut command, Stdio::null()).with_context(|| self.cannot_start())?;
        Ok((Run { borg: self, running, complaints }, output))
    }

    fn command(&self, arguments: &[&OsStr]) -> Result<Command> {
        let (program, first_arguments) = self.command.split_first().context("--borg-command is empty")?;
        let mut command = Command::new(program);
        command.args(first_arguments).args(arguments);
        // Its times have no zone, and the locale decides the bytes of the names in a tar file.
        command.envs([("TZ", "UTC"), ("LC_ALL", "C.UTF-8"), ("PYTHONUTF8", "1"), ("BORG_EXIT_CODES", "legacy")]);
        if let Some(file) = system::variable("BORG_KEY_FILE") {
            command.env("BORG_KEY_FILE", absolute(file)?);
        }
        if let Some(passphrase) = &self.passphrase {
            command.env("BORG_PASSPHRASE", OsStr::from_bytes(passphrase.as_bytes()));
        }
        Ok(command)
    }

    fn cannot_start(&self) -> String {
        let program = self.command.first().map(escaped).unwrap_or_default();
        format!("cannot start {program}; install borg, or name it with --borg-command")
    }

    fn error_from(&self, complaints: &str) -> Error {
        let last_words = printable(gist_of(complaints));
        // The indented lines of a crash only quote borg's code.
        if complaints.lines().filter(|line| !line.starts_with(' ')).any(tells_of_damage) {
            Failure::damaged(self.location(), format!("borg says: {last_words}"))
        } else if complaints.contains(SIGN_OF_WRONG_PASSPHRASE) {
            Failure::WrongPassword(self.location()).into()
        } else if complaints.contains("Do you want to continue?") {
            anyhow!("borg has a question about {0}; run `borg list {0}` once, and answer it", self.location())
        } else {
            anyhow!("borg failed: {last_words}")
        }
    }
}

impl Run<'_> {
    /// Exit code 1 is borg's for a warning, but also that of a wrapper that never started it.
    pub fn finish(mut self) -> Result<()> {
        let status = loop {
            self.borg.monitor.check_interrupt()?;
            match self.running.try_wait()? {
                Some(status) => break status,
                None => std::thread::sleep(POLL_INTERVAL),
            }
        };
        if status.success() {
            return Ok(());
        }
        let complaints = String::from_utf8_lossy(&read_back(&mut self.complaints)?).into_owned();
        Err(self.borg.error_from(&if complaints.trim().is_empty() { status.to_string() } else { complaints }))
    }
}

fn tells_of_damage(line: &str) -> bool {
    let lacks_segment = line.contains("FileNotFoundError") && line.contains("/data/");
    lacks_segment || SIGNS_OF_DAMAGE.iter().any(|sign| line.contains(sign))
}

fn keep_complaints(command: &mut Command) -> Result<File> {
    let file = tempfile::tempfile()?;
    command.stderr(file.try_clone()?);
    Ok(file)
}

fn read_back(file: &mut File) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A crash ends with the exception, and then with some facts about the platform.
fn gist_of(complaints: &str) -> String {
    const MAX_LINES: usize = 3;
    let before_facts = complaints.split("\nPlatform: ").next().unwrap_or_default();
    let lines: Vec<&str> = before_facts.lines().filter(|line| !line.trim().is_empty()).collect();
    let kept = if before_facts.contains("Traceback") { 1 } else { MAX_LINES };
    lines[lines.len().saturating_sub(kept)..].join(" ")
}
