//! Programs that cdcbak starts, and that end when it does.
//!
//! A process that is killed cannot clean up, so each program gets a [`Guard`]: a small shell that waits on a pipe from
//! this process. However this process ends, the pipe closes, and the guard ends the program and its descendants.
//!
//! The usual means fall short. A process group of its own would keep the program from prompting at the terminal.
//! `PR_SET_PDEATHSIG` reaches no grandchild, and fires when the starting thread ends. A daemon that has left the
//! program's family, such as `gpg-agent`, is spared.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};

const GUARD_SCRIPT: &str = include_str!("guard.sh");

/// Ends a program when it is dropped, or when this process ends. Drop it before the program is reaped, after which
/// another process could get its id.
pub struct Guard {
    /// `None` where no shell could be started. The program then runs unguarded.
    shell: Option<Child>,
}

impl Guard {
    /// Comes before the program's own start, which leaves the least time in which it is unguarded.
    pub fn start() -> Guard {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", GUARD_SCRIPT]).current_dir("/").env_clear();
        command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        // A signal to this process's whole group must not take the guard too.
        command.process_group(0);
        Guard { shell: command.spawn().ok() }
    }

    pub fn watch(&mut self, pid: u32) {
        self.tell(&pid.to_string());
    }

    /// From now on, only the program itself is ended.
    pub fn spare_descendants(&mut self) {
        self.tell("alone");
    }

    /// From now on, nothing is ended.
    pub fn spare(&mut self) {
        self.tell("ended");
    }

    fn tell(&mut self, line: &str) {
        if let Some(Child { stdin: Some(pipe), .. }) = &mut self.shell {
            let _ = pipe.write_all(format!("{line}\n").as_bytes());
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if let Some(shell) = &mut self.shell {
            // This closes the pipe first.
            let _ = shell.wait();
        }
    }
}

/// A running program. Dropping it ends the program.
pub struct Running {
    child: Child,
    /// `None` once the program has ended.
    guard: Option<Guard>,
}

impl Running {
    /// The caller must choose the program's `input`, since one that shares ours can take bytes that were to be saved.
    pub fn start(command: &mut Command, input: Stdio) -> io::Result<(Running, ChildStdout)> {
        let mut running = Running::start_as_it_is(command.stdin(input).stdout(Stdio::piped()))?;
        let output = running.child.stdout.take();
        Ok((running, output.ok_or_else(|| io::Error::other("it has no output"))?))
    }

    /// For a program whose output is not read.
    pub fn start_as_it_is(command: &mut Command) -> io::Result<Running> {
        let mut guard = Guard::start();
        let child = command.spawn()?;
        guard.watch(child.id());
        Ok(Running { child, guard: Some(guard) })
    }

    /// `None` while it is running.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()?.map(|_| self.wait()).transpose()
    }

    /// The pipe to its input, if it was started with one.
    pub fn take_input(&mut self) -> Option<ChildStdin> {
        self.child.stdin.take()
    }

    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        let status = self.child.wait()?;
        if let Some(mut guard) = self.guard.take() {
            guard.spare();
        }
        Ok(status)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.guard.take());
        // This is for a program that had no guard.
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}
