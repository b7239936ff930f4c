//! Visiting every blob that a snapshot refers to, with a way to skip what was seen before.

use anyhow::{Error, Result};

use super::source::{BlobSource, nested_too_deeply, read_leaf, read_list, read_tree, read_unpacked};
use crate::chunker::Cut;
use crate::error::is_loss;
use crate::format::tree::{Entry, Kind, MAX_DEPTH, Piece, Tree};
use crate::format::unpacked::Unpacked;
use crate::format::{Id, RawPath};

/// What a blob is referred to as. The same bytes can be a file's chunk and a tree at once, so a
/// visitor that skips what it has seen must keep the roles apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Chunk {
        len: u64,
        cut: Cut,
    },
    List,
    Tree,
    /// The record of an unpacked file of this length.
    Unpacked {
        len: u64,
    },
}

impl Role {
    /// From 0 to 3.
    pub fn number(self) -> usize {
        match self {
            Role::Chunk { .. } => 0,
            Role::List => 1,
            Role::Tree => 2,
            Role::Unpacked { .. } => 3,
        }
    }
}

pub trait Visitor {
    /// Meets a blob. For any but a chunk, the answer says whether to look inside.
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool>;

    /// The record that was just met has been read. Its blobs follow.
    fn unpacked(&mut self, _record: &Unpacked) {}

    /// A blob at `path` that refers to others is lost.
    fn lost(&mut self, path: &RawPath, error: Error) -> Result<()> {
        Err(error.context(format!("cannot read what is saved of {path}")))
    }

    /// All that a blob refers to has been visited.
    fn closed(&mut self, _id: &Id, _role: Role) -> Result<()> {
        Ok(())
    }

    /// These two surround the blobs of each file and directory.
    fn enter(&mut self) {}
    fn leave(&mut self, _path: &RawPath, _is_dir: bool) -> Result<()> {
        Ok(())
    }
}

/// A blob that holds references, and what the reference to it says of it.
enum Container {
    List { len: u64, depth: usize },
    Unpacked { len: u64 },
    Dir,
    Leaf { first: RawPath, next: Option<RawPath> },
}

impl Container {
    fn role(&self) -> Role {
        match self {
            Container::List { .. } => Role::List,
            Container::Unpacked { len } => Role::Unpacked { len: *len },
            Container::Dir | Container::Leaf { .. } => Role::Tree,
        }
    }
}

enum Work {
    Enter(RawPath, Kind),
    Chunk(Id, Role),
    Open(Id, Container),
    Close(Id, Role),
    Leave { parent_len: usize, is_dir: bool },
}

/// Hands `visitor` every blob at and below `root`, depth first and in order.
pub fn traverse(blobs: &dyn BlobSource, root: &Entry, visitor: &mut impl Visitor) -> Result<()> {
    let stack = vec![Work::Enter(RawPath::default(), root.kind.clone())];
    let mut traversal = Traversal { blobs, visitor, stack, path: RawPath::root(), depth: 0 };
    while let Some(work) = traversal.stack.pop() {
        traversal.step(work)?;
    }
    Ok(())
}

/// It has a stack of its own, since trees can be deeper than a thread's. So work is pushed in reverse order.
struct Traversal<'a, V> {
    blobs: &'a dyn BlobSource,
    visitor: &'a mut V,
    stack: Vec<Work>,
    /// The file or directory being visited, and how many entries lead to it, itself included.
    path: RawPath,
    depth: usize,
}

impl<V: Visitor> Traversal<'_, V> {
    fn step(&mut self, work: Work) -> Result<()> {
        match work {
            Work::Enter(name, kind) => self.enter(&name, kind),
            Work::Chunk(id, role) => {
                self.visitor.blob(&id, role)?;
            }
            Work::Open(id, container) => self.open(id, container)?,
            Work::Close(id, role) => self.visitor.closed(&id, role)?,
            Work::Leave { parent_len, is_dir } => {
                self.visitor.leave(&self.path, is_dir)?;
                self.path.0.truncate(parent_len);
                self.depth -= 1;
            }
        }
        Ok(())
    }

    fn enter(&mut self, name: &RawPath, kind: Kind) {
        self.stack.push(Work::Leave { parent_len: self.path.0.len(), is_dir: matches!(kind, Kind::Dir { .. }) });
        self.path = self.path.join(name);
        self.depth += 1;
        self.visitor.enter();
        match kind {
            Kind::Dir { tree, .. } => self.stack.push(Work::Open(tree, Container::Dir)),
            Kind::File { content, .. } => self.push_pieces(&content, 1),
            Kind::Symlink { .. } | Kind::Fifo | Kind::CharDevice { .. } | Kind::BlockDevice { .. } => {}
        }
    }

    fn open(&mut self, id: Id, container: Container) -> Result<()> {
        let role = container.role();
        if !self.visitor.blob(&id, role)? {
            return Ok(());
        }
        self.blobs.check_interrupt()?;
        self.stack.push(Work::Close(id, role));
        match self.push_contents(&id, container) {
            Err(error) if is_loss(&error) => self.visitor.lost(&self.path, error),
            pushed => pushed,
        }
    }

    fn push_contents(&mut self, id: &Id, container: Container) -> Result<()> {
        // The root, and a file in the deepest directory, come on top of the limit.
        if self.depth > MAX_DEPTH + 2 {
            return Err(nested_too_deeply(id));
        }
        match container {
            Container::List { len, depth } => self.push_pieces(&read_list(self.blobs, id, len, depth)?, depth + 1),
            Container::Unpacked { len } => self.push_unpacked(&read_unpacked(self.blobs, id, len)?),
            Container::Leaf { first, next } => self.push_entries(read_leaf(self.blobs, id, &first, next.as_ref())?),
            Container::Dir => match read_tree(self.blobs, id)? {
                Tree::Leaf(entries) => self.push_entries(entries),
                Tree::Branch(leaves) => self.push_leaves(leaves),
            },
        }
        Ok(())
    }

    fn push_pieces(&mut self, pieces: &[Piece], depth: usize) {
        for piece in pieces.iter().rev() {
            match *piece {
                Piece::Chunk { id, len, cut } => self.stack.push(Work::Chunk(id, Role::Chunk { len, cut })),
                Piece::List { id, len } => self.stack.push(Work::Open(id, Container::List { len, depth })),
                Piece::Unpacked { id, len } => self.stack.push(Work::Open(id, Container::Unpacked { len })),
                Piece::Hole { .. } => {}
            }
        }
    }

    fn push_unpacked(&mut self, record: &Unpacked) {
        self.visitor.unpacked(record);
        for layer in &record.layers {
            self.push_pieces(&layer.recipes, 1);
        }
        self.push_pieces(&record.text, 1);
    }

    fn push_entries(&mut self, entries: Vec<Entry>) {
        self.stack.extend(entries.into_iter().rev().map(|entry| Work::Enter(entry.name, entry.kind)));
    }

    fn push_leaves(&mut self, leaves: Vec<(RawPath, Id)>) {
        let mut first_of_next = None;
        for (first, leaf) in leaves.into_iter().rev() {
            let next = first_of_next.replace(first.clone());
            self.stack.push(Work::Open(leaf, Container::Leaf { first, next }));
        }
    }
}
