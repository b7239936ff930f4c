//! Accepting unusual snapshots, and dismissing what is retired.

use anyhow::Result;

use super::StatusOptions;
use super::survey::Survey;
use crate::error::Failure;
use crate::format::RawPath;
use crate::ops::SnapshotInfo;
use crate::repo::Repository;
use crate::select::Filter;

impl Repository {
    /// Ends the alarms of the histories that the filter lets through. Returns their snapshots.
    pub(crate) fn accept_unusual(&self, filter: &Filter) -> Result<Vec<SnapshotInfo>> {
        // Ransomware on a host must not be able to end its own alarm.
        self.files().ensure_not_append_only("status --accept")?;
        self.with_index_fallback(|repo, list| {
            let chosen = filter.choose(&list);
            let alarms = repo.storage.open_alarms_of(&chosen)?;
            let mut accepted = Vec::new();
            for snapshot in &chosen {
                let Some(reasons) = alarms.get(&snapshot.origin) else { continue };
                repo.storage.mark_accepted(&snapshot.origin)?;
                accepted.push(SnapshotInfo { unusual: reasons.clone(), ..SnapshotInfo::of(snapshot) });
            }
            Ok(accepted)
        })
    }

    /// Accepts in `copy` what has been accepted here, if this host may.
    pub(crate) fn pass_on_acceptance(&self, copy: &Repository) -> Result<()> {
        let accepted = self.storage.list_accepted()?;
        if accepted.is_empty() || copy.files().is_append_only()? {
            return Ok(());
        }
        accepted.difference(&copy.storage.list_accepted()?).try_for_each(|origin| copy.storage.mark_accepted(origin))
    }

    /// Leaves the histories and jobs that the filter lets through out of `status`, until more is heard of them.
    pub(crate) fn dismiss(&self, options: &StatusOptions) -> Result<()> {
        if !options.filter.is_given() {
            return Err(Failure::usage("say what is retired, with --host, --path or both"));
        }
        self.files().ensure_not_append_only("status --dismiss")?;
        self.with_index_fallback(|repo, list| {
            let survey = Survey::take(repo, &list, options)?;
            let mut signs: Vec<_> = survey.histories.iter().filter_map(|history| history.last_sign()).collect();
            for job in &survey.jobs {
                let is_chosen =
                    |sources: &Vec<RawPath>| survey.histories.iter().any(|history| history.sources == *sources);
                // A job that also saves something else is not retired.
                if options.filter.paths.is_empty() || job.histories.iter().all(is_chosen) {
                    signs.extend(job.last_sign());
                }
            }
            if signs.is_empty() && survey.dismissed_histories == 0 {
                return Err(Failure::usage("no snapshot and no run fits --host and --path; `cdcbak status` shows all"));
            }
            signs.iter().try_for_each(|sign| repo.storage.mark_dismissed(sign))
        })
    }
}
