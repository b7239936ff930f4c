//! Visiting every blob that a snapshot refers to, with a way to skip what was seen before.

use anyhow::{Error, Result};

use super::Reader;
use super::files::is_loss;
use crate::chunker::Cut;
use crate::format::tree::{Entry, Kind, MAX_DEPTH, Piece, PieceList, Tree};
use crate::format::{Id, RawPath, damage};

/// What a blob is referred to as. The same bytes can be a file's chunk and a tree at once, so a
/// visitor that skips what it has seen must keep the roles apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Chunk { len: u64, cut: Cut },
    List,
    Tree,
}

impl Role {
    /// From 0 to 2.
    pub fn number(self) -> usize {
        match self {
            Role::Chunk { .. } => 0,
            Role::List => 1,
            Role::Tree => 2,
        }
    }
}

pub trait Visitor {
    /// Meets a blob. For a list or tree, the answer says whether to look inside.
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool>;

    /// A list or tree at `path` is lost.
    fn lost(&mut self, path: &RawPath, error: Error) -> Result<()> {
        Err(error.context(format!("cannot read what is saved of {path}")))
    }

    /// All inside a list or tree has been visited.
    fn closed(&mut self, _id: &Id, _role: Role) -> Result<()> {
        Ok(())
    }

    /// These two surround the blobs of each file and directory.
    fn enter(&mut self) {}
    fn leave(&mut self, _path: &RawPath, _is_dir: bool) -> Result<()> {
        Ok(())
    }
}

/// What the reference to a blob says of it.
enum Expected {
    Chunk { len: u64, cut: Cut },
    List { len: u64, depth: usize },
    Dir,
    Leaf { first: RawPath, next: Option<RawPath> },
}

impl Expected {
    fn role(&self) -> Role {
        match *self {
            Expected::Chunk { len, cut } => Role::Chunk { len, cut },
            Expected::List { .. } => Role::List,
            Expected::Dir | Expected::Leaf { .. } => Role::Tree,
        }
    }
}

enum Work {
    Enter(RawPath, Kind),
    Blob(Id, Expected),
    Close(Id, Role),
    Leave { parent_len: usize, is_dir: bool },
}

fn blobs_of(pieces: &[Piece], depth: usize) -> impl Iterator<Item = Work> {
    pieces.iter().rev().filter_map(move |piece| match *piece {
        Piece::Chunk { id, len, cut } => Some(Work::Blob(id, Expected::Chunk { len, cut })),
        Piece::List { id, len } => Some(Work::Blob(id, Expected::List { len, depth })),
        Piece::Hole { .. } => None,
    })
}

impl Reader<'_> {
    pub fn traverse(&self, root: &Entry, visitor: &mut impl Visitor) -> Result<()> {
        let (mut path, mut depth) = (RawPath::root(), 0);
        let mut stack = vec![Work::Enter(RawPath::default(), root.kind.clone())];
        while let Some(work) = stack.pop() {
            match work {
                Work::Enter(name, kind) => {
                    stack.push(Work::Leave { parent_len: path.0.len(), is_dir: matches!(kind, Kind::Dir { .. }) });
                    (path, depth) = (path.join(&name), depth + 1);
                    visitor.enter();
                    match kind {
                        Kind::Dir { tree, .. } => stack.push(Work::Blob(tree, Expected::Dir)),
                        Kind::File { content, .. } => stack.extend(blobs_of(&content, 1)),
                        _ => {}
                    }
                }
                Work::Blob(id, expected) => {
                    let role = expected.role();
                    if visitor.blob(&id, role)? && !matches!(role, Role::Chunk { .. }) {
                        self.repo.monitor().check_interrupt()?;
                        stack.push(Work::Close(id, role));
                        let too_deep = || Err(damage("directories are nested too deeply"));
                        match if depth > MAX_DEPTH + 2 {
                            too_deep()
                        } else {
                            self.push_contents(&id, expected, &mut stack)
                        } {
                            Err(error) if is_loss(&error) => visitor.lost(&path, error)?,
                            pushed => pushed?,
                        }
                    }
                }
                Work::Close(id, role) => visitor.closed(&id, role)?,
                Work::Leave { parent_len, is_dir } => {
                    visitor.leave(&path, is_dir)?;
                    path.0.truncate(parent_len);
                    depth -= 1;
                }
            }
        }
        Ok(())
    }

    fn push_contents(&self, id: &Id, expected: Expected, stack: &mut Vec<Work>) -> Result<()> {
        let tree = match expected {
            Expected::List { len, depth } => {
                stack.extend(blobs_of(&self.read_record::<PieceList>(id)?.into_pieces(len, depth)?, depth + 1));
                return Ok(());
            }
            Expected::Leaf { first, next } => {
                Tree::Leaf(self.read_record::<Tree>(id)?.into_leaf(&first, next.as_ref())?)
            }
            _ => self.read_record(id)?,
        };
        match tree {
            Tree::Leaf(entries) => {
                stack.extend(entries.into_iter().rev().map(|entry| Work::Enter(entry.name, entry.kind)))
            }
            Tree::Branch(leaves) => {
                let mut following = None;
                for (first, leaf) in leaves.into_iter().rev() {
                    let next = following.replace(first.clone());
                    stack.push(Work::Blob(leaf, Expected::Leaf { first, next }));
                }
            }
        }
        Ok(())
    }

    /// Whether every blob below `entry` is known, so that a new snapshot may rely on it.
    pub fn is_all_known(&self, entry: &Entry) -> Result<bool> {
        struct AllKnown<'a>(&'a Reader<'a>, bool);
        impl Visitor for AllKnown<'_> {
            fn blob(&mut self, id: &Id, _: Role) -> Result<bool> {
                self.1 = self.1 && self.0.index.is_known(id)?;
                Ok(self.1)
            }

            fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
                self.1 = false;
                Ok(())
            }
        }
        let mut visitor = AllKnown(self, true);
        self.traverse(entry, &mut visitor)?;
        Ok(visitor.1)
    }
}
