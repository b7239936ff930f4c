//! Showing what moved to and from a repository.

use serde::Serialize;

use super::output::Text;
use crate::repo::Repository;
use crate::repo::Traffic;
use crate::units::Size;

/// A report, with what moved to and from the repository for it.
#[derive(Serialize)]
pub struct WithTraffic<'a, T> {
    #[serde(flatten)]
    pub report: &'a T,
    #[serde(flatten)]
    pub traffic: Traffic,
}

pub fn show_traffic(text: &mut Text, repo: &Repository) {
    if repo.is_remote() {
        let Traffic { sent_bytes, fetched_bytes } = repo.traffic();
        text.line(format!("  moved   {} sent, {} fetched", Size(sent_bytes), Size(fetched_bytes)));
    }
}
