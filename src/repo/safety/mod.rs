//! Everything that could lose data: every removal, every overwrite, and the publishing of a snapshot.
//!
//! # The races
//!
//! Any number of hosts share a store that offers no transactions, and any process may be killed, or may sleep for
//! longer than its lock lasts, between any two of its steps.
//!
//! **A prune removes a pack that a new snapshot relies on.** A backup finds a chunk in a pack that no snapshot needs
//! yet, and does not store it again. A prune sees the same pack as unused. Locks keep the two apart (`lock`), but a
//! lock expires while its holder sleeps. So each side also writes first and looks second:
//!
//! - The prune leaves a notice that the pack is to go, and then looks for snapshots that are new to it. It
//!   removes the pack only if none of them needs it (`pack_removal`).
//! - The backup writes its snapshot, and then looks for notices and for packs that have gone. If it relied on one, it
//!   takes the snapshot back and stores the data again (`publish`).
//!
//! Whichever writes last sees what the other wrote, so a backup that reports success has lost nothing.
//!
//! **Two prunes each remove the copy that the other keeps.** A prune that wakes up late may still count on a
//! copy that the other has removed. So before it removes a pack, it checks that every pack it relies on is still
//! there, and that no notice names one (`pack_removal`).
//!
//! **A notice is withdrawn as another process leaves one like it.** Each notice has a name of its own, and a prune
//! lists the notices before it works out which are outdated (`notices`).
//!
//! **Two processes each remove the other's key.** Removing a key takes the exclusive lock, and the key that is to
//! remain is read just before (`keys`).
//!
//! **A repair sets a file aside after its lock has passed to another.** It confirms the lock before each step that
//! takes the file from its place (`mending`).
//!
//! # What this assumes of a store
//!
//! A write is whole or absent, and durable once it returns. A listing or a read shows every write and removal that
//! returned before it began. A file that a listing lacks is taken to be gone.
//!
//! # What is not guarded
//!
//! Keys, the config and mended files have no second look. A process that sleeps past its lock just before it
//! removes or writes one of those, or two that create a repository in one place at once, can undo each other's work.
//! So can two commands that each remove a snapshot, such as `tag` and `forget`, since both take only a shared lock.
//!
//! A backup that has slept past its lock can be killed before its second look, or be denied the removal of its
//! snapshot. That snapshot then lacks the pruned data, until a later backup stores it again.

mod guard;
mod keys;
mod lock;
mod mending;
mod notices;
mod pack_removal;
mod publish;

pub use guard::Safety;
pub(super) use keys::Vacancy;
pub use lock::{Lock, LockKind};
pub use pack_removal::PackRemover;
