//! What a client may ask for.

use crate::error::Obstacle;
use crate::format::notice::{self, Reason};
use crate::format::{Id, escaped, parity};
use crate::repo::safety::belongs_to_shared_lock;
use crate::repo::storage::names::{ALARMS, LOCKS, NOTICES, RECEIPTS, REPORTS, pack_id, snapshot_id};
use crate::repo::storage::parse_report_name;
use crate::store::protocol::Request;
use crate::store::{StoreError, StoreResult};
use crate::units::Size;

const MAX_NAME_PARTS: usize = 3;
const MAX_PART_BYTES: usize = 255;
const MAX_NEW_DIRS: usize = 64;

/// What a file is, by its name.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A pack or a snapshot, whose name is the hash of its bytes.
    Hashed(Id),
    /// The receipt of this snapshot.
    Receipt(Id),
    DamageNotice,
    /// The report of a run or a check, or an alarm of format 1.
    Report,
    /// A shared lock, or the mark of when one was taken.
    SharedLock,
    Other,
}

impl Role {
    pub fn of(name: &str) -> Role {
        if let Some(id) = pack_id(name).or_else(|| snapshot_id(name)) {
            return Role::Hashed(id);
        }
        match name.split('/').collect::<Vec<_>>()[..] {
            [RECEIPTS, id] => Id::from_hex(id).map_or(Role::Other, Role::Receipt),
            [NOTICES, name] if Reason::Damaged.is_given_in(name) && notice::subject_of(name).is_some() => {
                Role::DamageNotice
            }
            [REPORTS, name] if parse_report_name(name).is_some() => Role::Report,
            [ALARMS, origin] if Id::from_hex(origin).is_some() => Role::Report,
            // Whoever could hide a prune's lock and put it back could make two prunes run at once.
            [LOCKS, name] if belongs_to_shared_lock(name) => Role::SharedLock,
            _ => Role::Other,
        }
    }
}

/// What holds for every client: it stays inside the directory, and within the limits.
pub fn check_limits(request: &Request) -> StoreResult<()> {
    match request {
        Request::Prepare { dirs } if dirs.len() > MAX_NEW_DIRS => Err(denied("those are too many directories")),
        Request::Prepare { dirs } => dirs.iter().try_for_each(|dir| check_name(dir)),
        Request::Put { len, .. } if *len > parity::MAX_FILE_BYTES as u64 => {
            Err(denied(format!("a file may have at most {}", Size(parity::MAX_FILE_BYTES as u64))))
        }
        Request::HasDir { dir } | Request::List { dir } => check_name(dir),
        Request::Read { name, .. } | Request::Put { name, .. } | Request::Remove { name } => check_name(name),
        Request::Rename { from, to } => check_name(from).and_then(|()| check_name(to)),
    }
}

/// No part starts with a dot, which rules out `..`, and also `.ssh` if a home directory is served.
fn check_name(name: &str) -> StoreResult<()> {
    let is_valid = |part: &str| {
        (1..=MAX_PART_BYTES).contains(&part.len()) && !part.starts_with('.') && !part.contains(char::is_control)
    };
    if name.split('/').count() <= MAX_NAME_PARTS && name.split('/').all(is_valid) {
        return Ok(());
    }
    let start: String = name.chars().take(MAX_PART_BYTES).collect();
    Err(denied(format!("\"{}\" is not the name of a file in a repository", escaped(start))))
}

/// What holds with `--append-only`: a client may do what saving and restoring take, and nothing more.
pub fn check_append_only(request: &Request) -> StoreResult<()> {
    let refused = match request {
        Request::HasDir { .. } | Request::List { .. } | Request::Read { .. } => return Ok(()),
        Request::Prepare { .. } => "create a repository",
        Request::Rename { .. } => "move a file",
        Request::Remove { name } if Role::of(name) == Role::SharedLock => return Ok(()),
        Request::Remove { .. } => "remove anything but a shared lock",
        Request::Put { name, len, replace } => match Role::of(name) {
            Role::Other => "add anything but packs, snapshots, receipts, reports, shared locks and damage notices",
            Role::SharedLock | Role::Receipt(_) | Role::DamageNotice if *len > 0 => {
                "put bytes into a file that must be empty"
            }
            // A lock is renewed by writing it again.
            Role::SharedLock => return Ok(()),
            _ if *replace => "replace a file",
            _ => return Ok(()),
        },
    };
    Err(denied(format!("this key is append-only, and may not {refused}; do that on the server, or with another key")))
}

pub fn denied(why: impl Into<String>) -> StoreError {
    StoreError::lasting(Obstacle::Denied, why)
}
