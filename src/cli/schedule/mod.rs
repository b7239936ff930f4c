//! Timers, which ask `cdcbak run --if-due` at each tick. The job's own calendar decides the rest.

mod cron;
mod scheduler;
mod systemd;
mod timer;
mod tool;

#[cfg(any(fuzzing, test))]
pub use cron::without as crontab_without;
pub use scheduler::{Scheduler, SchedulerFlags};
pub use timer::{Installed, Timer, name_for};
