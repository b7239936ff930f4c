//! Tags as users type them.

use anyhow::Result;

use crate::error::Failure;

/// Splits at commas, trims, and drops repeats.
pub fn normalized(typed: &[String]) -> Result<Vec<String>> {
    let mut tags: Vec<String> = Vec::new();
    for tag in typed.iter().flat_map(|joined| joined.split(',')).map(str::trim) {
        if tag.is_empty() {
            return Err(Failure::usage("a tag cannot be empty"));
        }
        if !tags.iter().any(|known| known == tag) {
            tags.push(tag.into());
        }
    }
    Ok(tags)
}
