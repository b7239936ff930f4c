//! Paths from the names that another tool gives.

use crate::format::RawPath;

/// The path to which these names lead from `/`.
pub fn from_root(names: &[RawPath]) -> RawPath {
    names.iter().fold(RawPath::root(), |dir, name| dir.join(name))
}
