//! What every page has at hand, and the links between pages.

use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::query::Query;
use crate::format::{Id, RawPath};
use crate::repo::Repository;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'/');

pub struct Site {
    pub repo: Arc<Repository>,
    /// It travels in every link. A cookie would also reach other users' servers on this host.
    pub token: String,
}

impl Site {
    pub fn link(&self, route: &str, pairs: &[(&str, &[u8])]) -> String {
        let pairs = pairs.iter().filter(|(_, value)| !value.is_empty());
        let query: String = pairs.map(|(key, value)| format!("{key}={}&", percent_encode(value, ESCAPED))).collect();
        format!("{route}?{query}token={}", self.token)
    }

    pub fn link_into(&self, route: &str, snapshot: &Id, path: &RawPath) -> String {
        self.link(route, &[("snapshot", format!("{snapshot:.16}").as_bytes()), ("path", path.as_bytes())])
    }

    pub fn link_to_page(&self, route: &str, query: &Query, page: usize) -> String {
        let page = page.to_string();
        let mut pairs = Vec::from(["snapshot", "path", "q", "all"].map(|key| (key, query.bytes(key))));
        pairs.push(("page", page.as_bytes()));
        self.link(route, &pairs)
    }
}
