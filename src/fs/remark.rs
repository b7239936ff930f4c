//! What a walk has to say that leaves no path out.

use anyhow::Error;

use crate::format::RawPath;
use crate::warning::Warning;

/// Each path is as it is recorded.
pub enum Remark {
    /// The entry follows, with the attributes that could be read.
    AttributesUnreadable {
        path: RawPath,
        error: Error,
    },
    /// The `.cdcbakignore` in this directory leaves nothing out.
    IgnoreFileUnusable {
        path: RawPath,
        error: Error,
    },
    GitRulesNotApplied {
        path: RawPath,
        error: Error,
    },
    SavedDespiteExclude {
        source: RawPath,
        rule: String,
    },
    /// Another file system, whose content comes as excluded: all of it, or all but the way to a nested source.
    FileSystemExcluded {
        path: RawPath,
        kind: String,
    },
}

impl Remark {
    /// Whether something could not be read that makes a snapshot partial.
    pub fn is_problem(&self) -> bool {
        matches!(self, Remark::AttributesUnreadable { .. } | Remark::IgnoreFileUnusable { .. })
    }

    pub fn warning(&self) -> Warning<'_> {
        match self {
            Remark::AttributesUnreadable { path, error } => Warning::AttributesUnreadable { path, error },
            Remark::IgnoreFileUnusable { path, error } => Warning::FileUnreadable { path, error },
            Remark::GitRulesNotApplied { path, error } => Warning::GitRulesNotApplied { path, error },
            Remark::SavedDespiteExclude { source, rule } => {
                Warning::SourceSavedDespiteExclude { source, rule, others: 0 }
            }
            Remark::FileSystemExcluded { path, kind } => Warning::FileSystemPassedOver { path, kind },
        }
    }
}
