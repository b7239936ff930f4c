//! `mount` and `serve`, which run until they are interrupted.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use crate::cli::status::OwnHost;
use crate::cli::{Exit, Session};
use crate::format::{RawPath, escaped};
use crate::monitor::Monitor;
use crate::repo::LongLived;
use crate::select::Filter;

/// How soon a new snapshot shows.
const SYNC_INTERVAL: Duration = Duration::from_secs(2);
const REMOTE_SYNC_INTERVAL: Duration = Duration::from_secs(30);

fn open_for_long(session: &Session) -> Result<Arc<LongLived>> {
    let repo = session.open()?;
    repo.list(&Filter::default())?;
    repo.catalog.set_sync_interval(if repo.is_remote() { REMOTE_SYNC_INTERVAL } else { SYNC_INTERVAL });
    session.terminal.finish();
    Ok(Arc::new(LongLived::new(repo)))
}

/// Show the snapshots as a read-only file system, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = "Example:
  cdcbak mount ~/backups")]
pub struct Mount {
    /// An empty directory, in which snapshots/ and latest appear
    dir: PathBuf,
    #[command(flatten)]
    filter: Filter,
}

impl Mount {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let mounted = crate::mount::mount(open_for_long(session)?, session.config.scoped(self.filter), &self.dir)?;
        let report = json!({ "dir": RawPath::of(&self.dir) });
        session
            .out
            .summary(&report, |text| text.line(format!("mounted at {}; Ctrl-C unmounts it", escaped(&self.dir))))?;
        session.terminal.wait_for_interrupt(|| mounted.has_ended());
        mounted.unmount()?;
        Ok(Exit::Done)
    }
}

/// Browse the snapshots in a web page on this computer, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak serve
  cdcbak serve --port 8765")]
pub struct Serve {
    /// The port on 127.0.0.1 [default: any free one]
    #[arg(long)]
    port: Option<u16>,
}

impl Serve {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = open_for_long(session)?;
        let mut own_host = OwnHost::without_jobs(session);
        own_host.spell_out_variables();
        if let Err(error) = own_host.add_jobs(session) {
            session.terminal.warn(&format!("the page knows nothing of this host's jobs: {error:#}"));
        }
        let server = crate::web::Server::start(repo, self.port.unwrap_or(0), Box::new(move || own_host.options()))?;
        session.out.result(&json!({ "url": server.url }), |text| text.line(&server.url))?;
        if !session.global.quiet {
            session
                .terminal
                .say("Open that address in a browser. Whoever has it can read these backups. Ctrl-C stops.");
        }
        session.terminal.wait_for_interrupt(|| false);
        server.stop();
        Ok(Exit::Done)
    }
}
