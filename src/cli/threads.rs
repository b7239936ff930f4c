//! How many threads to work with.

use crate::fs::{container, system};
use crate::parallel;

/// About what a command takes with one thread, and for each further one.
const FIRST_THREAD_BYTES: u64 = 120 << 20;
const BYTES_PER_THREAD: u64 = 16 << 20;
/// A thread keeps some directories open.
const FILES_PER_THREAD: u64 = 32;

pub fn parse_threads(text: &str) -> Result<usize, &'static str> {
    text.trim().parse().ok().filter(|&threads| threads > 0).ok_or("give a whole number of threads, 1 or more")
}

/// Unless the user has chosen, one for each usable core, as far as a container's memory allows.
pub fn set(chosen: Option<usize>) {
    let usual = || parallel::usable_cores().min(container::memory_limit().map_or(usize::MAX, that_fit_in));
    let with_enough_files = system::open_file_limit().map_or(usize::MAX, |limit| (limit / FILES_PER_THREAD) as usize);
    parallel::set_threads(chosen.unwrap_or_else(usual).min(with_enough_files));
}

/// Half of the room for further threads is left to the page cache, which counts against the limit too.
fn that_fit_in(limit_bytes: u64) -> usize {
    let further = limit_bytes.saturating_sub(FIRST_THREAD_BYTES) / 2 / BYTES_PER_THREAD;
    1 + further.min(u16::MAX.into()) as usize
}
