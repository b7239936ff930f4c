//! How long to wait for a server. A request may take any time while bytes move, so a slow line is never taken for a
//! dead one. It is given up only after a silence.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use crate::error::Obstacle;
use crate::monitor::Monitor;
use crate::store::error::{StoreError, StoreResult};
use crate::warning::Warning;

pub const LONGEST_SILENCE: Duration = Duration::from_secs(120);
/// After this long, the user is told what is being waited for.
pub const NOTABLE_WAIT: Duration = Duration::from_secs(20);
/// The same, for a request that was allowed a longer silence.
const NOTABLE_LONG_WAIT: Duration = Duration::from_secs(50);
const TIME_BETWEEN_WARNINGS: Duration = Duration::from_secs(300);
/// An interrupted command still has files to finish and a lock to remove, so only a silence this long stops it.
const SILENCE_BEFORE_INTERRUPT: Duration = Duration::from_secs(2);
pub const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub fn runtime() -> std::io::Result<Runtime> {
    Builder::new_multi_thread().worker_threads(2).enable_all().build()
}

/// Counts the signs that bytes are moving. Its clones share the count.
#[derive(Clone, Default)]
pub struct Progress(Arc<AtomicU64>);

impl Progress {
    pub fn note(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    fn count(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Tells the user of waits, without repeating it for each of many requests.
pub struct Teller {
    pub monitor: Arc<dyn Monitor>,
    last_told: Mutex<Option<Instant>>,
}

impl Teller {
    pub fn new(monitor: Arc<dyn Monitor>) -> Teller {
        Teller { monitor, last_told: Mutex::new(None) }
    }

    pub fn tell(&self, request: &str, cause: &str) {
        let mut last_told = self.last_told.lock();
        if last_told.is_none_or(|told| told.elapsed() >= TIME_BETWEEN_WARNINGS) {
            *last_told = Some(Instant::now());
            self.monitor.on_warning(&Warning::WaitingForStore { request, cause });
        }
    }
}

/// Watches over one try of one request.
pub struct Deadline<'a> {
    teller: &'a Teller,
    /// Such as "read s3://bucket/config".
    request: &'a str,
    longest_silence: Duration,
    silence: Duration,
    last_check: Instant,
    last_count: u64,
}

impl<'a> Deadline<'a> {
    pub fn new(teller: &'a Teller, request: &'a str) -> Deadline<'a> {
        let (silence, last_check) = (Duration::ZERO, Instant::now());
        Deadline { teller, request, longest_silence: LONGEST_SILENCE, silence, last_check, last_count: 0 }
    }

    /// For work of which no sign can be seen.
    pub fn allow_extra_silence(&mut self, extra: Duration) {
        self.longest_silence = LONGEST_SILENCE + extra;
    }

    pub fn wait_for<T>(
        &mut self,
        runtime: &Runtime,
        progress: &Progress,
        request: impl Future<Output = StoreResult<T>>,
    ) -> StoreResult<T> {
        self.restart(progress);
        runtime.block_on(async {
            let mut request = pin!(request);
            loop {
                match tokio::time::timeout(CHECK_INTERVAL, &mut request).await {
                    Ok(answer) => return answer,
                    Err(_) => self.check(progress)?,
                }
            }
        })
    }

    /// The next message. `None` if its sender has gone.
    pub fn receive<T>(&mut self, messages: &Receiver<T>, progress: &Progress) -> StoreResult<Option<T>> {
        self.restart(progress);
        loop {
            match messages.recv_timeout(CHECK_INTERVAL) {
                Ok(message) => return Ok(Some(message)),
                Err(RecvTimeoutError::Disconnected) => return Ok(None),
                Err(RecvTimeoutError::Timeout) => self.check(progress)?,
            }
        }
    }

    fn restart(&mut self, progress: &Progress) {
        self.silence = Duration::ZERO;
        self.last_check = Instant::now();
        self.last_count = progress.count();
    }

    fn check(&mut self, progress: &Progress) -> StoreResult<()> {
        // A longer gap means that this process was paused, which says nothing against the server.
        let passed = self.last_check.elapsed().min(4 * CHECK_INTERVAL);
        self.last_check = Instant::now();
        self.judge(passed, progress)
    }

    fn judge(&mut self, passed: Duration, progress: &Progress) -> StoreResult<()> {
        if progress.count() != self.last_count {
            self.restart(progress);
            return Ok(());
        }
        self.silence += passed;
        let cause = || format!("no answer in {} seconds", self.silence.as_secs());
        if self.silence >= self.longest_silence {
            return Err(StoreError::transient(Obstacle::Unreachable, cause()));
        }
        if self.silence >= (NOTABLE_WAIT + (self.longest_silence - LONGEST_SILENCE)).min(NOTABLE_LONG_WAIT) {
            self.teller.tell(self.request, &cause());
        }
        if self.silence >= SILENCE_BEFORE_INTERRUPT {
            self.teller.monitor.check_interrupt()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Heard(Mutex<Vec<String>>);

    impl Monitor for Heard {
        fn warn(&self, message: &str) {
            self.0.lock().push(message.into());
        }
    }

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_request_lasts_for_as_long_as_it_moves_and_ends_after_a_silence() {
        let heard = Arc::new(Heard::default());
        let teller = Teller::new(heard.clone());
        let progress = Progress::default();
        let mut deadline = Deadline::new(&teller, "read x");
        for second in 1..=10_000 {
            if second % 10 == 0 {
                progress.note();
            }
            deadline.judge(SECOND, &progress).unwrap();
        }
        assert!(heard.0.lock().is_empty());
        assert_eq!((1..).find(|_| deadline.judge(SECOND, &progress).is_err()), Some(120));
        assert_eq!(*heard.0.lock(), ["still waiting to read x: no answer in 20 seconds"]);
    }

    #[test]
    fn even_an_allowed_silence_is_told_within_a_minute() {
        let heard = Arc::new(Heard::default());
        let teller = Teller::new(heard.clone());
        let mut deadline = Deadline::new(&teller, "write x");
        deadline.allow_extra_silence(500 * SECOND);
        assert_eq!((1..).find(|_| deadline.judge(SECOND, &Progress::default()).is_err()), Some(620));
        assert_eq!(*heard.0.lock(), ["still waiting to write x: no answer in 50 seconds"]);
    }
}
