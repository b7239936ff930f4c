//! What signals do.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook::flag;
use signal_hook::iterator::Signals;

use super::Exit;
use crate::fs::system;

/// A run that is stuck in a read gets this long to notice a signal. Stopping dead loses nothing.
pub const GRACE: Duration = Duration::from_secs(5);

/// When a process that has been told to stop may be ended by force.
#[derive(Clone, Copy, PartialEq)]
pub enum Haste {
    /// Or at the end of [`GRACE`], if that comes first.
    AtSecondSignal,
    /// Only at the end of [`GRACE`], and once the [last duty](set_last_duty) is done.
    AfterLastDuty,
}

type Duty = Box<dyn FnOnce() + Send>;

static LAST_DUTY: Mutex<Option<Duty>> = Mutex::new(None);

/// It takes the place of the one before.
pub fn set_last_duty(duty: impl FnOnce() + Send + 'static) {
    *LAST_DUTY.lock() = Some(Box::new(duty));
}

/// The first signal sets the flag that is returned.
pub fn catch_interrupts(haste: Haste) -> Arc<AtomicBool> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let mut signals = vec![SIGINT, SIGTERM];
    // If any of this fails, a signal simply kills the process.
    if haste == Haste::AtSecondSignal {
        for &signal in &signals {
            let _ = flag::register_conditional_shutdown(signal, Exit::Interrupted as i32, interrupted.clone());
        }
    }
    // A hangup never counts as the second signal, since a closing terminal and its shell each send one. Under nohup
    // it stays ignored.
    if !system::may_be_ignoring(SIGHUP) {
        signals.push(SIGHUP);
    }
    for &signal in &signals {
        let _ = flag::register(signal, interrupted.clone());
    }
    on_each(&signals, || {
        std::thread::sleep(GRACE);
        let duty = LAST_DUTY.lock().take();
        if let Some(duty) = duty {
            duty();
        }
        std::process::exit(Exit::Interrupted as i32);
    });
    interrupted
}

pub fn on_request_for_progress(show: impl Fn() + Send + 'static) {
    on_each(&[SIGUSR1], show);
}

/// Acts on a thread of its own.
fn on_each(signals: &[i32], act: impl Fn() + Send + 'static) {
    if let Ok(mut signals) = Signals::new(signals) {
        let _ = std::thread::Builder::new().spawn(move || signals.forever().for_each(|_| act()));
    }
}
