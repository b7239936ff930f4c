//! Plain threads over a list of work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::ScopedJoinHandle;

use anyhow::Result;
use parking_lot::Mutex;

/// Hands each item to one of `threads` threads, each with a state of its own, and returns the states.
/// The first error stops the rest.
pub fn for_each<T: Send, S: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    start: impl Fn() -> Result<S> + Sync,
    work: impl Fn(&mut S, T) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    let items = items.into_iter();
    let threads = threads.min(items.size_hint().1.unwrap_or(threads));
    let (items, failed) = (Mutex::new(items), AtomicBool::new(false));
    let next = || if failed.load(Ordering::Relaxed) { None } else { items.lock().next() };
    let run = || -> Result<S> {
        let mut state = start()?;
        std::iter::from_fn(next).try_for_each(|item| work(&mut state, item))?;
        Ok(state)
    };
    std::thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| run().inspect_err(|_| failed.store(true, Ordering::Relaxed)));
        (0..threads).map(spawn).collect::<Vec<_>>().into_iter().map(join).collect()
    })
}

/// The results, in the items' order.
pub fn map<T: Send, R: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let collect = |results: &mut Vec<_>, (position, item)| work(item).map(|result| results.push((position, result)));
    let parts = for_each(threads, items.into_iter().enumerate(), || Ok(Vec::new()), collect)?;
    let mut results: Vec<(usize, R)> = parts.into_iter().flatten().collect();
    results.sort_unstable_by_key(|(position, _)| *position);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// Hands each item to `work` on this thread. If there are many, another thread makes them a little ahead.
pub fn ahead<T: Send>(mut items: impl Iterator<Item = T> + Send, mut work: impl FnMut(T) -> Result<()>) -> Result<()> {
    const BATCH: usize = 256;
    let mut next_batch = move || Some(items.by_ref().take(BATCH).collect::<Vec<_>>()).filter(|batch| !batch.is_empty());
    let first = next_batch().unwrap_or_default();
    let has_more = first.len() == BATCH;
    std::thread::scope(|scope| {
        let (batches, queue) = crossbeam_channel::bounded(8);
        has_more.then(move || {
            scope.spawn(move || std::iter::from_fn(next_batch).try_for_each(|batch| batches.send(batch)))
        });
        first.into_iter().chain(queue.into_iter().flatten()).try_for_each(&mut work)
    })
}

pub fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
