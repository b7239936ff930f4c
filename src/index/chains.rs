//! Following a delta down to full copies. This is the one place that says which copies a delta can be read from: for
//! each base, one of lesser depth. So no chain is a cycle, and none is deeper than the limit, whatever is stored.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{BlobCopy, CopyKey, View};
use crate::format::Id;
use crate::format::limits::MAX_CHAIN_DEPTH;

/// A copy and all that it rests on. Each link comes after its bases, so the copy itself is the last.
pub struct Chain {
    pub links: Vec<Link>,
}

pub struct Link {
    pub copy: BlobCopy,
    /// The positions of its bases among the links.
    pub bases: Vec<usize>,
}

/// Why a copy has no chain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Break {
    /// This base has no copy that may be used.
    Lacks(Id),
    /// This delta is deeper than the limit, or no deeper than every copy of one of its bases.
    WrongDepth(Id),
}

impl Chain {
    /// The copy whose chain this is.
    pub fn top(&self) -> &BlobCopy {
        &self.links[self.links.len() - 1].copy
    }

    /// The chain of each of the top's bases.
    pub fn of_bases(&self) -> Vec<Chain> {
        let chain_at = |&position| {
            let mut chain = Chain { links: Vec::new() };
            self.copy_link(position, &mut chain, &mut HashMap::new());
            chain
        };
        self.links[self.links.len() - 1].bases.iter().map(chain_at).collect()
    }

    /// Adds a link to `other` after its bases, and returns its position there. `copied` has those of earlier calls.
    fn copy_link(&self, position: usize, other: &mut Chain, copied: &mut HashMap<usize, usize>) -> usize {
        if let Some(&new_position) = copied.get(&position) {
            return new_position;
        }
        let link = &self.links[position];
        let bases = link.bases.iter().map(|&base| self.copy_link(base, other, copied)).collect();
        copied.insert(position, other.links.len());
        other.links.push(Link { copy: link.copy.clone(), bases });
        other.links.len() - 1
    }

    /// The copy itself, its first base, the first base of that, and so on to a full copy.
    pub fn spine(&self) -> impl Iterator<Item = &BlobCopy> {
        let first_base = |link: &&Link| link.bases.first().map(|&base| &self.links[base]);
        std::iter::successors(self.links.last(), first_base).map(|link| &link.copy)
    }

    /// The full copy that most of the bytes come from. Bases are followed in order, so it is the first link.
    pub fn root(&self) -> &BlobCopy {
        &self.links[0].copy
    }

    pub fn copies(&self) -> impl Iterator<Item = &BlobCopy> {
        self.links.iter().map(|link| &link.copy)
    }
}

impl View<'_> {
    /// The chain of `copy` through the best copies that `may_use` allows. That is not asked of `copy` itself.
    pub fn chain(&self, copy: &BlobCopy, may_use: impl Fn(&BlobCopy) -> bool) -> Result<Result<Chain, Break>> {
        let mut search =
            Search { index: self, may_use, links: Vec::new(), positions: HashMap::new(), broken: HashMap::new() };
        let found = search.add(copy.clone())?;
        Ok(found.map(|_| Chain { links: search.links }))
    }

    /// The chain that a read tries first. `None` if there is none.
    pub fn best_chain(&self, copy: &BlobCopy) -> Result<Option<Chain>> {
        Ok(self.chain(copy, |_| true)?.ok())
    }

    /// `None` unless new data may rely on every link.
    pub fn reliable_chain(&self, copy: &BlobCopy) -> Result<Option<Chain>> {
        if copy.usable { Ok(self.chain(copy, |base| base.usable)?.ok()) } else { Ok(None) }
    }

    /// That of the first of `copies` that has one.
    pub fn first_reliable_chain(&self, copies: &[BlobCopy]) -> Result<Option<Chain>> {
        for copy in copies {
            if let Some(chain) = self.reliable_chain(copy)? {
                return Ok(Some(chain));
            }
        }
        Ok(None)
    }

    /// These copies, and every copy that any chain of theirs could go through.
    pub fn with_all_below(&self, mut copies: Vec<BlobCopy>) -> Result<Vec<BlobCopy>> {
        let mut seen: HashSet<CopyKey> = copies.iter().map(|copy| copy.key).collect();
        let mut all = Vec::new();
        while let Some(copy) = copies.pop() {
            for base in &copy.bases {
                copies
                    .extend(self.copies_below(base, copy.rung.depth)?.into_iter().filter(|base| seen.insert(base.key)));
            }
            all.push(copy);
        }
        Ok(all)
    }

    /// Whether a new snapshot may refer to this blob without storing it.
    pub fn is_known(&self, id: &Id) -> Result<bool> {
        Ok(self.first_reliable(&self.copies(id)?)?.is_some())
    }

    /// The first of `copies` that makes its blob known.
    pub fn first_reliable<'c>(&self, copies: &'c [BlobCopy]) -> Result<Option<&'c BlobCopy>> {
        for copy in copies {
            if copy.usable && (copy.is_full() || self.reliable_chain(copy)?.is_some()) {
                return Ok(Some(copy));
            }
        }
        Ok(None)
    }
}

struct Search<'a, F> {
    index: &'a View<'a>,
    may_use: F,
    links: Vec<Link>,
    /// Where each blob was last added. That link may have been taken back since.
    positions: HashMap<Id, usize>,
    /// Without this, a broken chain whose links have two copies each would be tried in every combination.
    broken: HashMap<CopyKey, Break>,
}

impl<F: Fn(&BlobCopy) -> bool> Search<'_, F> {
    /// Adds a copy after its bases, and returns its position.
    fn add(&mut self, copy: BlobCopy) -> Result<Result<usize, Break>> {
        if copy.rung.depth > MAX_CHAIN_DEPTH {
            return Ok(Err(Break::WrongDepth(copy.id)));
        }
        let links_before = self.links.len();
        let mut bases = Vec::new();
        for base in &copy.bases {
            match self.add_base(base, &copy)? {
                Ok(position) => bases.push(position),
                Err(why) => {
                    self.links.truncate(links_before);
                    self.broken.insert(copy.key, why);
                    return Ok(Err(why));
                }
            }
        }
        self.positions.insert(copy.id, self.links.len());
        self.links.push(Link { copy, bases });
        Ok(Ok(self.links.len() - 1))
    }

    fn add_base(&mut self, id: &Id, delta: &BlobCopy) -> Result<Result<usize, Break>> {
        let is_below = |copy: &BlobCopy| copy.rung.depth < delta.rung.depth;
        if let Some(&position) = self.positions.get(id)
            && self.links.get(position).is_some_and(|link| link.copy.id == *id && is_below(&link.copy))
        {
            return Ok(Ok(position));
        }
        let mut copies = self.index.copies(id)?;
        if !copies.is_empty() && !copies.iter().any(is_below) {
            return Ok(Err(Break::WrongDepth(delta.id)));
        }
        copies.retain(|copy| is_below(copy) && (self.may_use)(copy));
        let mut first_break = None;
        for copy in copies {
            let found = match self.broken.get(&copy.key) {
                Some(&why) => Err(why),
                None => self.add(copy)?,
            };
            match found {
                Ok(position) => return Ok(Ok(position)),
                Err(why) => first_break = first_break.or(Some(why)),
            }
        }
        Ok(Err(first_break.unwrap_or(Break::Lacks(*id))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::block::BlobInfo;
    use crate::index::examples::{Example, at_depth, delta, full, id, pack};

    fn link(name: &str, depth: u8, bases: &[&str]) -> BlobInfo {
        at_depth(depth, delta(name, 9, 9, bases))
    }

    fn chain_of(example: &Example, blob: &str) -> Result<Vec<Id>, Break> {
        let chain = example.index.view().unwrap().chain(&example.best_copy(blob), |base| base.usable).unwrap()?;
        Ok(chain.copies().map(|copy| copy.id).collect())
    }

    /// Blobs 0 to `top`, each a delta from the one before.
    fn ladder(top: u8) -> Vec<BlobInfo> {
        let links = (1..=top).map(|n| link(&n.to_string(), n, &[&(n - 1).to_string()]));
        std::iter::once(full("0", 9)).chain(links).collect()
    }

    #[test]
    fn a_chain_has_each_link_once_and_after_its_bases() {
        let blobs = [full("a", 9), link("b", 1, &["a"]), link("c", 1, &["a"]), link("d", 5, &["c", "b"])];
        assert_eq!(chain_of(&Example::of([pack("p", &blobs)]), "d"), Ok(["a", "c", "b", "d"].map(id).into()));
    }

    #[test]
    fn a_blob_is_known_only_while_every_link_is_usable() {
        for noticed in 0..4 {
            let packs = ladder(3).into_iter().zip(0..).map(|(blob, n)| pack(&format!("pack {n}"), &[blob]));
            let example = Example::of(packs.collect::<Vec<_>>());
            example.leave_notice(&format!("pack {noticed}"));
            let is_known = |n: usize| example.index.view().unwrap().is_known(&id(&n.to_string())).unwrap();
            assert_eq!([0, 1, 2, 3].map(is_known), [0, 1, 2, 3].map(|n| n < noticed));
        }
    }

    #[test]
    fn a_cycle_and_a_chain_past_the_limit_are_no_chains() {
        let cycle = Example::of([pack("p", &[link("a", 2, &["b"]), link("b", 1, &["a"]), link("c", 1, &["c"])])]);
        assert_eq!(
            ["a", "c"].map(|blob| chain_of(&cycle, blob)),
            ["b", "c"].map(|blob| Err(Break::WrongDepth(id(blob))))
        );
        let long = Example::of([pack("p", &ladder(33))]);
        assert_eq!(chain_of(&long, "32").map(|links| links.len()), Ok(33));
        assert_eq!(chain_of(&long, "33"), Err(Break::WrongDepth(id("33"))));
    }

    #[test]
    fn a_link_whose_own_base_is_gone_gives_way_to_another_copy() {
        let old = pack("old", &[full("kept", 9), link("b", 1, &["kept", "gone"])]);
        let example = Example::of([old, pack("new", &[full("a", 9), link("b", 2, &["a"]), link("c", 3, &["b"])])]);
        assert_eq!(chain_of(&example, "c"), Ok(["a", "b", "c"].map(id).into()));
    }

    #[test]
    fn a_broken_chain_of_doubled_links_is_not_tried_in_every_combination() {
        let example = Example::of(["one", "other"].map(|name| pack(name, &ladder(32)[1..])));
        assert_eq!(chain_of(&example, "32"), Err(Break::Lacks(id("0"))));
    }
}
