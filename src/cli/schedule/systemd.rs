//! Timers as pairs of systemd units. A unit that cdcbak did not write is never replaced or removed.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::timer::{Installed, PREFIX, Timer};
use super::tool::call;
use crate::format::escaped;
use crate::fs::{small_file, system};

const MARK: &str = "# `cdcbak schedule install` wrote this, and will replace it. Make changes with `systemctl edit`.";

/// Which systemd.
#[derive(Clone, Copy, PartialEq)]
pub enum Manager {
    System,
    User,
}

impl Manager {
    pub fn name(self) -> &'static str {
        match self {
            Manager::System => "systemd",
            Manager::User => "systemd --user",
        }
    }

    pub fn is_running(self) -> bool {
        self.systemctl(&["show-environment"]).is_ok()
    }

    /// Whether its timers stop when the user logs out.
    pub fn needs_login(self) -> bool {
        self == Manager::User && !Path::new("/var/lib/systemd/linger").join(system::user_name()).exists()
    }

    fn systemctl(self, arguments: &[&str]) -> Result<()> {
        let flag: &[&str] = if self == Manager::User { &["--user"] } else { &[] };
        call("systemctl", &[flag, arguments].concat(), &[]).map(drop)
    }

    fn dir(self) -> Result<PathBuf> {
        if self == Manager::System {
            return Ok("/etc/systemd/system".into());
        }
        let ours = system::xdg_dir("XDG_CONFIG_HOME", ".config").context("there is no home directory")?;
        Ok(ours.with_file_name("systemd").join("user"))
    }

    /// The service, and then the timer.
    fn files(self, name: &str) -> Result<[PathBuf; 2]> {
        let dir = self.dir()?;
        Ok(["service", "timer"].map(|kind| dir.join(format!("{name}.{kind}"))))
    }

    pub fn install(self, timer: &Timer) -> Result<Installed> {
        let files = self.files(&timer.name)?;
        for file in &files {
            let is_free = file.symlink_metadata().is_err() || read_ours(file).is_some();
            ensure!(is_free, "{} is there already, and is not cdcbak's; move it away first", escaped(file));
        }
        let units = self.units(timer)?;
        let dir = self.dir()?;
        std::fs::create_dir_all(&dir).with_context(|| format!("cannot make {}", escaped(&dir)))?;
        for (file, unit) in files.iter().zip(units) {
            small_file::replace(file, unit.as_bytes(), small_file::PUBLIC)?;
        }
        let unit = format!("{}.timer", timer.name);
        self.systemctl(&["daemon-reload"])?;
        self.systemctl(&["enable", &unit])?;
        self.systemctl(&["restart", &unit])?;
        self.preview(timer)
    }

    pub fn preview(self, timer: &Timer) -> Result<Installed> {
        self.described(&timer.name, self.units(timer)?)
    }

    /// A run that is under way goes on to its end.
    pub fn remove(self, name: &str) -> Result<()> {
        let is_running = self.is_running();
        if is_running {
            self.systemctl(&["disable", "--now", &format!("{name}.timer")])?;
        }
        let link = self.dir()?.join(format!("timers.target.wants/{name}.timer"));
        for file in self.files(name)?.into_iter().filter(|file| read_ours(file).is_some()).chain([link]) {
            match std::fs::remove_file(&file) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed.with_context(|| format!("cannot remove {}", escaped(&file)))?,
            }
        }
        if is_running { self.systemctl(&["daemon-reload"]) } else { Ok(()) }
    }

    pub fn installed(self) -> Result<Vec<Installed>> {
        let mut timers = Vec::new();
        for entry in self.dir()?.read_dir().into_iter().flatten().flatten() {
            let file_name = entry.file_name();
            let name = file_name.to_str().and_then(|name| name.strip_suffix(".timer"));
            if let Some(name) = name.filter(|name| name.starts_with(PREFIX) && read_ours(&entry.path()).is_some()) {
                timers.push(self.described(name, self.files(name)?.map(|file| read_ours(&file).unwrap_or_default()))?);
            }
        }
        Ok(timers)
    }

    fn described(self, name: &str, units: [String; 2]) -> Result<Installed> {
        let with_path = |(file, unit)| format!("# {}\n{unit}", escaped(file));
        let text = self.files(name)?.into_iter().zip(units).map(with_path).collect::<Vec<_>>().join("\n");
        let active = self.systemctl(&["is-active", "--quiet", &format!("{name}.timer")]).is_ok();
        Ok(Installed { name: name.into(), scheduler: self.name(), active, text })
    }

    fn units(self, timer: &Timer) -> Result<[String; 2]> {
        let Timer { name, program, .. } = timer;
        let is_refused = |byte: &u8| byte.is_ascii_control() || br#""'\"#.contains(byte);
        ensure!(
            !program.as_os_str().as_encoded_bytes().iter().any(is_refused),
            "systemd runs no program with a quote, a backslash or a control character in its path, as {} has",
            escaped(program)
        );
        // Only the arguments have their variables expanded.
        let arguments: Vec<String> = timer.arguments.iter().map(|word| quoted(word).replace('$', "$$")).collect();
        let (program, arguments) = (quoted(program.as_os_str()), arguments.join(" "));
        let mut environment = String::new();
        for (variable, value) in &timer.environment {
            environment += &format!("Environment={variable}={}\n", quoted(value));
        }
        let network =
            if self == Manager::System { "Wants=network-online.target\nAfter=network-online.target\n" } else { "" };
        let service = format!(
            "{MARK}
[Unit]
Description=Backup ({name})
{network}
[Service]
Type=oneshot
{environment}ExecStart={program} {arguments}
# Only cdcbak gets the signal to stop, and it then needs time for the job's `after`, which has a limit of its own.
KillMode=mixed
TimeoutStopSec=15min
"
        );
        let ticks = timer.tick_list();
        let timer = format!(
            "{MARK}
[Unit]
Description=Ask whether a backup is due ({name})

[Timer]
OnCalendar=*:{ticks}
Persistent=true

[Install]
WantedBy=timers.target
"
        );
        Ok([service, timer])
    }
}

fn read_ours(file: &Path) -> Option<String> {
    std::fs::read_to_string(file).ok().filter(|unit| unit.starts_with(MARK))
}

fn quoted(word: &OsStr) -> String {
    let mut quoted = String::from('"');
    for &byte in word.as_encoded_bytes() {
        match byte {
            b'%' => quoted += "%%",
            b'"' | b'\\' | ..b' ' | 0x7f.. => quoted += &format!("\\x{byte:02x}"),
            _ => quoted.push(byte.into()),
        }
    }
    quoted + "\""
}
