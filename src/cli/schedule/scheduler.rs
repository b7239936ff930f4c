//! Choosing between systemd and cron.

use anyhow::{Result, bail};

use super::cron;
use super::systemd::Manager;
use super::timer::{Installed, Timer};
use crate::error::Failure;
use crate::fs::system;
use crate::monitor::Monitor;

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Scheduler")]
#[group(multiple = false)]
pub struct SchedulerFlags {
    /// Use the system's systemd; the default for root
    #[arg(long)]
    system: bool,
    /// Use this user's systemd; the default for others
    #[arg(long)]
    user: bool,
    /// Use this user's crontab; the default where systemd is not running
    #[arg(long)]
    cron: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scheduler {
    Systemd(Manager),
    Cron,
}

impl SchedulerFlags {
    pub fn named(self) -> Option<Scheduler> {
        let choices = [
            (self.system, Scheduler::Systemd(Manager::System)),
            (self.user, Scheduler::Systemd(Manager::User)),
            (self.cron, Scheduler::Cron),
        ];
        choices.into_iter().find(|(is_named, _)| *is_named).map(|(_, scheduler)| scheduler)
    }

    pub fn choose(self) -> Result<Scheduler> {
        if self.system && !system::is_root() {
            return Err(Failure::usage(
                "--system takes root; `loginctl enable-linger` lets your own timers run as well",
            ));
        }
        if let Some(named) = self.named() {
            return Ok(named);
        }
        let manager = if system::is_root() { Manager::System } else { Manager::User };
        if manager.is_running() {
            return Ok(Scheduler::Systemd(manager));
        }
        if system::find_program("crontab").is_none() {
            bail!(
                "systemd is not running, and there is no crontab; install cron, or have anything else call `cdcbak run --if-due` each hour"
            );
        }
        Ok(Scheduler::Cron)
    }

    /// The timers in the scheduler that is named, or else in all that this user may have one in.
    pub fn installed(self) -> Result<Vec<(Scheduler, Installed)>> {
        let mut schedulers = vec![Scheduler::Systemd(Manager::User), Scheduler::Cron];
        if system::is_root() {
            schedulers.push(Scheduler::Systemd(Manager::System));
        }
        let mut timers = Vec::new();
        for scheduler in self.named().map_or(schedulers, |named| vec![named]) {
            let installed = match scheduler {
                Scheduler::Systemd(manager) => manager.installed()?,
                Scheduler::Cron => cron::installed()?,
            };
            timers.extend(installed.into_iter().map(|timer| (scheduler, timer)));
        }
        timers.sort_by(|(_, a), (_, b)| a.name.cmp(&b.name));
        Ok(timers)
    }
}

impl Scheduler {
    pub fn install(self, timer: &Timer, monitor: &dyn Monitor) -> Result<Installed> {
        let installed = match self {
            Scheduler::Systemd(manager) => manager.install(timer)?,
            Scheduler::Cron => cron::install(timer)?,
        };
        match self {
            Scheduler::Systemd(manager) if manager.needs_login() => {
                monitor.warn("the timer runs only while you are logged in; `loginctl enable-linger` changes that");
            }
            Scheduler::Cron if !installed.active => {
                monitor.warn("cron does not seem to be running; start it, or no backup will be made")
            }
            Scheduler::Systemd(_) | Scheduler::Cron => {}
        }
        Ok(installed)
    }

    pub fn preview(self, timer: &Timer) -> Result<Installed> {
        match self {
            Scheduler::Systemd(manager) => manager.preview(timer),
            Scheduler::Cron => cron::preview(timer),
        }
    }

    pub fn remove(self, name: &str) -> Result<()> {
        match self {
            Scheduler::Systemd(manager) => manager.remove(name),
            Scheduler::Cron => cron::remove(name),
        }
    }
}
