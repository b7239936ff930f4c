//! The hooks and pings around a run. Those at its end are owed however it ends.
//!
//! A signal usually makes the steps stop, and the run then comes here by itself. But a step may be stuck, as in a read
//! from a dead mount. So the thread that would end the process comes here first, and whichever of the two is
//! first does each thing, while the other waits.

use std::sync::{Arc, Once};
use std::time::Duration;

use url::Url;

use super::hooks::{Purpose, USUAL_TIME_LIMIT, run_hook};
use super::ping::Ping;
use super::summary::{Journal, Summary, Verdict};
use crate::cli::terminal::Terminal;
use crate::cli::{Session, signals};
use crate::monitor::Monitor;

pub struct Ending {
    pub journal: Journal,
    terminal: Arc<Terminal>,
    after: Option<String>,
    on_failure: Option<String>,
    time_limit: Duration,
    ping: Option<Url>,
    cleaning_up: Once,
    telling: Once,
}

impl Ending {
    pub fn new(session: &Session, summary: Summary) -> Arc<Ending> {
        let config = &session.config;
        Arc::new(Ending {
            journal: Journal::new(summary),
            terminal: session.terminal.clone(),
            after: config.after.clone(),
            on_failure: config.on_failure.clone(),
            time_limit: config.hook_timeout.unwrap_or(USUAL_TIME_LIMIT),
            ping: config.ping.clone(),
            cleaning_up: Once::new(),
            telling: Once::new(),
        })
    }

    /// Returns whether all is ready for saving.
    pub fn begin(self: &Arc<Ending>, before: Option<&str>) -> bool {
        let ending = self.clone();
        signals::set_last_duty(move || {
            ending.journal.note_interruption();
            ending.clean_up();
            // A run that was only waiting for that hook now has time to end in the usual way.
            std::thread::sleep(signals::GRACE);
            ending.tell_result();
        });
        self.ping(Ping::Start);
        before.is_none_or(|script| self.run_step("before", script, Purpose::Preparing(&*self.terminal)))
    }

    pub fn clean_up(&self) {
        self.cleaning_up.call_once(|| {
            if let Some(script) = &self.after {
                self.run_step("after", script, Purpose::Finishing);
            }
        });
    }

    pub fn tell_result(&self) {
        self.telling.call_once(|| {
            let summary = self.journal.summary();
            if summary.result.is_well() {
                return self.ping(Ping::Success);
            }
            self.ping(Ping::Failure);
            if let Some(script) = &self.on_failure
                && let Err(error) = run_hook(script, &summary, self.time_limit, Purpose::Finishing)
            {
                self.terminal.warn(&format!("on-failure failed too: {error:#}"));
            }
        });
    }

    fn run_step(&self, step: &'static str, script: &str, purpose: Purpose) -> bool {
        let result = run_hook(script, &self.journal.summary(), self.time_limit, purpose);
        let has_worked = self.journal.unless_failed(step, result).is_some();
        if has_worked {
            self.journal.note(step, Verdict::Done, "done");
        }
        has_worked
    }

    /// A ping that does not arrive raises the service's own alarm, so it does not fail the job.
    fn ping(&self, ping: Ping) {
        if let Some(Err(error)) = self.ping.as_ref().map(|url| ping.send(url)) {
            self.terminal.warn(&format!("{error:#}"));
        }
    }
}
