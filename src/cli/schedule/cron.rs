//! Timers as lines of the user's crontab. Each ends in a comment with its name, and all other lines stay as they are.

use std::ffi::OsStr;

use anyhow::{Result, ensure};

use super::timer::{Installed, PREFIX, Timer};
use super::tool::call;
use crate::format::escaped;
use crate::fs::system;

pub const NAME: &str = "cron";

fn is_running() -> bool {
    system::is_any_running(&["cron", "crond", "cronie", "fcron", "dcron"])
}

pub fn install(timer: &Timer) -> Result<Installed> {
    let line = line_for(timer)?;
    let mut table = without(&read_table()?, &timer.name);
    table.extend([&line[..], b"\n"].concat());
    call("crontab", &["-"], &table)?;
    Ok(described(&timer.name, &line))
}

pub fn preview(timer: &Timer) -> Result<Installed> {
    Ok(described(&timer.name, &line_for(timer)?))
}

pub fn remove(name: &str) -> Result<()> {
    call("crontab", &["-"], &without(&read_table()?, name)).map(drop)
}

pub fn installed() -> Result<Vec<Installed>> {
    if system::find_program("crontab").is_none() {
        return Ok(Vec::new());
    }
    Ok(lines(&read_table()?).filter_map(|line| Some(described(name_in(line)?, line))).collect())
}

fn described(name: &str, line: &[u8]) -> Installed {
    let is_commented_out = line.trim_ascii_start().starts_with(b"#");
    let text = String::from_utf8_lossy(line).into_owned();
    Installed { name: name.into(), scheduler: NAME, active: is_running() && !is_commented_out, text }
}

/// Any other failure must not pass for an empty table, since what is written back replaces the user's own.
fn read_table() -> Result<Vec<u8>> {
    let is_absence = |complaint: String| {
        complaint.contains("no crontab for") || (complaint.contains("can't open") && complaint.contains("No such file"))
    };
    match call("crontab", &["-l"], &[]) {
        Err(error) if is_absence(error.to_string().replace("\\'", "'")) => Ok(Vec::new()),
        table => table,
    }
}

fn lines(table: &[u8]) -> impl Iterator<Item = &[u8]> {
    table.split_inclusive(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\n").unwrap_or(line))
}

fn name_in(line: &[u8]) -> Option<&str> {
    let comment = line.rsplit(|&byte| byte == b'#').next().filter(|comment| comment.len() < line.len())?;
    let name = str::from_utf8(comment).ok()?.trim();
    let is_ours = name.starts_with(PREFIX) && !name.contains(' ') && line.windows(8).any(|word| word == b"--if-due");
    is_ours.then_some(name)
}

pub fn without(table: &[u8], name: &str) -> Vec<u8> {
    lines(table).filter(|line| name_in(line) != Some(name)).flat_map(|line| [line, b"\n"].concat()).collect()
}

fn line_for(timer: &Timer) -> Result<Vec<u8>> {
    let mut words = vec![format!("{} * * * *", timer.tick_list()).into_bytes()];
    for (name, value) in &timer.environment {
        words.push([format!("{name}=").into_bytes(), quoted(value)?].concat());
    }
    words.push(quoted(timer.program.as_os_str())?);
    for argument in &timer.arguments {
        words.push(quoted(argument)?);
    }
    words.push(format!("# {}", timer.name).into_bytes());
    Ok(words.join(&b' '))
}

/// Cron takes a bare `%` for the end of the command. Most crons then drop the backslash before one, and some a backslash
/// before another, so neither pair may stand inside the quotes.
fn quoted(word: &OsStr) -> Result<Vec<u8>> {
    let bytes = word.as_encoded_bytes();
    ensure!(!bytes.contains(&b'\n'), "a crontab cannot hold the line break in {}", escaped(word));
    if !bytes.is_empty() && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"/._-:".contains(byte)) {
        return Ok(bytes.into());
    }
    let mut quoted = vec![b'\''];
    for &byte in bytes {
        match byte {
            b'%' => quoted.extend(br"'\%'"),
            b'\\' => quoted.extend(br"\''"),
            b'\'' => quoted.extend(br#"'"'"'"#),
            _ => quoted.push(byte),
        }
    }
    quoted.push(b'\'');
    Ok(quoted)
}
