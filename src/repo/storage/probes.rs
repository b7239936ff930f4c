//! Proof that a listing is whole and new. A probe is an empty file that was just written and that sorts last, so a
//! listing that is cut short, or comes from a cache, lacks it. `safety/` writes and removes the probes.

use anyhow::Result;
use parking_lot::Mutex;

use crate::error::Obstacle;
use crate::store::{Listed, Location, PROBE_PREFIX};

#[derive(Default)]
pub struct Probes {
    /// The full names of those that each listing of their directory must show.
    expected: Mutex<Vec<String>>,
    /// Those that listings have shown, and that are not ours, with their times.
    strangers: Mutex<Vec<(String, i64)>>,
}

impl Probes {
    pub fn expect(&self, name: &str) {
        self.expected.lock().push(name.into());
    }

    pub fn stop_expecting(&self, name: &str) {
        self.expected.lock().retain(|expected| expected != name);
    }

    /// Killed runs leave theirs behind.
    pub fn take_strangers(&self) -> Vec<(String, i64)> {
        std::mem::take(&mut self.strangers.lock())
    }

    /// Runs `list`, checks its answer for the expected probes, and hands the other files to `found`.
    pub(super) fn check(
        &self,
        location: &Location,
        dir: &str,
        list: impl FnOnce(&mut dyn FnMut(Listed)) -> Result<()>,
        mut found: impl FnMut(Listed),
    ) -> Result<()> {
        let prefix = format!("{dir}/");
        let mut wanted = self.expected.lock().clone();
        wanted.retain(|name| name.starts_with(&prefix));
        let mut shown = Vec::new();
        list(&mut |file| {
            if file.name.starts_with(PROBE_PREFIX) {
                shown.push((format!("{prefix}{}", file.name), file.modified));
            } else {
                found(file);
            }
        })?;

        // Another thread may have been done with its probe meanwhile.
        let expected = self.expected.lock();
        if wanted.iter().any(|name| expected.contains(name) && shown.iter().all(|(shown, _)| shown != name)) {
            let message = format!(
                "the listing of {prefix} in {location} lacks a file that was just written there, so it is cut short or \
                 out of date. Run the command again; if this lasts, the store cannot be trusted with removing anything"
            );
            return Err(Obstacle::Unreachable.failure(dir, message).into());
        }
        if !wanted.is_empty() {
            self.strangers.lock().extend(shown.into_iter().filter(|(name, _)| !expected.contains(name)));
        }
        Ok(())
    }
}
