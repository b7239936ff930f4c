//! Two jobs that write to one history. A policy cannot tell their snapshots apart, so each would remove the other's.

use anyhow::Result;

use super::{Job, State};
use crate::cli::config::Config;
use crate::format::RawPath;

pub struct Clash {
    /// The other job's title.
    pub rival: String,
    pub history: Vec<RawPath>,
}

pub fn clashes_of(job: &Job) -> Result<Vec<Clash>> {
    let repository = job.session.identity()?;
    let mut clashes = Vec::new();
    for other in Job::all(&job.session)? {
        let is_beside = other.name.host == job.name.host && other.session.identity().is_ok_and(|own| own == repository);
        if other.name == job.name || !is_beside || !is_in_use(&other, &repository) {
            continue;
        }
        for history in job.histories.iter().filter(|history| other.histories.contains(history)) {
            if !treat_alike(&job.session.config, &other.session.config, history) {
                clashes.push(Clash { rival: other.title(), history: history.clone() });
            }
        }
    }
    Ok(clashes)
}

/// A profile that only inherits its sources may be there for paths on the command line, and never be run.
fn is_in_use(job: &Job, repository: &str) -> bool {
    !job.session.config.profile_scope().inherits_sources
        || State::of(&job.name, repository).is_ok_and(|state| state.last_run().is_some())
}

fn treat_alike(one: &Config, other: &Config, history: &[RawPath]) -> bool {
    let saves_alike = match (one.command_of(history), other.command_of(history)) {
        (None, None) => one.has_same_excludes(other),
        (command, other_command) => command == other_command,
    };
    saves_alike && one.policy() == other.policy() && one.copy_names().eq(other.copy_names())
}
