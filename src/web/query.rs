//! Query strings. Their values are bytes, as file names are.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use percent_encoding::percent_decode;

use crate::select::Selection;

#[derive(Clone)]
pub struct Query(Vec<(String, Vec<u8>)>);

impl Query {
    pub fn parse(text: &str) -> Query {
        let decode =
            |(key, value): (&str, &str)| (key.into(), percent_decode(value.replace('+', " ").as_bytes()).collect());
        Query(text.split('&').filter_map(|pair| pair.split_once('=')).map(decode).collect())
    }

    /// Empty if it is not there.
    pub fn bytes(&self, key: &str) -> &[u8] {
        self.0.iter().find(|(own, _)| own == key).map_or(&[], |(_, value)| value)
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
