//! A running `cdcbak serve`.

use std::io::{BufRead, BufReader};
use std::process::Child;

use super::Sandbox;
use super::servers::http;

pub struct Served {
    pub child: Child,
    pub url: String,
    pub port: u16,
}

impl Served {
    pub fn start(s: &Sandbox) -> Served {
        Served::start_with(s, "")
    }

    pub fn start_with(s: &Sandbox, flags: &str) -> Served {
        let (mut child, mut url) = (s.spawn(&format!("-q serve {flags}")), String::new());
        // Warnings would fill the pipe.
        let mut warnings = child.stderr.take().unwrap();
        std::thread::spawn(move || std::io::copy(&mut warnings, &mut std::io::sink()));
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
        let port = url.strip_prefix("http://127.0.0.1:").unwrap().split('/').next().unwrap().parse().unwrap();
        Served { child, url: url.trim().into(), port }
    }

    pub fn get(&self, target: &str, headers: &str) -> (u16, String, Vec<u8>) {
        http(self.port, &format!("GET {target}&{}", self.url.split_once('?').unwrap().1), headers, "").unwrap()
    }

    /// The address of a page, for a browser.
    pub fn at(&self, target: &str) -> String {
        self.url.replace("/?", &format!("{target}&"))
    }

    /// The status and the markup.
    pub fn page(&self, target: &str) -> (u16, String) {
        let (status, _, body) = self.get(target, "");
        (status, String::from_utf8(body).unwrap())
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
