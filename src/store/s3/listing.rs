//! Going through the pages of a listing. Each page needs a token from the one before, so a long listing may be divided into
//! **strands** that run side by side, one for each first digit of a name.
//!
//! A strand goes on until it meets the first key of another. So if the server lists in order, they leave no gap, wherever it
//! has chosen to start them. One that is cut short ends at another key than the last strand does. If the keys turn out not to come in
//! order, all are listed again in one strand. But no strand may happen to see the disorder, and keys are then missed.

use std::collections::HashSet;

use super::replies::{Object, Page};
use crate::error::Obstacle;
use crate::format::Id;
use crate::parallel;
use crate::store::error::{StoreError, StoreResult};

/// Nearly all names are hashes in hex.
const FIRST_DIGITS: &str = "123456789abcdef";

#[derive(Clone, Copy, PartialEq)]
pub enum Strands {
    One,
    /// If the listing is long.
    Many,
}

/// Where a page starts.
pub enum Start {
    First,
    After(String),
    Token(String),
}

/// Hands each object whose key starts with `prefix` to `found`, once.
pub fn list(
    prefix: &str,
    strands: Strands,
    fetch: impl Fn(&Start) -> StoreResult<Page> + Sync,
    mut found: impl FnMut(Object),
) -> StoreResult<()> {
    let first = fetch(&Start::First)?;
    let is_divided = strands == Strands::Many && is_worth_dividing(prefix, &first);
    let start_pages = if is_divided { later_start_pages(prefix, &fetch) } else { Vec::new() };
    if start_pages.is_empty() {
        return follow_to_the_end(first, &fetch, found);
    }
    // If the first key of a strand is removed meanwhile, the one before it lists its keys a second time.
    let mut seen = HashSet::new();
    let mut found_once = |object: Object| {
        if seen.insert(Id::of(object.key.as_bytes())) {
            found(object);
        }
    };
    let ends = follow_side_by_side(std::iter::once(first).chain(start_pages).collect(), &fetch, &mut found_once)?;
    if ends.contains(&End::OutOfOrder) {
        return follow_to_the_end(fetch(&Start::First)?, &fetch, found_once);
    }
    if ends.iter().filter(|end| **end != End::MetAnother).count() != 1 {
        return Err(StoreError::lasting(Obstacle::Unreachable, "the listing was cut short; try again"));
    }
    Ok(())
}

fn follow_to_the_end(
    first: Page,
    fetch: &impl Fn(&Start) -> StoreResult<Page>,
    mut found: impl FnMut(Object),
) -> StoreResult<()> {
    follow(first, &HashSet::new(), fetch, |objects| objects.into_iter().for_each(&mut found)).map(drop)
}

fn follow_side_by_side(
    mut start_pages: Vec<Page>,
    fetch: &(impl Fn(&Start) -> StoreResult<Page> + Sync),
    found: impl FnMut(Object),
) -> StoreResult<HashSet<End>> {
    let mut first_keys = HashSet::new();
    start_pages.retain(|page| page.contents.first().is_some_and(|object| first_keys.insert(object.key.clone())));
    std::thread::scope(|scope| {
        let (sender, pages) = crossbeam_channel::bounded(0);
        let mut strands = Vec::new();
        for page in start_pages {
            let mut stops = first_keys.clone();
            stops.remove(&page.contents[0].key);
            let sender = sender.clone();
            strands.push(scope.spawn(move || follow(page, &stops, fetch, |objects| drop(sender.send(objects)))));
        }
        drop(sender);
        pages.into_iter().flatten().for_each(found);
        strands.into_iter().map(parallel::join).collect()
    })
}

/// Whether the first page has got through less than a quarter of the names. Not every server lists them in order.
fn is_worth_dividing(prefix: &str, first: &Page) -> bool {
    first.next_continuation_token.is_some()
        && first.contents.is_sorted_by_key(|object| &object.key)
        && first.contents.last().is_some_and(|last| last.key < format!("{prefix}4"))
}

/// If the server will not start a strand, the one before it does its work.
fn later_start_pages(prefix: &str, fetch: &(impl Fn(&Start) -> StoreResult<Page> + Sync)) -> Vec<Page> {
    let keys = FIRST_DIGITS.chars().map(|digit| format!("{prefix}{digit}"));
    let pages = parallel::map(FIRST_DIGITS.len(), keys, |key| Ok(fetch(&Start::After(key)).ok()));
    pages.unwrap_or_default().into_iter().flatten().collect()
}

#[derive(PartialEq, Eq, Hash)]
enum End {
    MetAnother,
    /// The server had no more after this key.
    After(Option<String>),
    /// Some key came after a greater one.
    OutOfOrder,
}

/// From `page` on, up to any of the `stops` or else to the last key.
fn follow(
    mut page: Page,
    stops: &HashSet<String>,
    fetch: &impl Fn(&Start) -> StoreResult<Page>,
    mut found: impl FnMut(Vec<Object>),
) -> StoreResult<End> {
    let mut tokens = HashSet::new();
    let mut last_key = None;
    let mut is_in_order = true;
    loop {
        is_in_order &= last_key.iter().chain(page.contents.iter().map(|object| &object.key)).is_sorted();
        let unless_out_of_order = |end| if is_in_order { end } else { End::OutOfOrder };
        if let Some(stop) = page.contents.iter().position(|object| stops.contains(&object.key)) {
            page.contents.truncate(stop);
            found(page.contents);
            return Ok(unless_out_of_order(End::MetAnother));
        }
        last_key = page.contents.last().map(|object| object.key.clone()).or(last_key);
        found(page.contents);
        let Some(token) = page.next_continuation_token else { return Ok(unless_out_of_order(End::After(last_key))) };
        if !tokens.insert(token.clone()) {
            return Err(StoreError::other("the server's listing goes round in a circle"));
        }
        page = fetch(&Start::Token(token))?;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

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
        list("p/", Strands::Many, fetch, |object| found.push(object.key)).unwrap();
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
    fn nothing_is_missed_where_only_the_first_page_is_in_order() {
        let mut shuffled = keys();
        shuffled[PAGE_KEYS..].sort_by_key(|key| Id::of(key.as_bytes()));
        let after = |start: &str| shuffled.iter().position(|key| key.starts_with(start));
        assert_eq!(listed(&shuffled, after), (keys(), 15));
    }

    #[test]
    fn nothing_is_missed_where_the_server_lists_one_sorted_shard_after_another() {
        let (mut sharded, second): (Vec<_>, Vec<_>) =
            keys().into_iter().partition(|key| key.ends_with(char::is_numeric));
        sharded.extend(second);
        let page = |after: &str, start: usize| {
            let later: Vec<String> = sharded.iter().filter(|key| key.as_str() > after).cloned().collect();
            let mut page = page_at(&later, start);
            page.next_continuation_token = page.next_continuation_token.map(|start| format!("{after} {start}"));
            Ok(page)
        };
        let fetch = |start: &Start| match start {
            Start::First => page("", 0),
            Start::After(key) => page(key, 0),
            Start::Token(token) => {
                let (after, start) = token.split_once(' ').unwrap();
                page(after, start.parse().unwrap())
            }
        };
        let mut found = Vec::new();
        list("p/", Strands::Many, fetch, |object| found.push(object.key)).unwrap();
        found.sort();
        assert_eq!(found, keys());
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
        assert!(list("p/", Strands::Many, fetch, drop).is_err());
    }
}
