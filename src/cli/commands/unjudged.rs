//! Telling of this host's snapshots that no job of the config file will ever thin out, as after a change of `sources`.

use std::collections::BTreeMap;

use anyhow::Result;

use crate::cli::config::Config;
use crate::format::RawPath;
use crate::repo::Repository;
use crate::warning::Warning;

/// More sets of sources than this are only counted.
const MAX_SETS_NAMED: usize = 5;

pub fn warn_of_unjudged(repo: &Repository, config: &Config) -> Result<()> {
    // A job without sources judges all of its host's snapshots.
    if config.sources.is_empty() && config.streams.is_empty() {
        return Ok(());
    }
    let host = config.host_name();
    let jobs = config.sources_of_jobs();
    let snapshots = repo.with_index_fallback(|_, list| Ok(list.readable))?;
    let mut counts: BTreeMap<&[RawPath], u64> = BTreeMap::new();
    for snapshot in snapshots.iter().filter(|snapshot| snapshot.host == host && !jobs.contains(&snapshot.sources)) {
        *counts.entry(&snapshot.sources).or_default() += 1;
    }
    let is_in_no_job = |source: &&RawPath| jobs.iter().all(|sources| !sources.contains(source));
    let mut sets_left = counts.len();
    for (number, (sources, snapshots)) in (1..=MAX_SETS_NAMED).zip(counts) {
        sets_left -= 1;
        // The advice selects by one source, which should bring in no other job's snapshots.
        let Some(source) = sources.iter().find(is_in_no_job).or(sources.first()) else { continue };
        let other_sets = if number == MAX_SETS_NAMED { sets_left as u64 } else { 0 };
        let is_source_of_job = !is_in_no_job(&source);
        let warning = Warning::SnapshotsUnjudged { host: &host, source, is_source_of_job, snapshots, other_sets };
        repo.monitor().on_warning(&warning);
    }
    Ok(())
}
