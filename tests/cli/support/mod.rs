//! A sandbox to run the binary in, and data to run it on.

pub mod browser;
mod data;
pub mod pings;
pub mod postgres;
pub mod proxy;
pub mod served;
pub mod servers;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub use data::*;
pub use serde_json::{Value, json};

const NOBODY: u32 = 65534;

/// A home directory of its own, which is also the working directory.
pub struct Sandbox {
    dir: tempfile::TempDir,
    pub env: BTreeMap<String, String>,
    user: Option<u32>,
    mounts: Vec<PathBuf>,
}

pub struct Run {
    pub code: i32,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

/// Some cases cannot be set up without root. CI must have it.
pub fn has_root() -> bool {
    let is_root = rustix::process::geteuid().is_root();
    assert!(is_root || std::env::var_os("CI").is_none(), "this test needs root");
    if !is_root {
        // Written past the harness, which would hide it.
        let note = format!("skipped, since it needs root: {}\n", std::thread::current().name().unwrap());
        std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
    }
    is_root
}

pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < Duration::from_secs(90), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn signal(child: &Child, signal: rustix::process::Signal) {
    rustix::process::kill_process(rustix::process::Pid::from_child(child), signal).unwrap();
}

#[track_caller]
pub fn has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// One field of each item of an array.
pub fn column(array: &Value, field: &str) -> Vec<String> {
    array.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

pub fn finish(child: Child) -> Run {
    let output = child.wait_with_output().unwrap();
    let (stdout, stderr) =
        (String::from_utf8_lossy(&output.stdout).into(), String::from_utf8_lossy(&output.stderr).into_owned());
    assert!(!stderr.contains("panicked"), "{stderr}");
    Run { code: output.status.code().unwrap_or(-1), bytes: output.stdout, stdout, stderr }
}

impl Sandbox {
    /// With no repository named, as a new user has it.
    pub fn bare() -> Sandbox {
        let dir = tempfile::Builder::new().prefix("cdcbak-test-").tempdir().unwrap();
        let (home, program) = (dir.path().to_str().unwrap(), Path::new(env!("CARGO_BIN_EXE_cdcbak")));
        let path = format!(
            "{home}/.bin:{}:{}:{}:/usr/sbin",
            program.parent().unwrap().display(),
            servers::tools_dir().display(),
            std::env::var("PATH").unwrap()
        );
        let env = [("HOME", home), ("PATH", &path), ("TZ", "UTC"), ("LC_ALL", "C")]
            .map(|(key, value)| (key.into(), value.into()));
        Sandbox { env: env.into(), dir, user: None, mounts: Vec::new() }
    }

    pub fn with_init(flags: &str) -> Sandbox {
        let mut sandbox = Sandbox::bare();
        sandbox.set("CDCBAK_REPO", sandbox.path("repo").to_str().unwrap());
        if flags.contains("--encrypt") {
            sandbox.set("CDCBAK_PASSWORD", "correct horse");
        }
        sandbox.ok(&format!("init --kdf-memory 64K {flags}"));
        sandbox
    }

    pub fn new() -> Sandbox {
        Sandbox::with_init("")
    }

    /// Another computer, with an index of its own, that uses the same repository.
    pub fn other_host(&self) -> Sandbox {
        let mut other = Sandbox::bare();
        other.env.extend(
            self.env.clone().into_iter().filter(|(key, _)| key.starts_with("CDCBAK_") || key.starts_with("AWS_")),
        );
        other
    }

    pub fn set(&mut self, variable: &str, value: &str) {
        self.env.insert(variable.into(), value.into());
    }

    /// From now on commands run as a user who is not root, and owns all that is here.
    pub fn drop_root(&mut self) {
        if rustix::process::geteuid().is_root() {
            self.sh(&format!(
                "mkdir .bin && cp {} .bin/ && chown -hR {NOBODY}:{NOBODY} .",
                env!("CARGO_BIN_EXE_cdcbak")
            ));
            self.user = Some(NOBODY);
        }
    }

    pub fn mount(&mut self, dir: &str, how: &str) {
        self.sh(&format!("mkdir -p {dir} && mount {how} none {dir}"));
        self.unmount_at_end(dir);
    }

    /// A file system that ignores case, and makes up its inodes.
    pub fn mount_exfat(&mut self, dir: &str) {
        self.sh(&format!(
            "mkdir {dir}; truncate -s 8M exfat.img; PATH=$PATH:/usr/sbin:/sbin mkfs.exfat exfat.img
             mount -t exfat-fuse -o loop exfat.img {dir}"
        ));
        self.unmount_at_end(dir);
    }

    pub fn unmount_at_end(&mut self, dir: &str) {
        self.mounts.push(self.path(dir));
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(&name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn edit(&self, name: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.read(&name);
        change(&mut bytes);
        self.write(name, bytes);
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.env).current_dir(self.dir.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn spawn(&self, line: &str) -> Child {
        self.command("cdcbak").args(shell_words::split(line).unwrap()).spawn().unwrap()
    }

    pub fn run(&self, line: &str) -> Run {
        finish(self.spawn(line))
    }

    #[track_caller]
    pub fn exits(&self, code: i32, line: &str) -> Run {
        let run = self.run(line);
        assert_eq!(run.code, code, "cdcbak {line}\n{}{}", run.stdout, run.stderr);
        run
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.exits(0, line).stdout
    }

    #[track_caller]
    pub fn fails(&self, code: i32, line: &str, message: &str) {
        let run = self.exits(code, line);
        has(&(run.stderr + &run.stdout), message);
    }

    #[track_caller]
    pub fn json_exiting(&self, code: i32, line: &str) -> Value {
        serde_json::from_str(&self.exits(code, &format!("--json {line}")).stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.json_exiting(0, line)
    }

    /// Returns the new snapshot's id.
    #[track_caller]
    pub fn snapshot(&self, arguments: &str) -> String {
        self.json(&format!("snapshot {arguments}"))["id"].as_str().unwrap().into()
    }

    pub fn ids(&self) -> Vec<String> {
        column(&self.json("list"), "id")
    }

    /// The script can put `fails` before a command that must. A `!` there would never stop it.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let script = &format!("fails() {{ ! \"$@\"; }}; {script}");
        let run = finish(self.command("bash").args(["-euo", "pipefail", "-c", script]).spawn().unwrap());
        assert_eq!(run.code, 0, "{script}\n{}{}", run.stdout, run.stderr);
        run.stdout
    }

    /// Waits until `child` has a lock in the repository. Returns false if it ends before that is seen.
    pub fn wait_for_lock_of(&self, child: &mut Child) -> bool {
        while !self.has_lock_of(child) {
            if child.try_wait().unwrap().is_some() {
                return false;
            }
            // A quick command holds its lock for only a few milliseconds.
            std::thread::sleep(Duration::from_micros(500));
        }
        true
    }

    /// A lock's name holds the id of its process.
    pub fn has_lock_of(&self, child: &Child) -> bool {
        let process = format!("-{}.", child.id());
        let mut locks = fs::read_dir(self.path("repo/locks")).unwrap();
        locks.any(|lock| lock.unwrap().file_name().to_string_lossy().contains(&process))
    }

    /// The files below a directory, largest first.
    pub fn files(&self, dir: &str) -> Vec<PathBuf> {
        let entries =
            walkdir::WalkDir::new(self.path(dir)).into_iter().flatten().filter(|entry| entry.file_type().is_file());
        let mut files: Vec<_> = entries.map(walkdir::DirEntry::into_path).collect();
        files
            .sort_by_cached_key(|file| (std::cmp::Reverse(file.metadata().map_or(0, |file| file.len())), file.clone()));
        files
    }

    /// The repository's files that hold any bytes, largest first. Receipts and notices do not.
    pub fn stored_files(&self) -> Vec<PathBuf> {
        self.files("repo").into_iter().filter(|file| file.metadata().unwrap().len() > 0).collect()
    }

    /// Runs `work`, and returns the packs that it added, largest first.
    pub fn packs_added_by<T>(&self, work: impl FnOnce() -> T) -> Vec<PathBuf> {
        let before = self.files("repo/packs");
        work();
        self.files("repo/packs").into_iter().filter(|pack| !before.contains(pack)).collect()
    }

    /// Makes the files below these directories of the repository older, as in `3 days`.
    pub fn age(&self, dirs: &str, by: &str) {
        self.sh(&format!("cd repo; find {dirs} -type f -exec touch -r {{}} -d '-{by}' {{}} \\;"));
    }

    /// That of the deepest delta, as this host's index has it.
    pub fn max_depth(&self) -> u64 {
        // The byte after the bases' ids, if there is one.
        let depth = "coalesce(nullif(hex(substr(bases, length(bases) / 32 * 32 + 1, 1)), ''), '01')";
        let query = format!("SELECT coalesce(max({depth}), 0) FROM copies WHERE length(bases) > 0");
        u64::from_str_radix(self.sh(&format!("sqlite3 .cache/cdcbak/*/index.sqlite \"{query}\"")).trim(), 16).unwrap()
    }

    pub fn size_of(&self, dir: &str) -> u64 {
        self.files(dir).iter().map(|file| file.metadata().unwrap().len()).sum()
    }

    /// All that a restore must keep of everything below a directory, a line for each path.
    pub fn describe(&self, dir: &str) -> Vec<String> {
        let (root, mut first_names) = (self.path(dir), BTreeMap::new());
        let mut describe = |entry: walkdir::DirEntry| {
            let (path, stat) = (entry.path(), entry.metadata().unwrap());
            let name = path.strip_prefix(&root).unwrap().to_owned();
            let content = stat.is_file().then(|| blake3::hash(&fs::read(path).unwrap()));
            let xattrs: BTreeMap<_, _> =
                xattr::list(path).unwrap().map(|name| (name.clone(), xattr::get(path, name).unwrap())).collect();
            let first_name = first_names.entry(stat.ino()).or_insert(name.clone());
            let numbers = (stat.uid(), stat.gid(), stat.rdev(), stat.mtime(), stat.mtime_nsec());
            format!(
                "{name:?} {:o} {numbers:?} {content:?} {:?} {xattrs:?} {first_name:?}",
                stat.mode(),
                fs::read_link(path).ok()
            )
        };
        walkdir::WalkDir::new(&root).sort_by_file_name().into_iter().map(|entry| describe(entry.unwrap())).collect()
    }

    /// What a restore of a snapshot gives for the source `name`.
    #[track_caller]
    pub fn restored(&self, id: &str, name: &str) -> Vec<String> {
        self.ok(&format!("restore {id} --to restored"));
        let description = self.describe(&format!("restored/{name}"));
        self.remove("restored");
        description
    }

    #[track_caller]
    pub fn assert_restores(&self, id: &str, name: &str) {
        assert_eq!(self.restored(id, name), self.describe(name));
    }

    pub fn remove(&self, name: &str) {
        if fs::remove_dir_all(self.path(name)).is_err() && self.path(name).exists() {
            self.sh(&format!("chmod -R u+rwX '{name}'; rm -rf '{name}'"));
        }
    }

    pub fn drop_index(&self) {
        self.remove(".cache");
    }

    /// A file written within the last clock tick is always read again, so tests of skipping wait that out.
    pub fn settle(&self) {
        std::thread::sleep(Duration::from_millis(60));
    }

    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// One of everything that a user without root can make.
    pub fn make_varied_tree(&self, dir: &str) {
        self.write(format!("{dir}/notes.txt"), text(1, 40_000));
        self.write(format!("{dir}/sub/deep/random.bin"), random(2, 1_500_000));
        self.write(format!("{dir}/sub/{}", "long-".repeat(40)), "a long name");
        self.sh(&format!(
            "cd {dir}; : > empty; mkdir hollow; ln -s notes.txt link; ln -s nowhere dangling; mkfifo fifo; ln notes.txt sub/hard
             echo odd > $'new\\nline \\xff'; truncate -s 3M sparse; echo tail >> sparse; truncate -s 5M sparse
             setfattr -n user.note -v 0x000aff notes.txt; setfacl -m u:1234:r sub/deep/random.bin; setfacl -d -m g:99:rx hollow
             chmod 750 sub; chmod 4711 empty; touch -d '2001-02-03 04:05:06.123456789' sub/deep; touch -d @-1.5 empty"
        ));
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        for dir in self.mounts.iter().rev() {
            let _ = Command::new("umount").arg("-l").arg(dir).output();
        }
        let _ = Command::new("sh").args(["-c", "chmod -R u+rwX \"$0\"; rm -rf \"$0\""]).arg(self.dir.path()).output();
    }
}
