//! Asking questions at a terminal.

use std::io::{BufRead, IsTerminal, Write};

use anyhow::{Context, Result, bail};

use crate::monitor::Monitor;

pub struct Dialogue<'a> {
    monitor: &'a dyn Monitor,
}

impl<'a> Dialogue<'a> {
    /// `None` where nobody is there to answer.
    pub fn start(monitor: &'a dyn Monitor) -> Option<Dialogue<'a>> {
        std::io::stdin().is_terminal().then_some(Dialogue { monitor })
    }

    pub fn say(&self, text: &str) {
        let _ = writeln!(std::io::stderr(), "{text}");
    }

    /// Asks until `read` takes the answer. An empty one stands for `default`.
    pub fn ask<T>(&self, question: &str, default: &str, read: impl Fn(&str) -> Result<T>) -> Result<T> {
        loop {
            let offer = if default.is_empty() { String::new() } else { format!(" [{default}]") };
            let _ = write!(std::io::stderr(), "{question}{offer}: ");
            let answer = self.next_line()?;
            match read(if answer.is_empty() { default } else { &answer }) {
                Ok(value) => return Ok(value),
                Err(error) => self.say(&format!("  {error:#}")),
            }
        }
    }

    /// `default` is `yes` or `no`.
    pub fn confirm(&self, question: &str, default: &str) -> Result<bool> {
        self.ask(question, default, |answer| match answer.to_lowercase().as_str() {
            "y" | "yes" => Ok(true),
            "n" | "no" => Ok(false),
            _ => bail!("answer yes or no"),
        })
    }

    /// A read goes on through a signal, so another thread does it.
    fn next_line(&self) -> Result<String> {
        let (sender, line) = crossbeam_channel::bounded(1);
        std::thread::Builder::new().spawn(move || sender.send(std::io::stdin().lock().lines().next()))?;
        loop {
            self.monitor.check_interrupt()?;
            if let Ok(line) = line.recv_timeout(std::time::Duration::from_millis(50)) {
                let line = line.context("the input has ended, so setup stops here")?;
                return Ok(line.context("the answer cannot be read")?.trim().into());
            }
        }
    }
}
