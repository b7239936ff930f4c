//! The ways to name one snapshot.

use anyhow::Result;
use jiff::{Timestamp, ZonedDateTime};

use super::moment::parse_moment;
use crate::error::Failure;

const LATEST: &str = "latest";

/// A name such as `1a2b`, `latest~2` or `@yesterday^`.
pub struct Name {
    pub start: Start,
    /// The number of `^` at its end. Each is a step back among the snapshots of one host and set of sources.
    pub predecessors: usize,
}

pub enum Start {
    /// In lower case.
    Prefix(String),
    Latest {
        steps_back: usize,
    },
    /// The newest at or before this time.
    At(Timestamp),
}

impl Name {
    pub fn parse(text: &str) -> Result<Name> {
        let start = text.trim_end_matches('^');
        Ok(Name { start: Start::parse(start)?, predecessors: text.len() - start.len() })
    }

    /// Whether its meaning depends on which snapshots are counted, and so on the filter.
    pub fn is_relative(text: &str) -> bool {
        text.starts_with('@') || text.to_ascii_lowercase().starts_with(LATEST)
    }

    /// Whether a word that could be a path is rather a snapshot's name.
    pub fn looks_like_one(text: &str) -> bool {
        let start = text.trim_end_matches('^').to_ascii_lowercase();
        let is_latest = start == LATEST || start.starts_with("latest~");
        let is_time =
            start.starts_with('@') && parse_moment(&text.trim_end_matches('^')[1..], &ZonedDateTime::now()).is_ok();
        is_latest || is_time || start.bytes().all(|byte| byte.is_ascii_hexdigit())
    }
}

impl Start {
    fn parse(text: &str) -> Result<Start> {
        if let Some(time) = text.strip_prefix('@') {
            return parse_moment(time, &ZonedDateTime::now()).map(Start::At).map_err(Failure::usage);
        }
        let text = text.to_ascii_lowercase();
        let Some(rest) = text.strip_prefix(LATEST) else { return Ok(Start::Prefix(text)) };
        let steps_back = match rest {
            "" => Some(0),
            _ => rest.strip_prefix('~').and_then(|steps| steps.parse().ok()),
        };
        match steps_back {
            Some(steps_back) => Ok(Start::Latest { steps_back }),
            None => Err(Failure::usage(format!("{text:?} is not an id; write latest or latest~N"))),
        }
    }
}
