//! What a list of patterns and all its matchers share.

use std::sync::OnceLock;

use super::glob::Part;
use super::pattern::Pattern;
use super::shortlist::Shortlist;
use super::wildcards::Dialect;

#[derive(Clone, Debug, Default)]
pub struct List {
    patterns: Vec<Pattern>,
    pub dialect: Dialect,
    /// What `~` stands for, once a pattern has needed it.
    pub home: Option<Vec<Part>>,
    /// Made on first use.
    shortlist: OnceLock<Shortlist>,
}

impl List {
    pub fn new(patterns: Vec<Pattern>, dialect: Dialect, home: Option<Vec<Part>>) -> List {
        List { patterns, dialect, home, shortlist: OnceLock::new() }
    }

    pub fn patterns(&self) -> &[Pattern] {
        &self.patterns
    }

    pub fn push(&mut self, pattern: Pattern) {
        self.patterns.push(pattern);
        self.shortlist.take();
    }

    pub fn shortlist(&self) -> &Shortlist {
        self.shortlist.get_or_init(|| Shortlist::new(&self.patterns))
    }
}

pub fn names_in(path: &[u8]) -> Vec<&[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect()
}
