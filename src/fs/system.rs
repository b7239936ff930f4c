//! Facts about this host, its user and its processes.

use std::ffi::{OsStr, OsString};
use std::fs::DirBuilder;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustix::io::Errno;
use rustix::process::{self, Pid};

use super::owners::Owner;
use crate::format::{Id, escaped};

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// Tells this host from others, and outlasts a reboot. Cloned hosts may share either part, but hardly both.
pub fn host_identity() -> Vec<u8> {
    [host_name().into_bytes(), std::fs::read("/etc/machine-id").unwrap_or_default()].concat()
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

/// An environment variable. An empty one counts as unset.
pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

/// cdcbak's directory under an XDG variable, or under that variable's default in the home directory.
pub fn xdg_dir(variable: &str, default: &str) -> Option<PathBuf> {
    let named = std::env::var_os(variable).map(PathBuf::from).filter(|dir| dir.is_absolute());
    let base = match named {
        Some(dir) => dir,
        None => std::env::home_dir()?.join(default),
    };
    Some(base.join("cdcbak"))
}

/// The first program of that name on the `PATH`.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let dirs = variable("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    let is_program = |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0);
    std::env::split_paths(&dirs).map(|dir| dir.join(name)).find(is_program)
}

/// Lets other work go first at the processors and the disks. It reaches this thread, and all that it starts from now on.
pub fn lower_priority() {
    const NICEST: i32 = 19;
    let _ = process::setpriority_process(None, NICEST);
    // This is the last place among the usual ones. With the idle class, a busy disk would never get its backup.
    let mut ionice = Command::new("ionice");
    ionice.args(["-c", "2", "-n", "7", "-p", &std::process::id().to_string()]);
    let _ = ionice.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status();
}

/// Whether a process with one of these names can be seen.
pub fn is_any_running(names: &[&str]) -> bool {
    let mut processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.any(|process| {
        std::fs::read_to_string(process.path().join("comm")).is_ok_and(|name| names.contains(&name.trim_end()))
    })
}

/// Makes a directory, and those above it, for this user alone.
pub fn make_private_dir(dir: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

/// Like [`make_private_dir`], but what root makes inside a user's directory becomes that user's. `sudo` may keep
/// `HOME`, and would otherwise leave a directory there that its owner cannot use.
pub fn make_dir_for_owner(dir: &Path) -> std::io::Result<()> {
    let missing: Vec<&Path> = dir.ancestors().take_while(|outer| !outer.exists()).collect();
    make_private_dir(dir)?;
    if !is_root() {
        return Ok(());
    }
    for made in missing.into_iter().rev() {
        if let Some(parent) = made.parent().and_then(|parent| parent.metadata().ok()) {
            let _ = std::os::unix::fs::lchown(made, Some(parent.uid()), Some(parent.gid()));
        }
    }
    Ok(())
}

/// Places for temporary files, in case the first is full.
pub fn temp_dirs() -> [PathBuf; 2] {
    [std::env::temp_dir(), "/dev/shm".into()]
}

pub fn free_bytes(dir: &Path) -> std::io::Result<u64> {
    Ok(rustix::fs::statvfs(dir).map(|space| space.f_bavail.saturating_mul(space.f_frsize))?)
}

/// How many files this process may have open. `None` if there is no limit.
pub fn open_file_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current
}

/// The same for exactly those processes that can see each other's ids. Cloned machines and
/// containers may share a name, so the boot and the namespace are part of it.
pub fn process_space() -> Vec<u8> {
    let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = std::fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    [host_name().as_bytes(), &boot, namespace.as_os_str().as_encoded_bytes()].concat()
}

/// Whether this process ignores a signal, as `nohup` arranges. Without `/proc`, it may.
pub fn may_be_ignoring(signal: i32) -> bool {
    let status = std::fs::read("/proc/self/status").unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    let mask = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 == 1)
}

struct ProcessStatus {
    is_zombie: bool,
    /// A hash of its start time, which tells it from a later process with its id.
    start: String,
}

fn status_of(pid: u32) -> Option<ProcessStatus> {
    const FIELDS_BETWEEN_STATE_AND_START: usize = 18;
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    // The program's name is in brackets, and may itself hold brackets and spaces.
    let (_, after_name) = stat.rsplit_once(") ")?;
    let mut fields = after_name.split(' ');
    let state = fields.next()?;
    let start_time = fields.nth(FIELDS_BETWEEN_STATE_AND_START)?;
    Some(ProcessStatus { is_zombie: state == "Z", start: Id::of(start_time.as_bytes()).short() })
}

/// Names this process for [`is_running`].
pub fn process_token() -> String {
    let pid = std::process::id();
    let start = status_of(pid).map(|status| status.start).unwrap_or_default();
    format!("{pid}.{start}")
}

/// When in doubt, it is.
pub fn is_running(token: &str) -> bool {
    let Some((pid, start)) = token.split_once('.') else { return true };
    let Ok(pid) = pid.parse::<u32>() else { return true };
    if !process_exists(pid) {
        return false;
    }
    let Some(status) = status_of(pid) else { return true };
    !status.is_zombie && (start.is_empty() || status.start == start)
}

/// Whether `name` is `prefix`, then the token of a process that has ended, and then a dash and anything.
pub fn is_left_by_ended_process(name: &OsStr, prefix: &str) -> bool {
    let Some(rest) = name.to_str().and_then(|name| name.strip_prefix(prefix)) else { return false };
    rest.split_once('-').is_some_and(|(token, _)| !is_running(token))
}

fn process_exists(pid: u32) -> bool {
    let Some(pid) = i32::try_from(pid).ok().and_then(Pid::from_raw) else { return false };
    process::test_kill_process(pid) != Err(Errno::SRCH)
}
