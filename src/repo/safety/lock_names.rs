//! What the name of a file in `locks/` says, and what another process's lock means for ours.

use std::time::Duration;

use crate::fs::system;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockKind {
    /// For adding, forgetting and reading.
    Shared,
    /// For a prune that runs beside shared locks, and beside no other.
    Maintenance,
    /// For removing packs at once, for removing keys, and for repairing.
    Exclusive,
}

impl LockKind {
    pub(super) fn word(self) -> &'static str {
        match self {
            LockKind::Shared => "shared",
            LockKind::Maintenance => "maintenance",
            LockKind::Exclusive => "exclusive",
        }
    }

    /// A lock of a kind that this build does not know goes with none.
    fn goes_with(self, other_word: &str) -> bool {
        match self {
            LockKind::Shared => [LockKind::Shared.word(), LockKind::Maintenance.word()].contains(&other_word),
            LockKind::Maintenance => other_word == LockKind::Shared.word(),
            LockKind::Exclusive => false,
        }
    }
}

const START: &str = "start";

/// Refreshing a lock changes its time. So before that, its holder leaves a start mark, whose name keeps the first time.
pub fn start_mark_name(nonce: &str, start_seconds: i64) -> String {
    format!("{START}-{nonce}-{start_seconds}")
}

/// The nonce of the lock that a start mark is for, and when that lock was taken.
pub fn parse_start_mark(name: &str) -> Option<(&str, i64)> {
    let [START, nonce, seconds] = name.split('-').collect::<Vec<_>>()[..] else { return None };
    Some((nonce, seconds.parse().ok()?))
}

/// Whether this is the name of a shared lock, or of a start mark. Only a well-formed one is ever cleared away.
pub fn belongs_to_shared_lock(name: &str) -> bool {
    let is_shared = name.split('-').next() == Some(LockKind::Shared.word());
    (is_shared && nonce_of(name).is_some()) || parse_start_mark(name).is_some()
}

/// `None` for a file that is no lock.
pub fn nonce_of(name: &str) -> Option<&str> {
    let [_kind, _host, _process, nonce] = name.split('-').collect::<Vec<_>>()[..] else { return None };
    Some(nonce)
}

/// What another process's lock means for ours.
#[derive(Debug, PartialEq)]
pub enum Other {
    Harmless,
    /// It has expired, or its process has ended.
    Dead,
    /// With a description of who holds it.
    InTheWay(String),
}

pub fn has_expired(written_seconds: i64, now_seconds: i64, life: Duration) -> bool {
    now_seconds.saturating_sub(written_seconds) > life.as_secs() as i64
}

pub fn judge(name: &str, is_expired: bool, own_kind: LockKind, own_host: &str) -> Other {
    let [kind, host, process, _nonce] = name.split('-').collect::<Vec<_>>()[..] else { return Other::Harmless };
    if is_expired || (host == own_host && !system::is_running(process)) {
        return Other::Dead;
    }
    if own_kind.goes_with(kind) {
        return Other::Harmless;
    }
    let pid = process.split('.').next().unwrap_or_default().escape_debug();
    let which = if host == own_host { "this" } else { "another" };
    Other::InTheWay(format!("process {pid} on {which} host"))
}

#[cfg(test)]
mod tests {
    use super::LockKind::{Exclusive, Maintenance, Shared};
    use super::*;

    #[test]
    fn a_shared_lock_goes_with_others_and_with_maintenance() {
        let in_the_way = || Other::InTheWay("process 7 on another host".into());
        assert_eq!(judge("shared-there-7.0-n", false, Shared, "here"), Other::Harmless);
        assert_eq!(judge("shared-there-7.0-n", false, Exclusive, "here"), in_the_way());
        assert_eq!(judge("exclusive-there-7.0-n", false, Shared, "here"), in_the_way());
        assert_eq!(judge("later-there-7.0-n", false, Shared, "here"), in_the_way());
        assert_eq!(judge("maintenance-there-7.0-n", false, Shared, "here"), Other::Harmless);
        assert_eq!(judge("shared-there-7.0-n", false, Maintenance, "here"), Other::Harmless);
        for other in ["maintenance", "exclusive", "later"] {
            assert_eq!(judge(&format!("{other}-there-7.0-n"), false, Maintenance, "here"), in_the_way());
        }
        assert_eq!(judge("maintenance-there-7.0-n", false, Exclusive, "here"), in_the_way());
        assert_eq!(judge(&start_mark_name("n", 5), true, Exclusive, "here"), Other::Harmless);
        assert_eq!(judge("README", true, Exclusive, "here"), Other::Harmless);
    }

    #[test]
    fn a_lock_is_dead_when_it_has_expired_or_its_process_on_this_host_has_ended() {
        let running = format!("exclusive-here-{}-n", system::process_token());
        let ended = format!("exclusive-here-{}.other_start-n", std::process::id());
        assert!(matches!(judge(&running, false, Shared, "here"), Other::InTheWay(_)));
        assert_eq!(judge(&running, true, Shared, "here"), Other::Dead);
        assert_eq!(judge(&ended, false, Shared, "here"), Other::Dead);
        assert!(matches!(judge(&ended, false, Shared, "elsewhere"), Other::InTheWay(_)));
        assert_eq!([110, 111].map(|now| has_expired(100, now, Duration::from_secs(10))), [false, true]);
    }
}
