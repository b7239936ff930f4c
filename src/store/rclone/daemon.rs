//! The user's own rclone, run for as long as the store is open, and driven through its remote-control API.
//!
//! That API goes straight to the back end. rclone's `serve` commands would put a directory cache in between, and
//! answer an upload before it is stored. It listens on loopback, behind a password that only this process knows.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use crossbeam_channel::Sender;
use reqwest::redirect::Policy;
use reqwest::{Method, RequestBuilder};

use crate::error::Obstacle;
use crate::format::{escaped, random_bytes};
use crate::fs::child::Running;
use crate::store::error::{StoreError, StoreResult};
use crate::store::remote::{Deadline, Progress};

/// The name under which rclone knows the repository: an alias that exists only in its environment.
pub const FS: &str = "cdcbakstore:";
const USER: &str = "cdcbak";
const LOOPBACK: &str = "http://127.0.0.1:";
const MOST_LINES_SHOWN: usize = 20;

/// The starts of rclone's variables, after `RCLONE_`, that would hide files, skip or divert changes, or take the API or
/// its log away from us. A user may have set them for other work.
const HARMFUL_VARIABLES: [&str; 29] = [
    "BACKUP_DIR",
    "CHECKSUM",
    "COMPARE_DEST",
    "COPY_DEST",
    "DRY_RUN",
    "EXCLUDE",
    "FILES_FROM",
    "FILTER",
    "HASH_FILTER",
    "IGNORE_",
    "IMMUTABLE",
    "INCLUDE",
    "INTERACTIVE",
    "LOG_",
    "MAX_AGE",
    "MAX_DELETE",
    "MAX_DEPTH",
    "MAX_DURATION",
    "MAX_SIZE",
    "MAX_TRANSFER",
    "METADATA",
    "MIN_",
    "NAME_TRANSFORM",
    "PROGRESS",
    "QUIET",
    "RC",
    "SUFFIX",
    "SYSLOG",
    "UPDATE",
];

pub struct Daemon {
    http: reqwest::Client,
    url: String,
    password: String,
    _running: Running,
}

impl Daemon {
    /// `remote` is as rclone takes it: `REMOTE:path`.
    pub fn start(remote: &str, deadline: &mut Deadline) -> StoreResult<Daemon> {
        let password = hex::encode(random_bytes::<32>()?);
        let (log, log_writer) = std::io::pipe().context("cannot make a pipe")?;
        let (running, _no_output) = Running::start(command(remote, &password).stderr(log_writer), Stdio::null())
            .context("cannot run rclone; install it, and put it on the PATH")?;
        let (sender, port) = crossbeam_channel::bounded(1);
        let reader = std::thread::Builder::new().spawn(move || read_log(BufReader::new(log), &sender));
        reader.context("cannot start a thread")?;
        let port = match deadline.receive(&port, &Progress::default())? {
            Some(Ok(port)) => port,
            Some(Err(said)) => return Err(not_started(&said)),
            None => return Err(not_started("")),
        };
        Ok(Daemon { http: client()?, url: format!("{LOOPBACK}{port}"), password, _running: running })
    }

    /// `path` must be encoded for a URL.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}/{path}", self.url)).basic_auth(USER, Some(&self.password))
    }
}

fn command(remote: &str, password: &str) -> Command {
    let mut command = Command::new("rclone");
    // Where a back end has a time of upload, that is one clock for all hosts, and needs no request for each file.
    command.args(["rcd", "--rc-addr=127.0.0.1:0", "--rc-serve", "--use-server-modtime", "--ask-password=false"]);
    // The local back end would leave a directory of packs that is a symlink out of its listings.
    command.arg("--copy-links");
    for (name, _) in std::env::vars_os() {
        let option = name.to_str().and_then(|name| name.strip_prefix("RCLONE_"));
        if option.is_some_and(|option| HARMFUL_VARIABLES.iter().any(|start| option.starts_with(start))) {
            command.env_remove(name);
        }
    }
    // Other users can read a program's arguments, but not its environment.
    command.env("RCLONE_RC_USER", USER).env("RCLONE_RC_PASS", password);
    command.env("RCLONE_CONFIG_CDCBAKSTORE_TYPE", "alias").env("RCLONE_CONFIG_CDCBAKSTORE_REMOTE", remote);
    // A Ctrl-C must reach only us, who still have files to finish and a lock to remove.
    command.process_group(0);
    command
}

fn client() -> Result<reqwest::Client> {
    let builder = reqwest::Client::builder().no_proxy().redirect(Policy::none()).tls_certs_only([]);
    builder.build().context("cannot set up HTTP")
}

/// Sends the port that rclone has chosen, or else the last that it said. The rest of the log is drained, so that
/// rclone never blocks on a full pipe.
fn read_log(log: impl BufRead, port: &Sender<Result<u16, String>>) {
    let mut lines = log.split(b'\n').map_while(Result::ok).map(|line| String::from_utf8_lossy(&line).into_owned());
    let mut said = Vec::new();
    for line in &mut lines {
        if let Some(number) = port_in(&line) {
            let _ = port.send(Ok(number));
            return lines.for_each(drop);
        }
        if said.len() == MOST_LINES_SHOWN {
            said.remove(0);
        }
        said.push(escaped(line));
    }
    let _ = port.send(Err(said.join(" ")));
}

fn port_in(line: &str) -> Option<u16> {
    let (_, address) = line.split_once("remote control on")?;
    let (_, rest) = address.split_once(LOOPBACK)?;
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

fn not_started(said: &str) -> StoreError {
    StoreError::lasting(Obstacle::Unreachable, format!("rclone did not start: {said}"))
}
