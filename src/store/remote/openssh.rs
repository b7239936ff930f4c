//! Reaching a host through the user's own `ssh`, for SFTP and for the store server.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use crossbeam_channel::Receiver;
use parking_lot::Mutex;

use crate::error::Obstacle;
use crate::format::escaped;
use crate::fs::child::Guard;
use crate::store::error::StoreError;

/// ssh takes the first value that it is given, so one in `--ssh-command` wins over these.
const OPTIONS: [&str; 7] = [
    // As sftp(1) does, lend the server nothing that the user's config may grant to a login.
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oClearAllForwardings=yes",
    "-oPermitLocalCommand=no",
    // A terminal would alter the bytes.
    "-oRequestTTY=no",
    "-oServerAliveInterval=15",
    "-oServerAliveCountMax=8",
];

/// What ssh says when trying again cannot help.
const LASTING: [(&str, Obstacle); 5] = [
    ("Permission denied", Obstacle::Denied),
    ("Host key verification failed", Obstacle::Unreachable),
    ("subsystem request failed", Obstacle::Unreachable),
    ("Bad configuration", Obstacle::Unreachable),
    ("usage:", Obstacle::Unreachable),
];

/// What follows the scheme in `sftp://` and `ssh://`.
#[derive(Clone)]
pub struct Destination {
    user: Option<String>,
    host: String,
    port: Option<u16>,
    /// Absolute, or `/~/…` for a path in the remote home directory.
    path: String,
}

impl Destination {
    pub fn parse(text: &str) -> Result<Destination> {
        let (authority, path) = text.split_at(text.find('/').context("the location has no path")?);
        let (user, host_port) = match authority.rsplit_once('@') {
            Some((user, host_port)) => (Some(user), host_port),
            None => (None, authority),
        };
        let (host, port) = match host_port.rsplit_once(':') {
            // A colon within brackets is part of an IPv6 address.
            Some((host, port)) if !port.ends_with(']') => {
                (host, Some(port.parse().ok().context("what follows the host and its colon is not a port")?))
            }
            _ => (host_port, None),
        };
        let host = host.trim_start_matches('[').trim_end_matches(']');
        ensure!(is_safe_for_ssh(host, ":"), "{host:?} is not a host name");
        ensure!(
            user.is_none_or(|user| is_safe_for_ssh(user, "@+")),
            "the user name is not valid, and a password cannot be given there"
        );
        let path = if path == "/" { path } else { path.trim_end_matches('/') };
        Ok(Destination { user: user.map(str::to_owned), host: host.into(), port, path: path.into() })
    }

    /// The path as the server is told it. A session starts in the home directory.
    pub fn remote_path(&self) -> PathBuf {
        match Path::new(&self.path).strip_prefix("/~") {
            Ok(in_home) => Path::new(".").join(in_home),
            Err(_) => PathBuf::from(&self.path),
        }
    }

    /// The program and its arguments: `ssh_command` or else `ssh`, then `flag`, the host, and what is to run there.
    pub fn command_line(&self, ssh_command: Option<&[String]>, flag: &str, remote: &[&str]) -> Vec<String> {
        let mut words = match ssh_command {
            Some(words) if !words.is_empty() => words.to_vec(),
            _ => vec!["ssh".into()],
        };
        words.extend(OPTIONS.map(String::from));
        if let Some(port) = self.port {
            words.extend(["-p".into(), port.to_string()]);
        }
        if let Some(user) = &self.user {
            words.extend(["-l".into(), user.clone()]);
        }
        words.extend([flag, "--", &self.host].iter().chain(remote).map(|word| word.to_string()));
        words
    }
}

/// ssh may hand a name to a shell in a ProxyCommand, and would read a leading dash as an option.
fn is_safe_for_ssh(name: &str, also_allowed: &str) -> bool {
    !name.is_empty()
        && !name.starts_with('-')
        && name.chars().all(|c| c.is_alphanumeric() || "-._".contains(c) || also_allowed.contains(c))
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Destination { user, host, port, path } = self;
        let user = user.as_ref().map(|user| format!("{user}@")).unwrap_or_default();
        let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
        let port = port.map(|port| format!(":{port}")).unwrap_or_default();
        write!(f, "{user}{host}{port}{}", escaped(path))
    }
}

/// A running ssh. Dropping it ends the program.
pub struct Ssh {
    guard: Option<Guard>,
    child: Child,
    /// The start of what it has written to its standard error.
    said: Arc<Mutex<Vec<u8>>>,
    /// Closes when its standard error does.
    has_said_all: Receiver<()>,
}

impl Ssh {
    pub fn start(command_line: &[String]) -> Result<(Ssh, ChildStdin, ChildStdout)> {
        let (program, arguments) = command_line.split_first().context("the ssh command is empty")?;
        let mut guard = Guard::start();
        let mut child = Command::new(program)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot run {program:?}; install OpenSSH's client, or give --ssh-command"))?;
        guard.watch(child.id());
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (still_saying, has_said_all) = crossbeam_channel::bounded::<()>(0);
        let ssh = Ssh { guard: Some(guard), child, said: Arc::default(), has_said_all };
        let (Some(input), Some(output), Some(errors)) = pipes else { anyhow::bail!("ssh has no pipes") };
        let said = ssh.said.clone();
        std::thread::Builder::new().spawn(move || {
            keep_start_of(errors, &said);
            drop(still_saying);
        })?;
        Ok((ssh, input, output))
    }

    /// Call this once the server has answered. Under ControlPersist, a proxy that ssh started now serves other
    /// sessions too. Whatever serves only this one ends when its pipes close.
    pub fn spare_descendants(&mut self) {
        if let Some(guard) = &mut self.guard {
            guard.spare_descendants();
        }
    }

    /// What ssh and the remote program have complained of, as one line. For when the session has ended.
    pub fn complaints(&self) -> String {
        let _ = self.has_said_all.recv_timeout(Duration::from_secs(2));
        String::from_utf8_lossy(&self.said.lock()).lines().map(escaped).collect::<Vec<_>>().join(" ")
    }

    /// The code with which it has ended by itself, if it has. That is the remote program's, or else 255.
    pub fn exit_code(&mut self) -> Option<i32> {
        const LOOKS: u32 = 50;
        // Its id is about to become free for another process.
        if let Some(mut guard) = self.guard.take() {
            guard.spare();
        }
        for _ in 0..LOOKS {
            if let Some(status) = self.child.try_wait().ok()? {
                return status.code();
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        None
    }
}

impl Drop for Ssh {
    fn drop(&mut self) {
        drop(self.guard.take());
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}

/// The rest is drained for as long as ssh lives, so that it never blocks on a full pipe.
fn keep_start_of(mut errors: impl Read, said: &Mutex<Vec<u8>>) {
    const BYTES_KEPT: usize = 16 << 10;
    let mut buffer = [0; 1024];
    while said.lock().len() < BYTES_KEPT {
        match errors.read(&mut buffer) {
            Ok(0) | Err(_) => break,
            Ok(len) => said.lock().extend_from_slice(&buffer[..len]),
        }
    }
    let _ = io::copy(&mut errors, &mut io::sink());
}

/// The error for a session that could not be opened, from what ssh said.
pub fn failure(said: &str) -> StoreError {
    let cause = format!("ssh failed: {said}");
    match LASTING.into_iter().find(|(words, _)| said.contains(words)) {
        Some((_, obstacle)) => StoreError::lasting(obstacle, cause),
        None => StoreError::transient(Obstacle::Unreachable, cause),
    }
}
