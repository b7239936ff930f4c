//! Knowing for how long a store has kept its readers waiting.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Default)]
pub struct Waiting(Mutex<Open>);

#[derive(Default)]
struct Open {
    requests: usize,
    /// When the last answer came, or when the first of these requests was made.
    since: Option<Instant>,
}

impl Waiting {
    pub fn during<T>(&self, request: impl FnOnce() -> T) -> T {
        let mut open = self.0.lock();
        if open.requests == 0 {
            open.since = Some(Instant::now());
        }
        open.requests += 1;
        drop(open);

        let answer = request();
        self.note_answer();
        self.0.lock().requests -= 1;
        answer
    }

    /// A long listing comes in many answers.
    pub fn note_answer(&self) {
        self.0.lock().since = Some(Instant::now());
    }

    /// Zero while no request is open.
    pub fn silence(&self) -> Duration {
        let open = self.0.lock();
        match open.since {
            Some(since) if open.requests > 0 => since.elapsed(),
            Some(_) | None => Duration::ZERO,
        }
    }
}
