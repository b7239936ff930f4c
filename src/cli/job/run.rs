//! One run of a job, from its lock to its report.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Job;
use super::checking::{check_and_heal, try_restoring};
use super::copying::{Copy, copies_of, copy_to_all};
use super::ending::Ending;
use super::saving::{Saved, Saver};
use super::state::{LastRun, State};
use super::summary::{Journal, Summary, Verdict};
use super::thinning::{Thinner, histories_to_thin};
use crate::error::Failure;
use crate::format::report::RunReport;
use crate::fs::system;
use crate::monitor::Monitor;
use crate::repo::{Location, Repository};
use crate::units::local_time;

/// Other jobs and other hosts use the repository too, and nobody is there to try again.
const USUAL_LOCK_WAIT: Duration = Duration::from_mins(30);

#[derive(Clone, Copy)]
pub struct RunOptions {
    pub only_if_due: bool,
    pub allow_empty: bool,
}

/// The only error is that the job is running already. Whatever else fails is in the summary.
pub fn run(mut job: Job, options: RunOptions) -> Result<Summary> {
    job.session.usual_lock_wait = USUAL_LOCK_WAIT;
    let ending = Ending::new(&job.session, empty_summary(&job));
    match take_turn_and_run(&job, &ending, options) {
        Err(error) if !matches!(error.downcast_ref(), Some(Failure::Locked(_))) => {
            ending.journal.unless_failed::<()>("run", Err(error));
            ending.tell_result();
        }
        result => result?,
    }
    Ok(ending.journal.summary())
}

fn empty_summary(job: &Job) -> Summary {
    let location = job.session.location().and_then(|location| Location::parse(&location));
    Summary {
        profile: job.name.profile.clone(),
        title: job.title(),
        host: job.name.host.clone(),
        location: location.map(|location| location.to_string()).unwrap_or_default(),
        time: Timestamp::now(),
        result: Verdict::Skipped,
        steps: Vec::new(),
        snapshots: Vec::new(),
    }
}

fn take_turn_and_run(job: &Job, ending: &Arc<Ending>, options: RunOptions) -> Result<()> {
    let journal = &ending.journal;
    let state = State::of(&job.name, &job.session.identity()?)?;
    let Some(_turn) = state.take_turn()? else {
        if options.only_if_due {
            journal.note("run", Verdict::Skipped, "it is running already");
            return Ok(());
        }
        return Err(Failure::Locked(format!("{} is running already", job.title())).into());
    };
    let last = state.last_run();
    if options.only_if_due && !is_due(job, last.as_ref(), journal)? {
        return Ok(());
    }
    let copies = copies_of(job, last.iter().flat_map(|last| &last.report.copies));
    let failures_in_a_row = last.map_or(0, |last| last.failures_in_a_row).saturating_add(1);
    let mut run = Run { job, ending, repo: None, saved: Vec::new(), copies };
    let killed = RunReport { failures: vec!["it was killed, or its host went down".into()], ..run.report() };
    let process = Some(system::process_token());
    remember(job, &state, &LastRun { report: killed, failures_in_a_row, is_reported: false, process });

    journal.note_start();
    run.save(ending.begin(job.session.config.before.as_deref()), options.allow_empty);
    run.note_if_interrupted();
    ending.clean_up();
    run.look_after_snapshots();
    run.note_if_interrupted();
    let is_reported = run.send_report();

    // Another try would find the same unreadable files, and the same alarm.
    let failures_in_a_row = if journal.summary().result >= Verdict::Failed { failures_in_a_row } else { 0 };
    remember(job, &state, &LastRun { report: run.report(), failures_in_a_row, is_reported, process: None });
    ending.tell_result();
    Ok(())
}

/// A job that is not due after a failure still counts as failed, so that its systemd unit stays so.
fn is_due(job: &Job, last: Option<&LastRun>, journal: &Journal) -> Result<bool> {
    let calendar = job.calendar().context("--if-due needs `every` in the config file")?;
    let Some(last) = last.filter(|last| !calendar.is_due(last, Timestamp::now(), &TimeZone::system())) else {
        return Ok(true);
    };
    let time = local_time(last.report.started.timestamp());
    if last.failures_in_a_row > 0 {
        journal.note("run", Verdict::Waiting, format!("the last run, at {time}, failed, and will be tried again"));
    } else {
        journal.note("run", Verdict::Skipped, format!("it is not due, since it ran at {time}"));
    }
    Ok(false)
}

/// A full disk is no reason not to save what is on it.
fn remember(job: &Job, state: &State, run: &LastRun) {
    if let Err(error) = state.remember(run) {
        job.session.terminal.warn(&format!("{error:#}"));
    }
}

struct Run<'a> {
    job: &'a Job,
    ending: &'a Ending,
    /// `None` until it is open.
    repo: Option<Repository>,
    saved: Vec<Saved>,
    copies: Vec<Copy>,
}

impl Run<'_> {
    fn is_interrupted(&self) -> bool {
        self.job.session.terminal.is_interrupted()
    }

    fn note_if_interrupted(&self) {
        if self.is_interrupted() {
            self.ending.journal.note_interruption();
        }
    }

    /// The repository is opened only now, since `before` may have mounted it.
    fn save(&mut self, is_ready: bool, allow_empty: bool) {
        let journal = &self.ending.journal;
        if self.is_interrupted() {
            return;
        }
        self.repo = journal.unless_failed("open", self.job.session.open_or_create());
        match &self.repo {
            Some(repo) if is_ready => self.saved = Saver::new(self.job, repo, journal, allow_empty).save_all(),
            Some(_) => {
                journal.note("snapshot", Verdict::Skipped, "the sources may not be ready, since `before` failed")
            }
            None => {}
        }
    }

    fn look_after_snapshots(&mut self) {
        let (job, journal) = (self.job, &self.ending.journal);
        let terminal = &job.session.terminal;
        let may_go_on = || {
            terminal.start_afresh();
            !terminal.is_interrupted()
        };
        let Some(repo) = self.repo.as_ref().filter(|_| may_go_on()) else { return };
        // This host may have lost what it remembered.
        if let Ok(Some(reported)) = repo.last_run_of(&job.name) {
            self.copies = copies_of(job, self.copies.iter().map(|copy| &copy.record).chain(&reported.copies));
        }
        copy_to_all(job, repo, &mut self.copies, journal);
        if may_go_on()
            && let Some(histories) = journal.unless_failed("forget", histories_to_thin(job, repo, &self.saved, journal))
        {
            Thinner { job, journal, histories }.thin_all(repo, &self.copies);
        }
        if may_go_on() {
            check_and_heal(job, repo, &self.copies, journal);
        }
        if may_go_on() {
            try_restoring(repo, &self.copies, &self.saved, journal);
        }
    }

    /// Returns whether the repository has it now.
    fn send_report(&self) -> bool {
        let report = self.report();
        for copy in self.copies.iter().filter_map(|copy| copy.repo.as_ref()) {
            // It only lets `status` know the schedule there too.
            let _ = copy.report_run(&report);
        }
        let Some(repo) = &self.repo else { return false };
        self.ending.journal.unless_failed("report", repo.report_run(&report)).is_some()
    }

    fn report(&self) -> RunReport {
        let summary = self.ending.journal.summary();
        RunReport {
            job: self.job.name.clone(),
            every_seconds: self.job.session.config.every.map(|every| every.as_secs()),
            started: summary.time.into(),
            ended: Timestamp::now().into(),
            histories: self.job.histories.clone(),
            unchanged: self.saved.iter().filter(|saved| !saved.is_new).map(|saved| saved.info.origin).collect(),
            copies: self.copies.iter().map(|copy| copy.record.clone()).collect(),
            failures: summary.failures(),
        }
    }
}
