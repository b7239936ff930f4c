//! Reading a borg repository through the user's own `borg`, 1.2 or 1.4.
//!
//! Its tar files lack xattrs, ACLs and nanoseconds. So each archive's **items**, which are borg's own records of its
//! entries, come from `borg debug dump-archive-items`. `borg export-tar` gives only the content of those files that are
//! needed. A tar file names each one, so no content can pass for another's.

mod archives;
mod contents;
mod items;
mod program;
mod roots;
mod values;

pub use archives::Archive;
#[cfg(any(test, fuzzing))]
pub use items::parse_items;
pub use items::{Body, Item};
pub use program::Borg;
pub use roots::{Doubt, Roots, WorkingDirs};
