//! Calling `systemctl` and `crontab`.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::format::escaped;

/// Returns its output. An error has what it complained of, in English.
pub fn call(program: &str, arguments: &[&str], input: &[u8]) -> Result<Vec<u8>> {
    let mut command = Command::new(program);
    command.args(arguments).env("LC_ALL", "C").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().with_context(|| format!("cannot run {program}"))?;
    let written = child.stdin.take().map_or(Ok(()), |mut pipe| pipe.write_all(input));
    let output = child.wait_with_output()?;
    let complaint = escaped(String::from_utf8_lossy(&output.stderr).trim().replace('\n', "; "));
    ensure!(output.status.success(), "`{program} {}` failed: {complaint}", arguments.join(" "));
    written.with_context(|| format!("{program} did not take its input"))?;
    Ok(output.stdout)
}
