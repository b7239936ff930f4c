//! `schedule`.

use std::collections::HashMap;

use anyhow::Result;
use serde::Serialize;

use crate::cli::job::Job;
use crate::cli::schedule::{Installed, Scheduler, SchedulerFlags, Timer, name_for};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::printable;
use crate::monitor::Monitor;
use crate::units::Span;

/// Have systemd or cron run the config file's jobs
#[derive(clap::Args)]
#[command(after_help = "Each action covers all the jobs of the config file, or the one that -P names.

Examples:
  cdcbak schedule install
  cdcbak schedule show
  cdcbak schedule remove -P mail")]
pub struct Schedule {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Install a timer for each job that has `every`, or bring it up to date
    #[command(after_help = "Examples:
  cdcbak schedule install
  cdcbak schedule install --cron --dry-run")]
    Install {
        /// Only print the units or the lines
        #[arg(short = 'n', long)]
        dry_run: bool,
        #[command(flatten)]
        flags: SchedulerFlags,
    },
    /// Remove the timers; no backup is touched
    #[command(after_help = "Examples:\n  cdcbak schedule remove")]
    Remove(SchedulerFlags),
    /// Print the timers that are installed; the exit code is 1 if a job has none that is active
    #[command(after_help = "Examples:\n  cdcbak schedule show")]
    Show(SchedulerFlags),
}

#[derive(Serialize)]
struct Report {
    timers: Vec<Installed>,
}

impl Schedule {
    /// A timer must be removable once its job, or the whole file, is gone.
    pub fn needs_config(&self) -> bool {
        !matches!(self.action, Action::Remove(_))
    }

    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        match self.action {
            Action::Install { dry_run: false, flags } => install(session, flags),
            Action::Install { dry_run: true, flags } => preview(session, flags),
            Action::Remove(flags) => remove(session, flags),
            Action::Show(flags) => show(session, flags),
        }
    }
}

fn timers_to_install(session: &Session) -> Result<Vec<(Job, Timer)>> {
    if session.global.repo.is_some()
        || session.global.password_file.is_some()
        || session.global.password_command.is_some()
    {
        return Err(Failure::usage(
            "a timer takes its repository and its password from the config file, and not from flags",
        ));
    }
    let mut jobs = if session.profile().is_some() { vec![Job::chosen(session)?] } else { Job::all_or_fail(session)? };
    if jobs.iter().any(|job| job.calendar().is_some()) {
        for job in jobs.extract_if(.., |job| job.calendar().is_none()) {
            session.terminal.warn(&format!("{} has no `every`, and gets no timer", job.title()));
        }
    }
    jobs.into_iter().map(|job| Timer::of(&job).map(|timer| (job, timer))).collect()
}

fn install(session: &mut Session, flags: SchedulerFlags) -> Result<Exit> {
    let wanted = timers_to_install(session)?;
    let scheduler = flags.choose()?;
    warn_of_shared_pings(session)?;
    let mut timers = Vec::new();
    let mut lines = Vec::new();
    for (job, timer) in &wanted {
        Timer::warn_of_what_it_will_lack(job);
        let installed = scheduler.install(timer, &*session.terminal)?;
        let every = Span(job.session.config.every.unwrap_or_default());
        lines.push(format!("{} now runs every {every}, as {} in {}", job.title(), installed.name, installed.scheduler));
        timers.push(installed);
    }
    // Such a timer's job has left the config file, or has lost its `every`.
    for (scheduler, stale) in own_timers(session, flags)? {
        if timers.iter().all(|timer| timer.name != stale.name) {
            scheduler.remove(&stale.name)?;
            lines.push(format!("removed {} from {}", stale.name, stale.scheduler));
        }
    }
    session.out.summary(&Report { timers }, |text| lines.iter().for_each(|line| text.line(line)))?;
    Ok(Exit::Done)
}

fn warn_of_shared_pings(session: &Session) -> Result<()> {
    let jobs = Job::all(session)?;
    let mut first_users = HashMap::new();
    for job in jobs.iter().filter(|job| job.calendar().is_some()) {
        if let Some(other) = job.session.config.ping.as_ref().and_then(|url| first_users.insert(url, job)) {
            let (job, other) = (job.title(), other.title());
            session.terminal.warn(&format!(
                "{job} has the same `ping` as {other}, so either would hide that the other has stopped"
            ));
        }
    }
    Ok(())
}

fn preview(session: &mut Session, flags: SchedulerFlags) -> Result<Exit> {
    let wanted = timers_to_install(session)?;
    let scheduler = flags.named().map_or_else(|| flags.choose(), Ok)?;
    let timers = wanted.iter().map(|(_, timer)| scheduler.preview(timer)).collect::<Result<_>>()?;
    let report = Report { timers };
    session.out.result(&report, |text| report.timers.iter().for_each(|timer| text.line(shown(timer))))?;
    Ok(Exit::Done)
}

fn remove(session: &mut Session, flags: SchedulerFlags) -> Result<Exit> {
    let mut timers = Vec::new();
    for (scheduler, timer) in own_timers(session, flags)? {
        scheduler.remove(&timer.name)?;
        timers.push(Installed { active: false, ..timer });
    }
    let report = Report { timers };
    session.out.summary(&report, |text| {
        report.timers.iter().for_each(|timer| text.line(format!("removed {} from {}", timer.name, timer.scheduler)));
        if report.timers.is_empty() {
            text.line("no timer is installed");
        }
    })?;
    Ok(Exit::Done)
}

fn show(session: &mut Session, flags: SchedulerFlags) -> Result<Exit> {
    let report = Report { timers: own_timers(session, flags)?.into_iter().map(|(_, timer)| timer).collect() };
    let mut jobs = if session.profile().is_some() { vec![Job::chosen(session)?] } else { Job::all(session)? };
    jobs.retain(|job| Timer::of(job).is_ok_and(|wanted| !report.timers.iter().any(|timer| wanted.is_served_by(timer))));
    session.out.result(&report, |text| {
        for timer in &report.timers {
            let state = if timer.active { "active" } else { "NOT active" };
            text.line(format!("{} is in {}, and is {state}:\n\n{}\n", timer.name, timer.scheduler, shown(timer)));
        }
        for job in &jobs {
            text.line(format!("{} has no active timer that fits its schedule; see that systemd or cron is running, and run `cdcbak schedule install{}`", job.title(), job.flag()));
        }
        if report.timers.is_empty() && jobs.is_empty() {
            text.line("no timer is installed");
        }
    })?;
    Ok(if jobs.is_empty() && !report.timers.is_empty() { Exit::Done } else { Exit::Failed })
}

fn shown(timer: &Installed) -> String {
    timer.text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// Those of this config file, or of the profile in use.
fn own_timers(session: &Session, flags: SchedulerFlags) -> Result<Vec<(Scheduler, Installed)>> {
    let profile = session.profile();
    let name = name_for(&session.config_path()?, profile.as_deref());
    let mut timers = flags.installed()?;
    timers
        .retain(|(_, timer)| timer.name == name || (profile.is_none() && timer.name.starts_with(&format!("{name}-"))));
    Ok(timers)
}
