//! Progress, warnings and Ctrl-C.

use std::fmt::Arguments;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::Exit;
use super::global::Global;
use crate::monitor::Monitor;

/// A run that is stuck in a read gets this long to notice a signal. Stopping dead loses nothing.
const GRACE: Duration = Duration::from_secs(5);
const BAR: &str = "{wide_bar} {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";
const COUNTER: &str = "{spinner} {binary_bytes}, {binary_bytes_per_sec}";

pub struct Terminal {
    shows_progress: AtomicBool,
    verbose: bool,
    /// With JSON there, notes must stay off standard output.
    json: bool,
    bar: OnceLock<ProgressBar>,
    interrupted: Arc<AtomicBool>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// The first signal sets the flag that is returned. A second one, or the end of [`GRACE`], ends the process.
fn catch_interrupts() -> Arc<AtomicBool> {
    let interrupted = Arc::new(AtomicBool::new(false));
    // If any of this fails, a signal simply kills the process.
    for signal in [SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register_conditional_shutdown(signal, Exit::Interrupted as i32, interrupted.clone());
        let _ = signal_hook::flag::register(signal, interrupted.clone());
    }
    if let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) {
        let _ = std::thread::Builder::new().spawn(move || {
            signals.forever().next();
            std::thread::sleep(GRACE);
            std::process::exit(Exit::Interrupted as i32);
        });
    }
    interrupted
}

impl Terminal {
    pub fn start(global: &Global) -> Arc<Terminal> {
        let interrupted = catch_interrupts();
        let shows_progress = AtomicBool::new(!global.quiet && std::io::stderr().is_terminal());
        Arc::new(Terminal {
            shows_progress,
            verbose: global.verbose,
            json: global.json,
            bar: OnceLock::new(),
            interrupted,
        })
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
        if let Some(bar) = self.bar() {
            bar.inc(bytes);
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
