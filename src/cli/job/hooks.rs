//! Running the config file's commands. Facts reach them only in variables, so no file's name can become a command.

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

/// What can stop a hook, beside its time limit.
pub enum Patience<'a> {
    UntilInterrupted(&'a dyn Monitor),
    /// It cleans up or raises the alarm, so not even Ctrl-C reaches it.
    ToTheEnd,
}

pub fn run_hook(script: &str, summary: &Summary, time_limit: Duration, patience: Patience) -> Result<()> {
    let mut command = shell(&[], script, summary);
    // Standard output is for the summary alone.
    command.stdin(Stdio::null()).stdout(std::io::stderr());
    if let Patience::ToTheEnd = patience {
        command.process_group(0);
    }
    let mut running = Running::start_as_it_is(&mut command).context("it cannot be started")?;
    let started = Instant::now();
    loop {
        if let Some(status) = running.try_wait()? {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        if let Patience::UntilInterrupted(monitor) = patience {
            monitor.check_interrupt()?;
        }
        if started.elapsed() >= time_limit {
            bail!("it was stopped after {}; hook-timeout sets that limit", Span(time_limit));
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}
