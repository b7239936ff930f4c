//! The steps that make snapshots: one of the sources, and one for each stream.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

use super::Job;
use super::hooks::shell;
use super::summary::{Journal, Verdict};
use crate::cli::program::Program;
use crate::cli::shared_flags::{ExcludeFlags, SaveFlags};
use crate::format::escaped;
use crate::monitor::Monitor;
use crate::ops::{SnapshotInfo, SnapshotOptions, SnapshotReport, Sources};
use crate::repo::Repository;
use crate::select::Selection;
use crate::units::{Size, count};

/// A snapshot that this run made, or found to be no different from its sources.
pub struct Saved {
    pub info: SnapshotInfo,
    pub is_new: bool,
}

pub struct Saver<'a> {
    job: &'a Job,
    repo: &'a Repository,
    journal: &'a Journal,
    options: SnapshotOptions,
}

impl<'a> Saver<'a> {
    pub fn new(job: &'a Job, repo: &'a Repository, journal: &'a Journal, allow_empty: bool) -> Saver<'a> {
        let options = SnapshotOptions { allow_empty, ..SaveFlags::default().options(&job.session.config) };
        Saver { job, repo, journal, options }
    }

    pub fn save_all(&self) -> Vec<Saved> {
        let session = &self.job.session;
        let mut saved = Vec::new();
        if !session.config.sources.is_empty() && !session.terminal.is_interrupted() {
            saved.extend(self.journal.unless_failed("snapshot", self.save_files()));
        }
        for (name, script) in &session.config.streams {
            session.terminal.start_afresh();
            if !session.terminal.is_interrupted() {
                let result = self.save_stream(name, script).with_context(|| escaped(name));
                saved.extend(self.journal.unless_failed("stream", result));
            }
        }
        saved
    }

    fn save_files(&self) -> Result<Saved> {
        let config = &self.job.session.config;
        let mut sources = Sources::new(&config.sources);
        sources.excludes = ExcludeFlags::default().excludes(config)?;
        sources.may_lack_some = true;
        let report = self.repo.snapshot(&sources, &self.options)?;
        for path in &config.sources {
            self.journal.unless_failed("source", sources.try_source(path));
        }
        self.note("snapshot", report)
    }

    fn save_stream(&self, name: &str, script: &str) -> Result<Saved> {
        // With `-e`, the first of several commands cannot fail unnoticed either.
        let mut command = shell(&["-e"], script, &self.journal.summary());
        let output = Program::of(&mut command, "its command".into(), Stdio::null())?;
        let stop = output.stopper();
        let terminal = &self.job.session.terminal;
        let is_saved = AtomicBool::new(false);
        let report = std::thread::scope(|scope| {
            scope.spawn(|| {
                terminal.wait_for_interrupt(|| is_saved.load(Ordering::Relaxed));
                stop();
            });
            let report = self.repo.snapshot_stream(Path::new(name), output, &self.options);
            is_saved.store(true, Ordering::Relaxed);
            report
        });
        self.note("stream", report?)
    }

    fn note(&self, step: &'static str, report: SnapshotReport) -> Result<Saved> {
        let info = self.repo.info(&Selection::new(report.id))?;
        let mut detail = format!("{} of {}: ", report.id.short(), info.sources_text());
        if report.skipped {
            detail += "nothing has changed since";
        } else {
            let files = count(info.files, "file");
            detail += &format!("{files}, {}; added {}", Size(report.logical_bytes), Size(report.added_bytes));
        }
        let verdict = if report.files_failed > 0 {
            detail += &format!("; {} could not be read", count(report.files_failed, "path"));
            Verdict::Partial
        } else if report.partial {
            detail += "; a source is empty that was not before. Is its disk mounted? If it is meant, run `cdcbak run --allow-empty` once";
            Verdict::Failed
        } else if !report.unusual.is_empty() {
            Verdict::Unusual
        } else {
            Verdict::Done
        };
        self.journal.note(step, verdict, detail);
        let is_new = !report.skipped;
        self.journal.add_snapshot(report);
        Ok(Saved { info, is_new })
    }
}
