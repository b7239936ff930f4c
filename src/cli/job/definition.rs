//! Which jobs a config file has.

use anyhow::Result;

use super::Calendar;
use crate::cli::Session;
use crate::error::Failure;
use crate::format::report::JobName;
use crate::format::{RawPath, escaped, shell_word};
use crate::fs::system;
use crate::select::Filter;

pub struct Job {
    /// With the job's own keys as its config.
    pub session: Session,
    pub name: JobName,
    /// The sources of each snapshot that it makes.
    pub histories: Vec<Vec<RawPath>>,
}

impl Job {
    /// The one that `-P` names, or else the top level.
    pub fn chosen(session: &Session) -> Result<Job> {
        let all = Job::all_or_fail(session)?;
        let flags: Vec<String> = all.iter().map(Job::flag).collect();
        all.into_iter().find(|job| job.name.profile == session.config.profile).ok_or_else(|| {
            Failure::usage(format!("this job has no sources and no streams; choose one that has:{}", flags.join(",")))
        })
    }

    pub fn all_or_fail(session: &Session) -> Result<Vec<Job>> {
        let jobs = Job::all(session)?;
        if jobs.is_empty() {
            let path = escaped(session.config_path()?);
            return Err(Failure::usage(match session.config.path {
                Some(_) => format!("there is no job, since {path} has no sources and no streams"),
                None => format!("there is no job, since there is no {path}; `cdcbak setup` makes one"),
            }));
        }
        Ok(jobs)
    }

    /// Those that save anything, the top level first.
    pub fn all(session: &Session) -> Result<Vec<Job>> {
        let mut profiles: Vec<Option<String>> = session.config.jobs.iter().map(|job| job.profile.clone()).collect();
        profiles.sort();
        let mut jobs = Vec::new();
        for profile in profiles {
            let session = session.for_profile(profile.as_deref())?;
            let config = RawPath::of(session.config_path()?);
            let name = JobName { host: session.config.host_name(), user: system::user_name(), config, profile };
            jobs.push(Job { histories: session.config.histories(), session, name });
        }
        jobs.retain(|job| !job.histories.is_empty());
        Ok(jobs)
    }

    /// `None` if it has no `every`.
    pub fn calendar(&self) -> Option<Calendar> {
        Some(Calendar { every: self.session.config.every?, at: self.session.config.at })
    }

    /// Lets through its own snapshots of these of its histories, of which there must be at least one.
    pub fn filter(&self, histories: Vec<Vec<RawPath>>) -> Filter {
        Filter { hosts: vec![self.name.host.clone()], histories, ..Filter::default() }
    }

    /// `the job` or `the job NAME`.
    pub fn title(&self) -> String {
        self.name.profile.as_ref().map_or("the job".into(), |name| format!("the job {}", escaped(name)))
    }

    /// What chooses it on a command line, after a space.
    pub fn flag(&self) -> String {
        let flag = self.name.profile.as_ref().map(|name| format!(" -P {}", shell_word(name)));
        flag.unwrap_or_default()
    }
}
