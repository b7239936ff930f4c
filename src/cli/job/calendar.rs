//! When a job is due.
//!
//! Local time is divided into **periods** as long as `every`, and a job is due if it has not gone well in the present
//! one. A timer only asks, at each **tick**. So systemd and cron alike make up a missed run and retry a failed one, and
//! any `every` works with both.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::tz::TimeZone;

use super::state::LastRun;

const FIRST_RETRY_DELAY: Duration = Duration::from_mins(30);
/// 1970 began on a Thursday, and weeks are to begin on Mondays.
const SECONDS_TO_FIRST_MONDAY: i64 = 4 * 86_400;
const TICK_MINUTES: [u8; 12] = [60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1];

#[derive(Clone, Copy)]
pub struct Calendar {
    pub every: Duration,
    /// When in the day a period starts. The default is midnight.
    pub at: Option<Time>,
}

impl Calendar {
    /// After a clock was set back, the last run lies in another period too, so the job is due then as well.
    pub fn is_due(&self, last: &LastRun, now: Timestamp, zone: &TimeZone) -> bool {
        if self.period_of(now, zone) != self.period_of(last.report.started.timestamp(), zone) {
            return true;
        }
        let waited = now.duration_since(last.report.ended.timestamp()).unsigned_abs();
        last.failures_in_a_row > 0 && waited >= self.retry_delay(last.failures_in_a_row)
    }

    /// It doubles, so that a lasting fault does not make a snapshot and an alarm every hour.
    fn retry_delay(&self, failures_in_a_row: u32) -> Duration {
        FIRST_RETRY_DELAY.min(self.every / 4).saturating_mul(2u32.saturating_pow(failures_in_a_row - 1))
    }

    fn period_of(&self, time: Timestamp, zone: &TimeZone) -> i64 {
        let local_seconds = time.as_second() + i64::from(zone.to_offset(time).seconds());
        let start = self.at.map_or(0, |at| at.duration_since(Time::midnight()).as_secs()) + SECONDS_TO_FIRST_MONDAY;
        (local_seconds - start).div_euclid(self.every.as_secs().max(1) as i64)
    }

    /// The minutes of each hour at which a timer is to ask. Without `at`, `spread` keeps an office's hosts apart.
    pub fn ticks(&self, spread: u8) -> Vec<u8> {
        let fits = |minutes: &u8| Duration::from_mins((*minutes).into()) <= self.every;
        let step = TICK_MINUTES.into_iter().find(fits).unwrap_or(1);
        let first = self.at.map_or(spread, |at| at.minute() as u8) % step;
        (first..60).step_by(step.into()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::report::{JobName, RunReport};

    /// The local times at which a job runs, if its host is on at every tick from `from` on but for those in `off`.
    fn runs(calendar: Calendar, from: &str, hours: i64, off: std::ops::Range<i64>, failing: usize) -> Vec<String> {
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        let start = zone.to_timestamp(from.parse().unwrap()).unwrap();
        let mut last: Option<LastRun> = None;
        let mut times = Vec::new();
        for hour in (0..hours).filter(|hour| !off.contains(hour)) {
            let now = start + jiff::SignedDuration::from_hours(hour);
            if last.as_ref().is_none_or(|last| calendar.is_due(last, now, &zone)) {
                times.push(zone.to_datetime(now).strftime("%d %H:%M").to_string());
                let job = JobName { host: "h".into(), user: "u".into(), config: Default::default(), profile: None };
                let [started, ended] = [now, now + Duration::from_mins(5)].map(Into::into);
                let (histories, unchanged, copies, failures) = Default::default();
                let report =
                    RunReport { job, every_seconds: None, started, ended, histories, unchanged, copies, failures };
                let failures_in_a_row = if times.len() <= failing { times.len() as u32 } else { 0 };
                last = Some(LastRun { report, failures_in_a_row, is_reported: true, process: None });
            }
        }
        times
    }

    fn every(hours: u64, at: Option<&str>) -> Calendar {
        Calendar { every: Duration::from_hours(hours), at: at.map(|at| at.parse().unwrap()) }
    }

    #[test]
    fn a_missed_run_is_made_up_and_the_next_is_on_time() {
        let times = runs(every(24, Some("02:30")), "2026-01-01T02:30", 73, 20..31, 0);
        assert_eq!(times, ["01 02:30", "02 09:30", "03 02:30", "04 02:30"]);
    }

    #[test]
    fn a_change_of_the_clocks_neither_skips_a_night_nor_repeats_one() {
        let nightly = |from| runs(every(24, Some("02:30")), from, 50, 0..0, 0);
        assert_eq!(nightly("2026-03-28T02:30"), ["28 02:30", "29 03:30", "30 02:30"]);
        assert_eq!(nightly("2026-10-24T02:30"), ["24 02:30", "25 02:30", "26 02:30"]);
    }

    #[test]
    fn a_failed_run_is_retried_ever_more_seldom() {
        let times = runs(every(24, None), "2026-01-01T00:10", 25, 0..0, 99);
        assert_eq!(times, ["01 00:10", "01 01:10", "01 03:10", "01 06:10", "01 11:10", "01 20:10", "02 00:10"]);
        assert_eq!(runs(every(24, None), "2026-01-01T00:10", 24, 0..0, 1), ["01 00:10", "01 01:10"]);
    }

    #[test]
    fn a_week_starts_on_monday_and_each_period_has_a_tick() {
        assert_eq!(runs(every(168, None), "2026-01-01T00:10", 300, 0..0, 0), ["01 00:10", "05 00:10", "12 00:10"]);
        assert_eq!(every(24, Some("02:30")).ticks(7), [30]);
        assert_eq!(Calendar { every: Duration::from_mins(25), at: None }.ticks(47), [7, 27, 47]);
    }
}
