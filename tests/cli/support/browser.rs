//! Headless Chromium, through chromedriver.

use std::path::Path;

use super::servers::{Server, free_ports, http, new_dir};
use super::{Value, json};

pub struct Browser {
    driver: Server,
    session: String,
}

impl Browser {
    pub fn start(downloads: &Path) -> Browser {
        let [port] = free_ports();
        let driver = Server::start(new_dir(), port, &format!("chromedriver --port={port}"), || true);
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1280,900";
        let mut args: Vec<_> = flags.split_whitespace().map(String::from).collect();
        args.push(format!("--user-data-dir={}/profile", driver.dir.display()));
        args.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".into());
        if rustix::process::geteuid().is_root() {
            args.push("--no-sandbox".into());
        }
        let options = json!({ "args": args, "prefs": { "download.default_directory": downloads } });
        let mut browser = Browser { driver, session: String::new() };
        let started = browser.post("", json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": options, "timeouts": { "implicit": 20_000 } } } }));
        browser.session = format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let (status, _, answer) =
            http(self.driver.port, &format!("POST /session{}{path}", self.session), "", &body.to_string()).unwrap();
        let answer: Value = serde_json::from_slice(&answer).unwrap();
        assert_eq!(status, 200, "{path} {body}: {}", answer["value"]["message"]);
        answer["value"].clone()
    }

    fn element(&self, using: &str, value: &str) -> String {
        let found = self.post("/element", json!({ "using": using, "value": value }));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    pub fn follow(&self, link_text: &str) {
        self.post(&format!("{}/click", self.element("partial link text", link_text)), json!({}));
    }

    pub fn click(&self, xpath: &str) {
        self.post(&format!("{}/click", self.element("xpath", xpath)), json!({}));
    }

    /// The text of each element that a CSS selector picks.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script = format!("[...document.querySelectorAll({selector:?})].map(element => element.innerText)");
        serde_json::from_value(self.evaluate(&script)).unwrap()
    }

    /// Types into a field, presses Enter, and waits for `result` to show.
    pub fn submit(&self, field: &str, text: &str, result: &str) {
        self.post(
            &format!("{}/value", self.element("css selector", field)),
            json!({ "text": format!("{text}\u{e007}") }),
        );
        self.element("partial link text", result);
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    pub fn text(&self) -> String {
        self.evaluate("document.body.innerText").as_str().unwrap().into()
    }

    pub fn use_width(&self, pixels: u32) {
        let metrics = json!({ "width": pixels, "height": 740, "deviceScaleFactor": 1, "mobile": false });
        self.post("/goog/cdp/execute", json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": metrics }));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = http(self.driver.port, &format!("DELETE /session{}", self.session), "", "");
    }
}
