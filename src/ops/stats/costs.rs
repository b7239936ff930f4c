//! Which paths added the most stored bytes.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use serde::Serialize;

use super::books::Books;
use crate::format::RawPath;
use crate::index::{CostOf, CostRow, View};
use crate::repo::{Repository, StoredSnapshot};
use crate::select::Selection;

/// The stored bytes that a file, or all below a directory, added.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cost {
    /// Absolute, as it was saved.
    pub path: RawPath,
    /// What no earlier snapshot had stored already.
    pub added_bytes: u64,
}

/// The costliest first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TopCosts {
    /// Files alone.
    pub files: Vec<Cost>,
    /// Directories, each with all that is below it.
    pub dirs: Vec<Cost>,
}

/// The stored bytes that each path added. Those that added nothing are left out.
pub type CostsByPath = HashMap<RawPath, u64>;

fn cost_of(row: CostRow) -> Cost {
    Cost { path: row.dir.join(&row.name), added_bytes: row.bytes }
}

impl Repository {
    /// The paths that added the most stored bytes, in one snapshot or over all.
    pub fn top_costs(&self, selection: Option<&Selection>, limit: u32) -> Result<TopCosts> {
        self.with_index_fallback(|repo, snapshots| {
            let Books { snapshots, chosen, .. } = Books::open(repo, snapshots, selection)?;
            let above_sources = match chosen {
                Some(position) => dirs_above_sources(&snapshots.readable[position..=position]),
                None => dirs_above_sources(&snapshots.readable),
            };
            let index = repo.index().view()?;
            let top = |of| -> Result<Vec<Cost>> {
                let rows = index.top_costs(chosen, of, limit.saturating_add(above_sources.len() as u32))?;
                let mut costs: Vec<Cost> = rows.into_iter().map(cost_of).collect();
                costs.retain(|cost| !above_sources.contains(&cost.path));
                costs.truncate(limit as usize);
                Ok(costs)
            };
            Ok(TopCosts { files: top(CostOf::Files)?, dirs: top(CostOf::Dirs)? })
        })
    }

    /// Of the entries of a directory, which is given by its absolute path.
    pub(crate) fn costs_in(&self, selection: &Selection, dir: &RawPath) -> Result<CostsByPath> {
        self.costs_by_path(selection, |index, position| index.costs_in(position, dir))
    }

    pub(crate) fn costs_of_files(&self, selection: &Selection) -> Result<CostsByPath> {
        self.costs_by_path(selection, |index, position| index.costs_of_files(position))
    }

    fn costs_by_path(
        &self,
        selection: &Selection,
        ask: impl Fn(&View, usize) -> Result<Vec<CostRow>>,
    ) -> Result<CostsByPath> {
        self.with_index_fallback(|repo, snapshots| {
            let position = Books::open(repo, snapshots, Some(selection))?.chosen.unwrap_or(0);
            let rows = ask(&repo.index().view()?, position)?;
            Ok(rows.into_iter().map(cost_of).map(|cost| (cost.path, cost.added_bytes)).collect())
        })
    }
}

/// Their costs only repeat the sum of the sources'.
fn dirs_above_sources(snapshots: &[StoredSnapshot]) -> HashSet<RawPath> {
    let sources: HashSet<&RawPath> = snapshots.iter().flat_map(|snapshot| &snapshot.sources).collect();
    let mut dirs: HashSet<RawPath> = sources.iter().flat_map(|source| source.ancestors().skip(1)).collect();
    dirs.retain(|dir| !dir.ancestors().any(|above| sources.contains(&above)));
    dirs
}
