//! Telling a monitoring service that a run has started, and how it ended. The requests carry nothing else.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use url::Url;

use crate::format::escaped;

const TRIES: u32 = 3;
const TIME_LIMIT: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Ping {
    Start,
    Success,
    Failure,
}

impl Ping {
    /// An error does not give the URL, which is a secret.
    pub fn send(self, base: &Url) -> Result<()> {
        let url = self.url(base);
        let mut result = request(&url);
        for _ in 1..TRIES {
            if result.is_err() {
                std::thread::sleep(PAUSE);
                result = request(&url);
            }
        }
        let host = escaped(base.host_str().unwrap_or_default());
        result.map_err(|error| anyhow!("the ping to {host} failed: {}", escaped(error.root_cause().to_string())))
    }

    fn url(self, base: &Url) -> Url {
        let ending = match self {
            Ping::Start => "start",
            Ping::Success => return base.clone(),
            Ping::Failure => "fail",
        };
        let mut url = base.clone();
        url.set_path(&format!("{}/{ending}", base.path().trim_end_matches('/')));
        url
    }
}

fn request(url: &Url) -> Result<()> {
    let mut builder = reqwest::Client::builder().user_agent(concat!("cdcbak/", env!("CARGO_PKG_VERSION")));
    // A host without any certificates can still reach a plain server.
    if url.scheme() == "http" {
        builder = builder.tls_certs_only([]);
    }
    let client = builder.timeout(TIME_LIMIT).build()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let response = runtime.block_on(async { client.get(url.clone()).send().await });
    // A name server that hangs must not hold the run up.
    runtime.shutdown_background();
    let status = response.map_err(reqwest::Error::without_url)?.status();
    ensure!(status.is_success(), "it answered {status}");
    Ok(())
}
