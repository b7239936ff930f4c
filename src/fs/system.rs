//! Facts about this host, its user and its processes.

use std::ffi::OsString;
use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use rustix::process::{self, Pid};

use super::owners::Owner;
use crate::format::{Id, escaped};

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

pub fn user_name() -> String {
    let uid = process::geteuid().as_raw();
    let name = escaped(Owner::User.name(uid).as_os_str());
    if name.is_empty() { uid.to_string() } else { name }
}

pub fn uid_and_gid() -> (u32, u32) {
    (process::geteuid().as_raw(), process::getegid().as_raw())
}

pub fn is_root() -> bool {
    process::geteuid().is_root()
}

/// Worker threads. The cap bounds memory and open files, and a disk is the limit long before it.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(32)
}

/// An environment variable. An empty one counts as unset.
pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

/// cdcbak's directory under an XDG variable, or under that variable's default in the home directory.
pub fn xdg_dir(variable: &str, default: &str) -> Option<PathBuf> {
    let named = std::env::var_os(variable).map(PathBuf::from).filter(|dir| dir.is_absolute());
    Some(named.or_else(|| Some(std::env::home_dir()?.join(default)))?.join("cdcbak"))
}

/// Makes a directory, and those above it, for this user alone.
pub fn make_private_dir(dir: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

/// Places for temporary files, in case the first is full.
pub fn temp_dirs() -> [PathBuf; 2] {
    [std::env::temp_dir(), "/dev/shm".into()]
}

pub fn free_bytes(dir: &Path) -> std::io::Result<u64> {
    Ok(rustix::fs::statvfs(dir).map(|space| space.f_bavail.saturating_mul(space.f_frsize))?)
}

/// The same for exactly those processes that can see each other's ids. Cloned machines and
/// containers may share a name, so the boot and the namespace are part of it.
pub fn process_space() -> Vec<u8> {
    let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = std::fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    [host_name().as_bytes(), &boot, namespace.as_os_str().as_encoded_bytes()].concat()
}

/// A process's state letter, and a hash of its start time, which tells it from a later one with its id.
fn state_and_start(pid: u32) -> Option<(String, String)> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()?.into(), Id::of(fields.nth(18)?.as_bytes()).short()))
}

/// Names this process for [`is_running`].
pub fn process_token() -> String {
    let pid = std::process::id();
    format!("{pid}.{}", state_and_start(pid).unwrap_or_default().1)
}

/// When in doubt, it is.
pub fn is_running(token: &str) -> bool {
    let Some((pid, start)) = token.split_once('.').and_then(|(pid, start)| Some((pid.parse::<u32>().ok()?, start)))
    else {
        return true;
    };
    if i32::try_from(pid)
        .ok()
        .and_then(Pid::from_raw)
        .is_none_or(|pid| process::test_kill_process(pid) == Err(Errno::SRCH))
    {
        return false;
    }
    state_and_start(pid).is_none_or(|(state, started)| state != "Z" && (start.is_empty() || started == start))
}
