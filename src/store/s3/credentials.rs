//! S3 credentials: from the environment, a file or a program, and never from a cloud's metadata address.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use serde::Deserialize;

use super::ini::Section;
use super::profile::Profile;
use crate::error::Obstacle;
use crate::format::escaped;
use crate::fs::child::Running;
use crate::store::error::{ErrorKind, StoreError, StoreResult};
use crate::store::remote::{Deadline, Progress};
use crate::store::s3_settings::S3Settings;

const RENEW_BEFORE_EXPIRY: SignedDuration = SignedDuration::from_mins(10);
/// The program may be waiting for its user to sign in.
const EXTRA_TIME_FOR_PROGRAM: Duration = Duration::from_secs(480);
const MOST_OUTPUT_BYTES: u64 = 1 << 20;
/// Keys of a profile that only the AWS tools can turn into credentials.
const SIGN_IN_KEYS: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "login_session"];

/// The fields are named as a `credential_process` prints them.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Keys {
    pub access_key_id: String,
    pub secret_access_key: String,
    pub session_token: Option<String>,
    expiration: Option<Timestamp>,
}

impl Keys {
    fn checked(mut self) -> Result<Keys> {
        self.session_token.take_if(|token| token.is_empty());
        let is_header_safe = |text: &String| text.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            [&self.access_key_id].into_iter().chain(&self.session_token).all(is_header_safe),
            "the S3 key id or session token holds a space or a control character"
        );
        Ok(self)
    }

    /// Keys with a short life are used for half of it, so that the program is not run for every request.
    fn renewal_time(&self) -> Option<Timestamp> {
        let expiration = self.expiration?;
        let margin = RENEW_BEFORE_EXPIRY.min(expiration.duration_since(Timestamp::now()) / 2);
        Some(expiration.checked_sub(margin).unwrap_or(expiration))
    }
}

enum Source {
    Given(Keys),
    Program(String),
}

struct InUse {
    keys: Keys,
    renew_at: Option<Timestamp>,
}

pub struct Credentials {
    settings: S3Settings,
    in_use: Mutex<Option<InUse>>,
}

impl Credentials {
    /// Fails if none are set up. A program is not run until they are needed.
    pub fn new(profile: &Profile) -> Result<Credentials> {
        let in_use = match find_source(profile)? {
            Source::Given(keys) => Some(InUse { keys, renew_at: None }),
            Source::Program(_) => None,
        };
        Ok(Credentials { settings: profile.own.clone(), in_use: Mutex::new(in_use) })
    }

    pub fn current(&self, deadline: &mut Deadline) -> StoreResult<Keys> {
        let mut in_use = self.in_use.lock();
        let now = Timestamp::now();
        let keys = match &*in_use {
            Some(InUse { keys, renew_at }) if renew_at.is_none_or(|time| now < time) => return Ok(keys.clone()),
            Some(InUse { keys: old, .. }) => match fetch(&self.settings, deadline) {
                Ok(new) => new,
                Err(_) if old.expiration.is_some_and(|time| now < time) => old.clone(),
                // It has worked before, so it may again.
                Err(error) => return Err(StoreError::new(ErrorKind::Transient(Obstacle::Denied), error)),
            },
            None => fetch(&self.settings, deadline)?,
        };
        *in_use = Some(InUse { renew_at: keys.renewal_time(), keys: keys.clone() });
        Ok(keys)
    }

    /// Looks for others than those that the server has `rejected`. False if there are none.
    pub fn replace(&self, rejected: &Keys, deadline: &mut Deadline) -> bool {
        let mut in_use = self.in_use.lock();
        if in_use.as_ref().is_some_and(|in_use| in_use.keys != *rejected) {
            return true;
        }
        match fetch(&self.settings, deadline) {
            Ok(keys) if keys != *rejected => {
                *in_use = Some(InUse { renew_at: keys.renewal_time(), keys });
                true
            }
            _ => false,
        }
    }
}

/// Reads the files again, since another program may have renewed them.
fn fetch(settings: &S3Settings, deadline: &mut Deadline) -> StoreResult<Keys> {
    match find_source(&Profile::load(settings))? {
        Source::Given(keys) => Ok(keys),
        Source::Program(line) => run_program(&line, deadline),
    }
}

/// In the order of the AWS tools.
fn find_source(profile: &Profile) -> Result<Source> {
    let given = |access_key_id, secret_access_key, session_token| {
        Keys { access_key_id, secret_access_key, session_token, expiration: None }.checked().map(Source::Given)
    };
    match (profile.variable("AWS_ACCESS_KEY_ID"), profile.variable("AWS_SECRET_ACCESS_KEY")) {
        (Some(id), Some(secret)) => return given(id, secret, profile.variable("AWS_SESSION_TOKEN")),
        (None, None) => {}
        _ => bail!("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both"),
    }
    let has_keys = |section: &Section| section.contains_key("aws_access_key_id");
    if !has_keys(&profile.in_credentials_file)
        && let Some(line) = profile.get("credential_process")
    {
        return Ok(Source::Program(line));
    }
    if let (Some(id), Some(secret)) = (profile.get("aws_access_key_id"), profile.get("aws_secret_access_key")) {
        return given(id, secret, profile.get("aws_session_token").or_else(|| profile.get("aws_security_token")));
    }
    Err(no_credentials(profile))
}

fn no_credentials(profile: &Profile) -> anyhow::Error {
    let name = &profile.name;
    if let Some(key) = SIGN_IN_KEYS.into_iter().find(|key| profile.get(key).is_some()) {
        return anyhow!(
            "no S3 credentials: the profile {name:?} has {key}, which only the AWS tools can use. Choose a profile \
             with `credential_process = aws configure export-credentials --format process --profile {}`",
            escaped(name)
        );
    }
    let unreadable: String = profile.unreadable.iter().map(|why| format!("; {why}")).collect();
    if profile.own.profile.is_some() {
        return anyhow!(
            "no S3 credentials: add the profile {name:?}, which s3-profile names, to ~/.aws/credentials{unreadable}"
        );
    }
    anyhow!(
        "no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
         or add the profile {name:?} to ~/.aws/credentials{unreadable}"
    )
}

/// The line is split as a shell would, and run without one. The program's own complaints go to our standard error.
fn run_program(line: &str, deadline: &mut Deadline) -> StoreResult<Keys> {
    let words = shell_words::split(line).context("credential_process has a quote that is not closed")?;
    let (program, arguments) = words.split_first().context("credential_process is empty")?;
    let what = format!("the credential_process {program:?}");
    let (mut running, output) = Running::start(Command::new(program).args(arguments), Stdio::null())
        .with_context(|| format!("cannot run {what}"))?;
    let (sender, printed) = crossbeam_channel::bounded(1);
    let read_output = move || {
        let mut bytes = Vec::new();
        let _ = output.take(MOST_OUTPUT_BYTES).read_to_end(&mut bytes);
        let _ = sender.send(bytes);
    };
    std::thread::Builder::new().spawn(read_output).context("cannot start a thread")?;
    deadline.allow_extra_silence(EXTRA_TIME_FOR_PROGRAM);
    let printed = deadline.receive(&printed, &Progress::default());
    deadline.allow_extra_silence(Duration::ZERO);
    let printed = printed?.unwrap_or_default();
    let status = running.wait().with_context(|| format!("cannot wait for {what}"))?;
    if !status.success() {
        return Err(StoreError::lasting(Obstacle::Denied, format!("{what} failed with {status}")));
    }
    Ok(parse_output(&printed).with_context(|| format!("{what} gave no credentials"))?)
}

/// An error never repeats the output, which holds secrets.
pub fn parse_output(printed: &[u8]) -> Result<Keys> {
    #[derive(Deserialize)]
    struct Output {
        #[serde(rename = "Version")]
        version: u32,
        #[serde(flatten)]
        keys: Keys,
    }
    match serde_json::from_slice(printed) {
        Ok(Output { version: 1, keys }) => keys.checked(),
        _ => bail!("it must print JSON with \"Version\": 1, AccessKeyId, SecretAccessKey and perhaps an Expiration"),
    }
}
