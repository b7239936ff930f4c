//! One connection, through the user's own `ssh`.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use openssh_sftp_client::{Sftp, SftpOptions};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, ChildStderr, Command};

use crate::error::Obstacle;
use crate::format::escaped;
use crate::fs::child::Guard;
use crate::store::location::SftpAddress;
use crate::store::request::{lasting, transient};

/// What ssh says when trying again cannot help.
const LASTING: [(&str, Obstacle); 5] = [
    ("Permission denied", Obstacle::Denied),
    ("Host key verification failed", Obstacle::Unreachable),
    ("subsystem request failed", Obstacle::Unreachable),
    ("Bad configuration", Obstacle::Unreachable),
    ("usage:", Obstacle::Unreachable),
];

pub struct Session {
    pub sftp: Sftp,
    _ssh: Ssh,
}

/// The fields are dropped in this order, as the guard needs.
struct Ssh {
    guard: Guard,
    _child: Child,
}

/// The program and its arguments. The path is not among them: it travels inside the protocol.
pub fn command_line(address: &SftpAddress, ssh_command: Option<&[String]>) -> Vec<String> {
    let mut words = match ssh_command {
        Some(words) => words.to_vec(),
        None => vec!["ssh".into()],
    };
    words.extend(["-oServerAliveInterval=15", "-oServerAliveCountMax=8"].map(String::from));
    if let Some(port) = address.port {
        words.extend(["-p".into(), port.to_string()]);
    }
    if let Some(user) = &address.user {
        words.extend(["-l".into(), user.clone()]);
    }
    words.extend(["-s", "--", &address.host, "sftp"].map(String::from));
    words
}

impl Session {
    pub async fn open(command_line: &[String]) -> Result<Session> {
        let mut guard = Guard::start();
        let mut child = Command::new(&command_line[0])
            .args(&command_line[1..])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| {
                format!("cannot run {:?}; install OpenSSH's client, or give --ssh-command", command_line[0])
            })?;
        if let Some(pid) = child.id() {
            guard.watch(pid);
        }
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let mut ssh = Ssh { guard, _child: child };
        let (Some(stdin), Some(stdout), Some(stderr)) = pipes else {
            return Err(anyhow!("ssh has no pipes"));
        };
        let complaints = tokio::spawn(read_complaints(stderr));
        match Sftp::new(stdin, stdout, SftpOptions::new()).await {
            Ok(sftp) => {
                // Under ControlPersist, a proxy that ssh started now serves other sessions too. Whatever serves only
                // this one ends when its pipes close.
                ssh.guard.spare_descendants();
                Ok(Session { sftp, _ssh: ssh })
            }
            Err(error) => {
                let said = match tokio::time::timeout(Duration::from_secs(2), complaints).await {
                    Ok(Ok(said)) if !said.is_empty() => said,
                    _ => error.to_string(),
                };
                Err(ssh_failure(&said))
            }
        }
    }
}

/// The start of what ssh says, as one line. The rest is drained for as long as ssh lives, so that it never blocks on
/// a full pipe.
async fn read_complaints(mut stderr: ChildStderr) -> String {
    const BYTES_KEPT: u64 = 16 << 10;
    let mut said = Vec::new();
    let _ = (&mut stderr).take(BYTES_KEPT).read_to_end(&mut said).await;
    let _ = tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await;
    String::from_utf8_lossy(&said).lines().map(escaped).collect::<Vec<_>>().join(" ")
}

fn ssh_failure(said: &str) -> anyhow::Error {
    let cause = format!("ssh failed: {said}");
    match LASTING.into_iter().find(|(words, _)| said.contains(words)) {
        Some((_, obstacle)) => lasting(obstacle, cause),
        None => transient(Obstacle::Unreachable, cause),
    }
}
