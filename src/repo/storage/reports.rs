//! What is in `reports/`. A file's name is `<series>-<number>-<nonce>`.
//!
//! Each report is numbered one above the last of its series, so no clock has a say in which is the last. And a listing
//! is enough to find that one, however many an append-only host has had to leave.

use std::collections::BTreeMap;

use anyhow::{Context, Error, Result};

use super::Storage;
use super::names::REPORTS;
use crate::error::{is_loss, is_missing, is_too_new};
use crate::format::record::Record;
use crate::format::report::{Report, Series};
use crate::format::{escaped, nonce};

const PURPOSE: &str = "report";
/// A run may replace a report between its listing and its reading.
const LISTINGS: usize = 3;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ReportFile {
    number: u64,
    /// It decides between two of one number.
    modified: i64,
    name: String,
}

/// The last of each series.
#[derive(Default)]
pub struct LastReports {
    pub readable: Vec<Report>,
    pub unreadable: Vec<Error>,
}

/// The series and the number in a report's name, without its directory.
pub fn parse_report_name(name: &str) -> Option<(&str, u64)> {
    let [series, number, _nonce] = name.split('-').collect::<Vec<_>>()[..] else { return None };
    Some((series, number.parse().ok()?))
}

impl Storage {
    pub fn add_report(&self, report: &Report) -> Result<()> {
        let series = self.name_of_series(report.series());
        let files = self.list_reports()?.remove(&series).unwrap_or_default();
        let number = files.last().map_or(1, |last| last.number.saturating_add(1));
        self.add_sealed(&format!("{REPORTS}/{series}-{number}-{}", nonce()?), PURPOSE, &report.encode()?)
    }

    pub fn last_report(&self, series: Series) -> Result<Option<Report>> {
        let wanted = self.name_of_series(series);
        // One that cannot be read is about to be replaced.
        Ok(self.last_reports_of(|series| series == wanted)?.readable.pop())
    }

    pub fn last_reports(&self) -> Result<LastReports> {
        self.last_reports_of(|_| true)
    }

    /// The names of those that a later one has replaced.
    pub fn outdated_reports(&self) -> Result<Vec<String>> {
        let all_but_last = |files: Vec<ReportFile>| files.into_iter().rev().skip(1).map(|file| file.name);
        Ok(self.list_reports()?.into_values().flat_map(all_but_last).collect())
    }

    /// Their names, the last one last.
    pub fn check_reports(&self) -> Result<Vec<String>> {
        let files = self.list_reports()?.remove(&self.name_of_series(Series::Checks)).unwrap_or_default();
        Ok(files.into_iter().map(|file| file.name).collect())
    }

    pub fn has_run_reports(&self) -> Result<bool> {
        let checks = self.name_of_series(Series::Checks);
        Ok(self.list_reports()?.into_keys().any(|series| series != checks))
    }

    fn last_reports_of(&self, is_wanted: impl Fn(&str) -> bool) -> Result<LastReports> {
        let mut results = Vec::new();
        for _ in 0..LISTINGS {
            let wanted = self.list_reports()?.into_iter().filter(|(series, _)| is_wanted(series));
            results =
                wanted.filter_map(|(_, mut files)| files.pop()).map(|file| self.read_report(&file.name)).collect();
            if !results.iter().any(|result| result.as_ref().is_err_and(is_missing)) {
                break;
            }
        }
        let mut reports = LastReports::default();
        for result in results {
            match result {
                Ok(report) => reports.readable.push(report),
                Err(error) if is_loss(&error) || is_too_new(&error) => reports.unreadable.push(error),
                Err(error) => return Err(error),
            }
        }
        Ok(reports)
    }

    fn read_report(&self, name: &str) -> Result<Report> {
        let report = self.read_sealed(name, PURPOSE).and_then(|bytes| Report::decode(&bytes));
        report.with_context(|| format!("cannot read {}", escaped(name)))
    }

    /// Each series in its order.
    fn list_reports(&self) -> Result<BTreeMap<String, Vec<ReportFile>>> {
        let mut by_series: BTreeMap<String, Vec<ReportFile>> = BTreeMap::new();
        for file in self.files.list(REPORTS)? {
            if let Some((series, number)) = parse_report_name(&file.name) {
                let name = format!("{REPORTS}/{}", file.name);
                by_series.entry(series.into()).or_default().push(ReportFile { number, modified: file.modified, name });
            }
        }
        by_series.values_mut().for_each(|files| files.sort_unstable());
        Ok(by_series)
    }

    fn name_of_series(&self, series: Series) -> String {
        self.keys.pseudonym(&series.to_bytes())
    }
}
