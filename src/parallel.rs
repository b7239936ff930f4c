//! Plain threads over a list of work.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{JoinHandle, ScopedJoinHandle};

use anyhow::Result;
use parking_lot::{Condvar, Mutex};

/// Hands each item to one of `threads` threads. The first error stops the rest.
pub fn for_each<T: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    for_each_with_state(threads, items, || Ok(()), |(), item| work(item))?;
    Ok(())
}

/// Like [`for_each`], where each thread has a state of its own, which `start` makes. Returns the states.
pub fn for_each_with_state<T: Send, S: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    start: impl Fn() -> Result<S> + Sync,
    work: impl Fn(&mut S, T) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    let items = items.into_iter();
    let most_items = items.size_hint().1.unwrap_or(usize::MAX);
    let items = Mutex::new(items);
    let has_failed = AtomicBool::new(false);

    let next_item = || if has_failed.load(Ordering::Relaxed) { None } else { items.lock().next() };
    let run_thread = || -> Result<S> {
        let mut state = start()?;
        while let Some(item) = next_item() {
            work(&mut state, item)?;
        }
        Ok(state)
    };
    let run_or_stop_all = || run_thread().inspect_err(|_| has_failed.store(true, Ordering::Relaxed));
    let threads = threads.min(most_items);
    if threads == 1 {
        return Ok(vec![run_thread()?]);
    }
    std::thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|_| scope.spawn(run_or_stop_all)).collect();
        running.into_iter().map(join).collect()
    })
}

/// Like [`for_each`], and returns the results in the items' order.
pub fn map<T: Send, R: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let work_and_keep = |results: &mut Vec<(usize, R)>, (position, item)| {
        results.push((position, work(item)?));
        Ok(())
    };
    let by_thread = for_each_with_state(threads, items.into_iter().enumerate(), || Ok(Vec::new()), work_and_keep)?;
    let mut results: Vec<(usize, R)> = by_thread.into_iter().flatten().collect();
    results.sort_unstable_by_key(|(position, _)| *position);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// Hands each item to `work` on this thread. If there are many, another thread makes them a little ahead.
pub fn ahead<T: Send>(mut items: impl Iterator<Item = T> + Send, work: impl FnMut(T) -> Result<()>) -> Result<()> {
    const BATCH_ITEMS: usize = 256;
    const BATCHES_AHEAD: usize = 8;

    let first_batch: Vec<T> = items.by_ref().take(BATCH_ITEMS).collect();
    if first_batch.len() < BATCH_ITEMS {
        return first_batch.into_iter().try_for_each(work);
    }
    std::thread::scope(|scope| {
        let (batches, queue) = crossbeam_channel::bounded(BATCHES_AHEAD);
        scope.spawn(move || {
            loop {
                let batch: Vec<T> = items.by_ref().take(BATCH_ITEMS).collect();
                if batch.is_empty() || batches.send(batch).is_err() {
                    break;
                }
            }
        });
        first_batch.into_iter().chain(queue.into_iter().flatten()).try_for_each(work)
    })
}

/// It bounds memory and open files, and a disk is the limit long before it.
const MOST_THREADS: usize = 32;
/// 0 until it is set or first asked for.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// How many threads share one job. Unless it was set, that is the cores that the process may use.
pub fn cores() -> usize {
    if THREADS.load(Ordering::Relaxed) == 0 {
        set_threads(usable_cores());
    }
    THREADS.load(Ordering::Relaxed)
}

pub fn set_threads(threads: usize) {
    THREADS.store(threads.clamp(1, MOST_THREADS), Ordering::Relaxed);
}

/// It goes by the affinity mask, and by a container's share of processor time.
pub fn usable_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Work that only computes, on a thread of its own. However many callers start such work, one runs on each core.
pub struct Background<T>(JoinHandle<T>);

impl<T: Send + 'static> Background<T> {
    /// Waits for a free core.
    pub fn start(work: impl FnOnce() -> T + Send + 'static) -> Background<T> {
        let core = TakenCore::take();
        Background(std::thread::spawn(move || {
            let _core = core;
            work()
        }))
    }

    pub fn wait(self) -> T {
        self.0.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

static TAKEN_CORES: Mutex<usize> = Mutex::new(0);
static CORE_FREED: Condvar = Condvar::new();

struct TakenCore;

impl TakenCore {
    fn take() -> TakenCore {
        let mut taken = TAKEN_CORES.lock();
        CORE_FREED.wait_while(&mut taken, |taken| *taken >= cores());
        *taken += 1;
        TakenCore
    }
}

impl Drop for TakenCore {
    fn drop(&mut self) {
        *TAKEN_CORES.lock() -= 1;
        CORE_FREED.notify_one();
    }
}

/// Leave to hold the result of one [`Background`] job ahead of its use. All threads share these, or memory would grow
/// with the square of the cores.
pub struct Permit(());

static PERMITS_TAKEN: AtomicUsize = AtomicUsize::new(0);

impl Permit {
    /// There are enough for two stages of one pipeline to keep every core busy.
    pub fn take() -> Option<Permit> {
        let one_more = |taken: usize| (taken < 2 * (cores() + 1)).then_some(taken + 1);
        PERMITS_TAKEN.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok().map(|_| Permit(()))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        PERMITS_TAKEN.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A thread's result. If it panicked, so does this one.
pub fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
