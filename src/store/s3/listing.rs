//! Going through the pages of a listing. Each page needs a token from the one before, so a long listing is divided into
//! **strands** that run side by side, one for each first digit of a name.
//!
//! A strand goes on until it meets the first key of the next. So the strands leave no gap, wherever the server has chosen
//! to start them, and one that is cut short is noticed.

use std::collections::HashSet;

use super::replies::{Object, Page};
use crate::error::Obstacle;
use crate::parallel;
use crate::store::error::{StoreError, StoreResult};

/// Nearly all names are hashes in hex.
const FIRST_DIGITS: &str = "123456789abcdef";

/// Where a page starts.
pub enum Start {
    First,
    After(String),
    Token(String),
}

/// Hands each object whose key starts with `prefix` to `found`, once.
pub fn list(
    prefix: &str,
    fetch: impl Fn(&Start) -> StoreResult<Page> + Sync,
    mut found: impl FnMut(Object),
) -> StoreResult<()> {
    let first = fetch(&Start::First)?;
    let later = if is_worth_dividing(prefix, &first) { later_starts(prefix, &first, &fetch) } else { Vec::new() };
    if later.is_empty() {
        return follow(first, None, &fetch, |objects| objects.into_iter().for_each(&mut found));
    }
    let ends: Vec<Option<String>> = later.iter().map(|page| Some(page.contents[0].key.clone())).chain([None]).collect();
    std::thread::scope(|scope| {
        let (sender, pages) = crossbeam_channel::bounded(0);
        let mut strands = Vec::new();
        for (page, end) in std::iter::once(first).chain(later).zip(&ends) {
            let (sender, fetch) = (sender.clone(), &fetch);
            strands
                .push(scope.spawn(move || follow(page, end.as_deref(), fetch, |objects| drop(sender.send(objects)))));
        }
        drop(sender);
        pages.into_iter().flatten().for_each(found);
        strands.into_iter().try_for_each(parallel::join)
    })
}

/// Whether the first page is in order, which not every server's is, and has got through less than a quarter of the names.
fn is_worth_dividing(prefix: &str, first: &Page) -> bool {
    first.next_continuation_token.is_some()
        && first.contents.is_sorted_by_key(|object| &object.key)
        && first.contents.last().is_some_and(|last| last.key < format!("{prefix}4"))
}

/// The first page of each later strand; none is empty. If the server will not start one, the strand before does its work.
fn later_starts(prefix: &str, first: &Page, fetch: &(impl Fn(&Start) -> StoreResult<Page> + Sync)) -> Vec<Page> {
    let keys = FIRST_DIGITS.chars().map(|digit| format!("{prefix}{digit}"));
    let pages = parallel::map(FIRST_DIGITS.len(), keys, |key| Ok(fetch(&Start::After(key)).ok())).unwrap_or_default();
    let mut reached = first.contents.last().map(|object| object.key.clone());
    let mut starts = Vec::new();
    for page in pages.into_iter().flatten() {
        let first_key = page.contents.first().map(|object| object.key.clone());
        if first_key > reached {
            reached = first_key;
            starts.push(page);
        }
    }
    starts
}

/// From `page` on, up to the key `end` or else to the last.
fn follow(
    mut page: Page,
    end: Option<&str>,
    fetch: &impl Fn(&Start) -> StoreResult<Page>,
    mut found: impl FnMut(Vec<Object>),
) -> StoreResult<()> {
    let mut tokens = HashSet::new();
    loop {
        let len = page.contents.len();
        page.contents.retain(|object| end.is_none_or(|end| object.key.as_str() < end));
        let has_met_end = page.contents.len() < len;
        found(page.contents);
        match page.next_continuation_token {
            _ if has_met_end => return Ok(()),
            None if end.is_none() => return Ok(()),
            None => return Err(StoreError::lasting(Obstacle::Unreachable, "the listing was cut short; try again")),
            Some(token) if !tokens.insert(token.clone()) => {
                return Err(StoreError::other("the server's listing goes round in a circle"));
            }
            Some(token) => page = fetch(&Start::Token(token))?,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::format::Id;

    const PAGE_KEYS: usize = 50;

    fn keys() -> Vec<String> {
        let hashes = (0..2000u32).map(|n| format!("p/{}", Id::of(&n.to_le_bytes())));
        let mut keys: Vec<String> = hashes.chain(["p/7".into(), "p/~probe".into()]).collect();
        keys.sort();
        keys
    }

    fn page_at(keys: &[String], start: usize) -> Page {
        let end = keys.len().min(start + PAGE_KEYS);
        let object = |key| {
            format!(
                "<Contents><Key>{key}</Key><Size>1</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
            )
        };
        let more = end < keys.len();
        let token = if more { format!("<NextContinuationToken>{end}</NextContinuationToken>") } else { String::new() };
        let contents: String = keys[start..end].iter().map(object).collect();
        let body = format!("<ListBucketResult><IsTruncated>{more}</IsTruncated>{token}{contents}</ListBucketResult>");
        Page::parse(body.as_bytes()).unwrap()
    }

    /// `after` gives the position at which the server starts a strand. Also returns how many were asked for.
    fn listed(keys: &[String], after: impl Fn(&str) -> Option<usize> + Sync) -> (Vec<String>, usize) {
        let strands = AtomicUsize::new(0);
        let fetch = |start: &Start| match start {
            Start::First => Ok(page_at(keys, 0)),
            Start::Token(token) => Ok(page_at(keys, token.parse().unwrap())),
            Start::After(key) => {
                strands.fetch_add(1, Ordering::Relaxed);
                after(key).map(|at| page_at(keys, at)).ok_or(StoreError::other("not implemented"))
            }
        };
        let mut found = Vec::new();
        list("p/", fetch, |object| found.push(object.key)).unwrap();
        found.sort();
        (found, strands.into_inner())
    }

    #[test]
    fn every_key_comes_once_wherever_the_server_starts_the_strands() {
        let keys = keys();
        let right = |key: &str| keys.partition_point(|other| other.as_str() <= key);
        assert_eq!(listed(&keys, |key| Some(right(key))), (keys.clone(), 15));
        assert_eq!(listed(&keys, |_| None).0, keys);
        assert_eq!(listed(&keys, |_| Some(0)).0, keys);
        assert_eq!(listed(&keys, |key| Some(keys.len().min(right(key) + 300))).0, keys);
        assert_eq!(listed(&keys, |key| Some(keys.len() - right(key))).0, keys);
    }

    #[test]
    fn a_short_listing_and_one_in_no_order_are_not_divided() {
        let few: Vec<String> = keys().into_iter().step_by(20).collect();
        assert_eq!(listed(&few, |_| Some(0)), (few.clone(), 0));
        let mut shuffled = keys();
        shuffled.swap(0, 1500);
        assert_eq!(listed(&shuffled, |_| Some(0)), (keys(), 0));
    }

    #[test]
    fn a_strand_that_is_cut_short_fails_the_listing() {
        let keys = keys();
        let fetch = |start: &Start| match start {
            Start::First => Ok(page_at(&keys, 0)),
            Start::Token(token) if token == "50" => Ok(page_at(&keys[..60], 50)),
            Start::Token(token) => Ok(page_at(&keys, token.parse().unwrap())),
            Start::After(key) => Ok(page_at(&keys, keys.partition_point(|other| other <= key))),
        };
        assert!(list("p/", fetch, drop).is_err());
    }
}
