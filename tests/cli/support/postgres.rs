//! A real PostgreSQL server, which listens only on a socket in its own directory.

use std::os::unix::process::CommandExt;
use std::process::Command;

pub struct Postgres {
    dir: tempfile::TempDir,
}

impl Postgres {
    pub fn start() -> Postgres {
        let server = Postgres { dir: tempfile::Builder::new().prefix("cdcbak-pg-").tempdir().unwrap() };
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(server.dir.path(), Some(super::NOBODY), None).unwrap();
        }
        assert!(server.control(&["init", "-o", "-U shop --no-sync"]), "cannot make a database");
        let options = format!("-h '' -k {} -F", server.dir.path().display());
        assert!(server.control(&["start", "-l", "log", "-o", &options]), "PostgreSQL did not start");
        server
    }

    /// For `psql` and `pg_dump`.
    pub fn flags(&self) -> String {
        format!("-h {} -U shop -d postgres", self.dir.path().display())
    }

    pub fn stop(&self) {
        self.control(&["stop", "-m", "immediate"]);
    }

    /// The server refuses to run as root.
    fn control(&self, arguments: &[&str]) -> bool {
        let mut command = Command::new("sh");
        let script = r#"for dir in /usr/lib/postgresql/*/bin; do PATH=$dir:$PATH; done; exec pg_ctl -D data "$@""#;
        command.args(["-c", script, "sh"]).args(arguments).current_dir(self.dir.path());
        command.env_clear().env("PATH", "/usr/bin:/bin");
        if rustix::process::geteuid().is_root() {
            command.uid(super::NOBODY).gid(super::NOBODY);
        }
        command.output().unwrap().status.success()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
