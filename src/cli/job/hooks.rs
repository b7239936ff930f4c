//! Running the config file's commands. Facts reach them only in variables, so no file's name can become a command.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::summary::Summary;
use crate::cli::program::without_passwords;
use crate::fs::child::Running;
use crate::fs::system::find_program;
use crate::monitor::Monitor;
use crate::units::Span;

pub const USUAL_TIME_LIMIT: Duration = Duration::from_hours(1);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
const RELAYED_AT_ONCE_BYTES: u64 = 4 << 20;
/// The system refuses a variable of over 128 KiB.
const MAX_SUMMARY_CHARS: usize = 16_000;

/// Fails if any part of a pipe does. Where `sh` must stand in and cannot promise that, it refuses to run.
pub fn shell(flags: &[&str], script: &str, summary: &Summary) -> Command {
    let bash = find_program("bash");
    let mut command = without_passwords(bash.as_deref().unwrap_or("/bin/sh".as_ref()));
    // What a start-up file printed would become part of a stream.
    command.args(bash.map(|_| "--norc")).env_remove("BASH_ENV");
    command.args(flags).args(["-o", "pipefail", "-c", "--", script]);

    let ids: Vec<String> = summary.snapshots.iter().map(|report| report.id.to_string()).collect();
    command.env("CDCBAK_JOB", summary.profile.as_deref().unwrap_or_default());
    command.env("CDCBAK_LOCATION", &summary.location);
    command.env("CDCBAK_RESULT", summary.result.word());
    command.env("CDCBAK_SNAPSHOTS", ids.join(" "));
    command.env("CDCBAK_SUMMARY", summary.to_string().chars().take(MAX_SUMMARY_CHARS).collect::<String>());
    command
}

pub enum Purpose<'a> {
    /// It ends at its first command that fails, and when the run is interrupted.
    Preparing(&'a dyn Monitor),
    /// It cleans up or raises the alarm, so it goes on after a failure, and not even Ctrl-C reaches it.
    Finishing,
}

pub fn run_hook(script: &str, summary: &Summary, time_limit: Duration, purpose: Purpose) -> Result<()> {
    let mut command = shell(if matches!(purpose, Purpose::Preparing(_)) { &["-e"] } else { &[] }, script, summary);
    // Standard output is for the summary alone.
    command.stdin(Stdio::null()).stdout(io::stderr());
    let mut relay = None;
    if let Purpose::Finishing = purpose {
        command.process_group(0);
        relay = Relay::for_output_of(&mut command).ok();
    }
    let mut running = Running::start_as_it_is(&mut command).context("it cannot be started")?;
    let started = Instant::now();
    loop {
        let ending = running.try_wait()?;
        if let Some(relay) = &mut relay {
            relay.pass_on();
        }
        if let Some(status) = ending {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        if let Purpose::Preparing(monitor) = purpose {
            monitor.check_interrupt()?;
        }
        if started.elapsed() >= time_limit {
            bail!("it was stopped after {}; hook-timeout sets that limit", Span(time_limit));
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Takes a hook's output to standard error by way of a file. The Ctrl-C that ends a run also ends a `tee` behind it, and
/// a hook that wrote there would die. A pipe of our own would do the same later, to a service that the hook has started.
struct Relay(File);

impl Relay {
    fn for_output_of(command: &mut Command) -> io::Result<Relay> {
        let file = tempfile::NamedTempFile::new()?;
        let writer = File::options().append(true).open(file.path())?;
        command.stdout(writer.try_clone()?).stderr(writer);
        Ok(Relay(file.into_file()))
    }

    /// A little at a time, so that a hook which prints without end still meets its time limit.
    fn pass_on(&mut self) {
        let _ = io::copy(&mut (&self.0).take(RELAYED_AT_ONCE_BYTES), &mut io::stderr());
    }
}
