//! A request's route and query string. The values are bytes, as file names are.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

use crate::select::Selection;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'/');

#[derive(Clone)]
pub struct Query {
    pub route: String,
    pairs: Vec<(String, Vec<u8>)>,
    /// The element of the page that a link scrolls to.
    anchor: Option<&'static str>,
}

impl Query {
    pub fn parse(route: &str, text: &str) -> Query {
        let decode =
            |(key, value): (&str, &str)| (key.into(), percent_decode(value.replace('+', " ").as_bytes()).collect());
        let pairs = text.split('&').filter_map(|pair| pair.split_once('=')).map(decode).collect();
        Query { route: route.into(), pairs, anchor: None }
    }

    pub fn to(route: &str) -> Query {
        Query { route: route.into(), pairs: Vec::new(), anchor: None }
    }

    pub fn at(&self, anchor: &'static str) -> Query {
        Query { anchor: Some(anchor), ..self.clone() }
    }

    /// An empty value takes the key out.
    pub fn with(&self, key: &str, value: impl AsRef<[u8]>) -> Query {
        let mut changed = self.clone();
        changed.pairs.retain(|(own, _)| own != key);
        if !value.as_ref().is_empty() {
            changed.pairs.push((key.into(), value.as_ref().into()));
        }
        changed
    }

    pub fn url(&self) -> String {
        let encode = |bytes: &[u8]| percent_encode(bytes, ESCAPED).to_string();
        let pairs: Vec<_> =
            self.pairs.iter().map(|(key, value)| encode(key.as_bytes()) + "=" + &encode(value)).collect();
        let anchor = self.anchor.map(|anchor| format!("#{anchor}")).unwrap_or_default();
        format!("{}?{}{anchor}", self.route, pairs.join("&"))
    }

    /// Empty if it is not there.
    pub fn bytes(&self, key: &str) -> &[u8] {
        self.pairs.iter().find(|(own, _)| own == key).map_or(&[], |(_, value)| value)
    }

    pub fn has(&self, key: &str) -> bool {
        !self.bytes(key).is_empty()
    }

    /// The same page with an option switched on or off, from its first row.
    pub fn toggled(&self, key: &str) -> Query {
        self.with("page", "").with(key, if self.has(key) { "" } else { "1" })
    }

    pub fn text(&self, key: &str) -> String {
        String::from_utf8_lossy(self.bytes(key)).into_owned()
    }

    pub fn selection(&self) -> Selection {
        Selection::new(self.text("snapshot"))
    }

    pub fn path(&self) -> Option<&Path> {
        let path = self.bytes("path");
        if path.is_empty() { None } else { Some(Path::new(OsStr::from_bytes(path))) }
    }

    /// From 1.
    pub fn page(&self) -> usize {
        self.text("page").parse::<u32>().unwrap_or(1).max(1) as usize
    }
}
