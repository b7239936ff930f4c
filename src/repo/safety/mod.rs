//! Everything that could lose data: every removal, every overwrite, and the publishing of a snapshot.
//!
//! Any number of hosts share a store that offers no transactions. Any process may be killed, or may sleep for longer
//! than its lock lasts, between any two of its steps. And a store may leave a file out of an answer. Two rules keep the
//! data safe all the same; `docs/deleting.md` gives the whole argument, and what it assumes of a store.
//!
//! **Absence is no reason to remove anything.** A listing counts only with `proof` that it is whole, and a snapshot
//! counts as forgotten only if a file says so (`forgotten`).
//!
//! **Write first, look second.** A `lock` only saves work. Each side of a race leaves a mark and then looks for the
//! other's, so at least one of them sees the other:
//!
//! | race | guarded in |
//! |---|---|
//! | A prune removes a pack that a new snapshot relies on. | `pack_removal`, `retirement`, `notices`, `publish` |
//! | Two prunes each remove the copy that the other keeps. | `pack_removal` |
//! | Two commands each remove the snapshot that the other keeps. | `snapshot_removal` |
//! | Two commands each remove the key that the other keeps. | `keys` |
//! | A repair writes back what was removed meanwhile. | `mending` |
//! | Two commands create a repository in one place, or one changes it during an upgrade. | `config` |
//! | A notice is withdrawn as another process leaves one like it. | `notices` |

mod config;
mod forgotten;
mod guard;
mod keys;
mod lock;
mod lock_file;
mod lock_names;
mod losses;
mod mending;
mod notices;
mod pack_removal;
mod proof;
mod publish;
mod reports;
mod retirement;
mod snapshot_removal;

pub(super) use config::Vacancy;
pub use guard::Safety;
pub use lock::Lock;
pub use lock_names::{LockKind, belongs_to_shared_lock};
#[cfg(any(fuzzing, test))]
pub use lock_names::{judge as judge_lock, parse_start_mark};
pub use losses::Acknowledged;
pub use pack_removal::{Fates, PackRemover};
pub use publish::{Candidate, Upkeep};
pub use retirement::Retirement;
pub use snapshot_removal::{Contested, Originals, Successor};
