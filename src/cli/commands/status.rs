//! `status`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use crate::cli::job::Job;
use crate::cli::status::{OwnHost, metrics, show};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::escaped;
use crate::fs::small_file;
use crate::monitor::Monitor;
use crate::ops::status::{self, StatusOptions};
use crate::repo::{Location, Repository};
use crate::select::Filter;
use crate::units::parse_duration;

/// Say whether all is backed up, recent and sound, for every host that uses the repository
#[derive(clap::Args)]
#[command(
    after_help = "The exit code is 1 if anything is overdue, failed, missing, damaged or unusual, or if the repository
cannot be opened. Without --max-age, a source is overdue after one and a half times its job's `every`.

Examples:
  cdcbak status
  cdcbak status --max-age 2d --json
  cdcbak status --accept
  cdcbak status --dismiss --host old-laptop
  cdcbak status --prometheus /var/lib/prometheus/node-exporter/cdcbak.prom"
)]
pub struct Status {
    /// Call all overdue that is older than this, such as 36h or 2d
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    max_age: Option<Duration>,
    /// Only this host; repeat for any of several
    #[arg(long, value_name = "HOST")]
    host: Vec<String>,
    /// Only snapshots that have this source; repeat for all of several
    #[arg(long, value_name = "PATH")]
    path: Vec<PathBuf>,
    /// Take the unusual snapshots as intended, so that `run` thins out their histories again
    #[arg(long)]
    accept: bool,
    /// Leave out what --host and --path choose, until it is saved again; no snapshot is removed
    #[arg(long, conflicts_with = "accept")]
    dismiss: bool,
    /// Print metrics for Prometheus, or put them into this file in one step
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    prometheus: Option<Option<PathBuf>>,
}

impl Status {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if session.global.json && self.prometheus == Some(None) {
            return Err(Failure::usage("with --json, give --prometheus a file"));
        }
        let mut own_host = OwnHost::without_jobs(session);
        let jobs_elsewhere = own_host.add_jobs(session)?;
        let filter = Filter { hosts: self.host.clone(), paths: self.path.clone(), ..Filter::default() };
        let mut options = StatusOptions { filter, max_age: self.max_age, ..own_host.options() };
        let is_marking = self.accept || self.dismiss;
        let asked = session.open().and_then(|repo| {
            self.mark(session, &repo, &mut options)?;
            repo.status(&options)
        });
        let status = match asked {
            Err(error) if !is_marking && Exit::of(&error) != Exit::Usage && !session.terminal.is_interrupted() => {
                status::Status::unreachable(Location::parse(&session.location()?)?.to_string(), &error, &options)
            }
            status => status?,
        };
        match &self.prometheus {
            Some(None) => session.out.write_all(metrics(&status).as_bytes())?,
            Some(Some(file)) => small_file::replace(file, metrics(&status).as_bytes(), small_file::PUBLIC)?,
            None => {}
        }
        if self.prometheus.is_some() && !session.global.json && !session.global.quiet {
            status.problems.iter().for_each(|problem| session.terminal.warn(&problem.message));
        }
        if self.prometheus.is_none() || session.global.json {
            let is_shown = !(session.global.quiet && status.ok);
            session.out.result(&status, |text| {
                if is_shown {
                    show(text, &status, &jobs_elsewhere);
                }
            })?;
        }
        Ok(if status.ok { Exit::Done } else { Exit::Failed })
    }

    fn mark(&self, session: &Session, repo: &Repository, options: &mut StatusOptions) -> Result<()> {
        if self.accept {
            let is_for_profile = session.config.profile.is_some() && !options.filter.is_given();
            let filter = match Job::chosen(session) {
                Ok(job) if is_for_profile => job.filter(job.histories.clone()),
                _ => options.filter.clone(),
            };
            let accepted = repo.accept_unusual(&filter)?;
            for snapshot in &accepted {
                let (id, host) = (snapshot.id.short(), escaped(&snapshot.host));
                session
                    .terminal
                    .say(&format!("accepted snapshot {id} of {host}, in which {}", snapshot.unusual.join("; ")));
            }
            if accepted.is_empty() {
                session.terminal.warn("there is no unusual snapshot to accept");
            }
        }
        if self.dismiss {
            repo.dismiss(options)?;
            options.filter = Filter::default();
        }
        Ok(())
    }
}
