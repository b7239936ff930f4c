//! Progress, warnings, and whether the run was interrupted.

use std::fmt::Arguments;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::global::Global;
use super::signals::{self, Haste};
use crate::monitor::Monitor;
use crate::units::{Size, percent, ratio};

const BAR: &str = "{wide_bar} {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";
const COUNTER: &str = "{spinner} {binary_bytes}, {binary_bytes_per_sec}";

pub struct Terminal {
    shows_progress: AtomicBool,
    verbose: bool,
    /// With JSON there, notes must stay off standard output.
    json: bool,
    bar: OnceLock<ProgressBar>,
    interrupted: Arc<AtomicBool>,
    /// These are kept without a bar too, since a signal can ask for them at any time.
    started: Instant,
    done_bytes: AtomicU64,
    total_bytes: AtomicU64,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

impl Terminal {
    pub fn start(global: &Global, haste: Haste) -> Arc<Terminal> {
        let interrupted = signals::catch_interrupts(haste);
        let shows_progress = AtomicBool::new(!global.quiet && std::io::stderr().is_terminal());
        let terminal = Arc::new(Terminal {
            shows_progress,
            verbose: global.verbose,
            json: global.json,
            bar: OnceLock::new(),
            interrupted,
            started: Instant::now(),
            done_bytes: AtomicU64::new(0),
            total_bytes: AtomicU64::new(0),
        });
        let asked = terminal.clone();
        signals::on_request_for_progress(move || asked.say(&asked.progress()));
        terminal
    }

    fn progress(&self) -> String {
        let done = self.done_bytes.load(Ordering::Relaxed);
        let total = self.total_bytes.load(Ordering::Relaxed);
        let seconds = self.started.elapsed().as_secs();
        // The total may be unknown, or still being counted.
        let share = if total > 0 && total >= done {
            format!(" of {} ({})", Size(total), percent(ratio(done, total)))
        } else {
            String::new()
        };
        format!("progress: {}{share} after {seconds} s", Size(done))
    }

    fn bar(&self) -> Option<&ProgressBar> {
        if !self.wants_total() {
            return None;
        }
        Some(self.bar.get_or_init(|| ProgressBar::no_length().with_style(style(COUNTER))))
    }

    fn above_bar(&self, print: impl FnOnce()) {
        match self.bar.get() {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    /// Prints a line to standard error, which may be closed.
    pub fn say(&self, line: &str) {
        self.above_bar(|| drop(writeln!(std::io::stderr(), "{line}")));
    }

    /// Clears the progress bar, and lets the next piece of work start another.
    pub fn start_afresh(&self) {
        self.done_bytes.store(0, Ordering::Relaxed);
        self.total_bytes.store(0, Ordering::Relaxed);
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
            bar.unset_length();
            bar.set_style(style(COUNTER));
            bar.reset();
        }
    }

    /// Clears the progress bar, and shows no other.
    pub fn finish(&self) {
        self.shows_progress.store(false, Ordering::Relaxed);
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
    }

    pub fn wait_for_interrupt(&self, or_until: impl Fn() -> bool) {
        while !self.is_interrupted() && !or_until() {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Monitor for Terminal {
    fn warn(&self, message: &str) {
        self.say(&format!("warning: {message}"));
    }

    fn note(&self, message: Arguments) {
        if !self.verbose {
            return;
        }
        if self.json {
            self.say(&message.to_string());
        } else {
            self.above_bar(|| drop(writeln!(std::io::stdout(), "{message}")));
        }
    }

    fn wants_total(&self) -> bool {
        self.shows_progress.load(Ordering::Relaxed)
    }

    fn add_total(&self, bytes: u64) {
        self.total_bytes.fetch_add(bytes, Ordering::Relaxed);
        match self.bar() {
            Some(bar) if bar.length().is_some() => bar.inc_length(bytes),
            Some(bar) => {
                bar.set_style(style(BAR));
                bar.set_length(bytes);
            }
            None => {}
        }
    }

    fn advance(&self, bytes: u64) {
        self.done_bytes.fetch_add(bytes, Ordering::Relaxed);
        if let Some(bar) = self.bar() {
            bar.inc(bytes);
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
