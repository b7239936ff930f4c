//! The order of a restore's work.
//!
//! What to delete is settled before anything is written, so a dry run lists exactly what a real one deletes. It is
//! deleted only once all else is restored, since a file that the snapshot lacks may be a lost one under a new name.

use anyhow::Result;

use super::delete::{self, When};
use super::job::Job;
use super::plan::Planner;
use super::shared::Shared;
use super::verify;
use crate::error::{Obstacle, explain};
use crate::repo::Reader;

pub fn run(shared: &Shared, reader: &Reader, job: &Job) -> Result<()> {
    let options = shared.options;
    let mut surplus = match &options.delete {
        Some(delete) => delete::survey(shared, reader, job, delete)?,
        None => delete::Surplus::default(),
    };
    if !options.dry_run {
        create_target(job)?;
    }
    shared.monitor().add_total(job.wanted_bytes);

    let mut planner = Planner::new(shared, reader, job, surplus.dirs_in_the_way());
    surplus.delete(shared, When::BeforeWriting, &mut planner.placer)?;
    planner.write_all()?;
    if options.verify && !options.dry_run {
        planner.placer.sync()?;
        verify::written_files(shared)?;
    }
    if shared.report().files_failed == 0 {
        surplus.delete(shared, When::AfterWriting, &mut planner.placer)?;
    } else {
        shared.report().is_deleting_held_back = !surplus.is_empty();
    }
    planner.finish()
}

fn create_target(Job { target, .. }: &Job) -> Result<()> {
    std::fs::create_dir_all(target.as_path()).map_err(|error| {
        let obstacle = Obstacle::of(&error);
        explain(error, obstacle, target, format!("cannot create {target}"))
    })
}
