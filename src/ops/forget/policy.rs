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

/// Which snapshots to keep in each group. Any rule keeps.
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
    /// Keep the newest of each hour within this long before the newest snapshot
    #[arg(long = "keep-within-hourly", value_name = "PERIOD")]
    pub within_hourly: Option<Within>,
    /// Keep the newest of each day within this long before the newest snapshot
    #[arg(long = "keep-within-daily", value_name = "PERIOD")]
    pub within_daily: Option<Within>,
    /// Keep the newest of each ISO week within this long before the newest snapshot
    #[arg(long = "keep-within-weekly", value_name = "PERIOD")]
    pub within_weekly: Option<Within>,
    /// Keep the newest of each month within this long before the newest snapshot
    #[arg(long = "keep-within-monthly", value_name = "PERIOD")]
    pub within_monthly: Option<Within>,
    /// Keep the newest of each year within this long before the newest snapshot
    #[arg(long = "keep-within-yearly", value_name = "PERIOD")]
    pub within_yearly: Option<Within>,
    /// Keep all with this tag; join with commas for all of several, or give '' for all that have no tag
    #[arg(long = "keep-tag", value_name = "TAG", id = "keep_tags")]
    pub tags: Vec<String>,
}

/// Numbers that name the period that a local time falls in. `None` makes each snapshot a period of its own.
type PeriodOf = fn(DateTime) -> Option<(i16, i16, i8)>;

/// The two rules that keep the newest snapshot of a period, for one length of period.
struct PeriodRules {
    name: &'static str,
    period_of: PeriodOf,
    /// So many of the last periods that have a snapshot.
    slots: Option<u32>,
    /// All periods for so long.
    within: Option<Within>,
}

impl PeriodRules {
    /// Gives `reason` to the newest of each of the first `slots` periods. `times` are newest first, and may end before
    /// the group does. `reasons` are the whole group's.
    fn keep_newest(&self, reason: &str, mut slots: u32, times: &[DateTime], reasons: &mut [Vec<String>]) {
        let mut last_kept = None;
        for (position, &time) in times.iter().enumerate() {
            if slots == 0 {
                break;
            }
            let period = (self.period_of)(time);
            if period.is_none() || period != last_kept {
                reasons[position].push(reason.into());
                slots -= 1;
                last_kept = period;
            } else if position + 1 == reasons.len() {
                // A slot that would stay empty keeps the oldest, so that history reaches as far back as it can.
                reasons[position].push(format!("oldest {reason}"));
            }
        }
    }
}

impl Policy {
    fn period_rules(&self) -> [PeriodRules; 6] {
        let rules = |name, slots, within, period_of: PeriodOf| PeriodRules { name, period_of, slots, within };
        [
            rules("last", self.last, None, |_| None),
            rules("hourly", self.hourly, self.within_hourly, |time| {
                Some((time.year(), time.day_of_year(), time.hour()))
            }),
            rules("daily", self.daily, self.within_daily, |time| Some((time.year(), time.day_of_year(), 0))),
            rules("weekly", self.weekly, self.within_weekly, |time| {
                Some((time.iso_week_date().year(), 0, time.iso_week_date().week()))
            }),
            rules("monthly", self.monthly, self.within_monthly, |time| Some((time.year(), 0, time.month()))),
            rules("yearly", self.yearly, self.within_yearly, |time| Some((time.year(), 0, 0))),
        ]
    }

    /// Whether it has no rule that could keep anything. `forget` refuses such a policy.
    pub fn is_empty(&self) -> bool {
        let keeps_nothing = |rules: &PeriodRules| rules.slots.unwrap_or(0) == 0 && rules.within.is_none();
        // An empty tag that stands alone is most likely a script's unset variable.
        let names_no_tag = self.tags.iter().all(|tags| tags.split(',').all(|tag| tag.trim().is_empty()));
        self.period_rules().iter().all(keeps_nothing) && self.within.is_none() && names_no_tag
    }

    /// The rules that keep each snapshot of a group, which is given newest first.
    pub(super) fn reasons(&self, group: &[&StoredSnapshot], zone: &TimeZone) -> Vec<Vec<String>> {
        let times: Vec<_> = group.iter().map(|snapshot| zone.to_datetime(snapshot.time.timestamp())).collect();
        let mut reasons = vec![Vec::new(); group.len()];
        for rules in self.period_rules() {
            rules.keep_newest(rules.name, rules.slots.unwrap_or(0), &times, &mut reasons);
            let recent = &times[..count_within(rules.within, group, zone)];
            rules.keep_newest(&format!("{} within", rules.name), u32::MAX, recent, &mut reasons);
        }
        for reasons in &mut reasons[..count_within(self.within, group, zone)] {
            reasons.push("within".into());
        }
        for (snapshot, reasons) in group.iter().zip(&mut reasons) {
            for tags in self.tags.iter().filter(|tags| snapshot.has_tags(tags)) {
                reasons.push(if snapshot.tags.is_empty() { "no tag".into() } else { format!("tag {tags}") });
            }
        }
        reasons
    }
}

/// How many snapshots of a group, which is newest first, lie within so long of its newest.
fn count_within(within: Option<Within>, group: &[&StoredSnapshot], zone: &TimeZone) -> usize {
    let (Some(within), Some(newest)) = (within, group.first()) else { return 0 };
    match within.before(newest.time.timestamp(), zone) {
        Some(start) => group.iter().take_while(|snapshot| snapshot.time.timestamp() > start).count(),
        None => group.len(),
    }
}
