//! What `status` says: its verdict, its problems, and each source's last good backup.

use std::time::Duration;

use jiff::Timestamp;
use maud::{Markup, html};

use super::Site;
use super::markup::{age, host, name, prose, time, warning_tag};
use super::query::Query;
use crate::format::escaped;
use crate::ops::status::{JobStatus, Problem, ProblemKind, SourceStatus, max_age_for};
use crate::units::{count, percent};

/// Only a list of files that was given as sources has more.
const MAX_SOURCES_SHOWN: usize = 200;
/// How often a source that has no schedule is expected to be saved.
const DAILY: Duration = Duration::from_hours(24);

fn problem_list<'a>(problems: impl Iterator<Item = &'a Problem>) -> Markup {
    html! {
        ul.problems {
            @for Problem { kind, message, advice } in problems {
                li {
                    p.message { span.tag.bad { (kind.word()) } " " (prose(message)) }
                    p.message.lead { (prose(advice)) }
                }
            }
        }
    }
}

fn job_line(job: &JobStatus) -> Markup {
    html! {
        "The job " @if let Some(profile) = &job.profile { (escaped(profile)) " " }
        "of " (escaped(&job.user)) "@" (host(&job.host))
        @match job.last_run_time { Some(time) => { " last ran " (age(time)) "." } None => " has never run." }
        @for copy in &job.copies { " Its copy " (copy.in_words(&count(copy.snapshots_behind, "snapshot"))) "." }
    }
}

impl Site<'_> {
    pub fn banner(&self) -> Markup {
        let problems = self.health.problems_with_data();
        html! {
            @if let [worst, others @ ..] = &problems[..] {
                div.panel.banner role="alert" {
                    (problem_list([*worst].into_iter()))
                    @if !others.is_empty() { a href=(self.frame.link(&Query::to("/"))) { "and " (others.len()) " more" } }
                }
            }
        }
    }

    pub fn verdict(&self) -> Markup {
        let status = &self.health.status;
        let is_any_unscheduled = status.histories.iter().any(|history| history.max_age_seconds.is_none());
        let stalest = status.each_source.first().and_then(|source| source.last_good_time);
        html! {
            @if !status.ok {
                h1.bad { (count(status.problems.len() as u64, "problem")) }
                div.panel.banner role="alert" { (problem_list(status.problems.iter())) }
            } @else if let Some(stalest) = stalest.filter(|time| is_any_unscheduled && *time < Timestamp::now() - max_age_for(DAILY)) {
                h1.warning { "The stalest source was saved " (age(stalest)) }
            } @else if is_any_unscheduled {
                h1 { "No problem is known" }
            } @else {
                h1.good { "All is well" }
            }
            ul.facts {
                @if is_any_unscheduled {
                    li { "What has no schedule is never called overdue, though the calendar expects it daily." }
                }
                @for job in &status.jobs { li { (job_line(job)) } }
                @match status.read_back_time.zip(status.read_back_percent) {
                    Some((time, share)) => li { "Data was last read back " (age(time)) ": " (percent(share / 100.0)) " of it." },
                    None => li { "No data is known to have been read back; " code.command { (self.frame.program) " check --read-data" } " does that." },
                }
                @if status.dismissed > 0 { li { (count(status.dismissed, "retired source")) " left out, as dismissed." } }
            }
        }
    }

    pub fn last_good_backups(&self) -> Markup {
        let sources = &self.health.status.each_source;
        html! {
            ul.cards { @for source in sources.iter().take(MAX_SOURCES_SHOWN) { li { (self.source_card(source)) } } }
            @if let Some(next) = sources.get(MAX_SOURCES_SHOWN) {
                p.lead {
                    "and " (sources.len() - MAX_SOURCES_SHOWN) " more"
                    @if let Some(time) = next.last_good_time { ", of which the stalest was saved " (age(time)) }
                }
            }
        }
    }

    fn source_card(&self, source: &SourceStatus) -> Markup {
        let state = match source.problem {
            _ if source.empty => Some("empty since then"),
            Some(ProblemKind::Unusual) => Some("unusual since then"),
            Some(ProblemKind::Damaged) => Some("a later one is damaged"),
            Some(ProblemKind::Failed) => Some("partial since then"),
            other => other.map(ProblemKind::word),
        };
        html! {
            @match &source.last_good_id {
                Some(id) => a.name href=(self.link_into("/browse", id, &source.path)) { (name(&source.path)) },
                None => span.name { (name(&source.path)) },
            }
            strong {
                (source.last_good_time.map_or("no good backup".into(), age))
                @if let Some(state) = state { (warning_tag(state)) }
            }
            span { "on " (host(&source.host)) @if let Some(saved) = source.last_good_time { small { ", " (time(saved)) } } }
        }
    }
}
