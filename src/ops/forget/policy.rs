//! The rules of a retention policy. They mean what they do in restic.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::Within;
use crate::repo::StoredSnapshot;

pub fn parse_slots(text: &str) -> Result<u32, String> {
    match text {
        "unlimited" | "-1" => Ok(u32::MAX),
        _ => text.parse().map_err(|_| format!("{text:?} is not a count; give a whole number, or `unlimited`")),
    }
}

/// Which snapshots to keep, in each group of one host and one set of sources. Any rule keeps.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Policy", about = None, long_about = None)]
#[non_exhaustive]
pub struct Policy {
    /// Keep the newest N snapshots
    #[arg(long = "keep-last", value_name = "N", value_parser = parse_slots)]
    pub last: Option<u32>,
    /// Keep the newest of each of the last N hours that have one
    #[arg(long = "keep-hourly", value_name = "N", value_parser = parse_slots)]
    pub hourly: Option<u32>,
    /// Keep the newest of each of the last N days that have one
    #[arg(long = "keep-daily", value_name = "N", value_parser = parse_slots)]
    pub daily: Option<u32>,
    /// Keep the newest of each of the last N ISO weeks that have one
    #[arg(long = "keep-weekly", value_name = "N", value_parser = parse_slots)]
    pub weekly: Option<u32>,
    /// Keep the newest of each of the last N months that have one
    #[arg(long = "keep-monthly", value_name = "N", value_parser = parse_slots)]
    pub monthly: Option<u32>,
    /// Keep the newest of each of the last N years that have one; each N may be `unlimited`
    #[arg(long = "keep-yearly", value_name = "N", value_parser = parse_slots)]
    pub yearly: Option<u32>,
    /// Keep all from this long before the newest, such as 30d or 1y6m
    #[arg(long = "keep-within", value_name = "PERIOD")]
    pub within: Option<Within>,
    /// Keep all with this tag; join with commas for all of several
    #[arg(long = "keep-tag", value_name = "TAG", id = "keep_tags")]
    pub tags: Vec<String>,
}

/// Keeps the newest snapshot of each of the last `slots` periods that have one.
struct CountedRule {
    name: &'static str,
    slots: u32,
    /// Numbers that name the period that a local time falls in. `None` makes each snapshot a period of its own.
    period_of: fn(DateTime) -> Option<(i16, i16, i8)>,
}

impl CountedRule {
    /// Adds its name to the `reasons` of those that it keeps. `times` are newest first.
    fn apply(&self, times: &[DateTime], reasons: &mut [Vec<String>]) {
        let mut slots_left = self.slots;
        let mut last_kept = None;
        for (position, &time) in times.iter().enumerate() {
            if slots_left == 0 {
                break;
            }
            let period = (self.period_of)(time);
            if period.is_none() || period != last_kept {
                reasons[position].push(self.name.into());
                slots_left -= 1;
                last_kept = period;
            } else if position + 1 == times.len() {
                // A slot that would stay empty keeps the oldest, so that history reaches as far back as it can.
                reasons[position].push(format!("oldest {}", self.name));
            }
        }
    }
}

impl Policy {
    fn counted_rules(&self) -> [CountedRule; 6] {
        let rule = |name, slots: Option<u32>, period_of| CountedRule { name, slots: slots.unwrap_or(0), period_of };
        [
            rule("last", self.last, |_| None),
            rule("hourly", self.hourly, |time| Some((time.year(), time.day_of_year(), time.hour()))),
            rule("daily", self.daily, |time| Some((time.year(), time.day_of_year(), 0))),
            rule("weekly", self.weekly, |time| Some((time.iso_week_date().year(), 0, time.iso_week_date().week()))),
            rule("monthly", self.monthly, |time| Some((time.year(), 0, time.month()))),
            rule("yearly", self.yearly, |time| Some((time.year(), 0, 0))),
        ]
    }

    /// Whether it has no rule that could keep anything. `forget` refuses such a policy.
    pub fn is_empty(&self) -> bool {
        self.counted_rules().iter().all(|rule| rule.slots == 0) && self.within.is_none() && self.tags.is_empty()
    }

    /// The rules that keep each snapshot of a group, which is given newest first.
    pub(super) fn reasons(&self, group: &[&StoredSnapshot], zone: &TimeZone) -> Vec<Vec<String>> {
        let times: Vec<_> = group.iter().map(|snapshot| zone.to_datetime(snapshot.time.timestamp())).collect();
        let mut reasons = vec![Vec::new(); group.len()];
        for rule in self.counted_rules() {
            rule.apply(&times, &mut reasons);
        }
        for (snapshot, reasons) in group.iter().zip(&mut reasons) {
            if self.is_within(snapshot, group[0], zone) {
                reasons.push("within".into());
            }
            for tags in &self.tags {
                if snapshot.has_tags(tags) {
                    reasons.push(format!("tag {tags}"));
                }
            }
        }
        reasons
    }

    fn is_within(&self, snapshot: &StoredSnapshot, newest: &StoredSnapshot, zone: &TimeZone) -> bool {
        let Some(within) = self.within else { return false };
        match within.before(newest.time.timestamp(), zone) {
            Some(start) => snapshot.time.timestamp() > start,
            None => true,
        }
    }
}
