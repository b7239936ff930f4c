//! What is in `reports/`. A file's name is `<series>-<number>-<nonce>`.
//!
//! Each report is numbered one above the last of its series, so no clock has a say in which is the last. And a listing
//! is enough to find that one, however many an append-only host has had to leave.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::Storage;
use super::names::REPORTS;
use crate::error::{is_loss, is_missing, is_too_new};
use crate::format::nonce;
use crate::format::record::Record;
use crate::format::report::{Report, Series};
use crate::warning::Warning;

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
        Ok(self.last_reports_of(|series| series == wanted)?.pop())
    }

    /// The last of each series. One that cannot be read is a warning.
    pub fn last_reports(&self) -> Result<Vec<Report>> {
        self.last_reports_of(|_| true)
    }

    /// The names of those that a later one has replaced.
    pub fn outdated_reports(&self) -> Result<Vec<String>> {
        let all_but_last = |files: Vec<ReportFile>| files.into_iter().rev().skip(1).map(|file| file.name);
        Ok(self.list_reports()?.into_values().flat_map(all_but_last).collect())
    }

    fn last_reports_of(&self, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Report>> {
        let mut results = Vec::new();
        for _ in 0..LISTINGS {
            let wanted = self.list_reports()?.into_iter().filter(|(series, _)| is_wanted(series));
            results =
                wanted.filter_map(|(_, mut files)| files.pop()).map(|file| self.read_report(&file.name)).collect();
            if !results.iter().any(|result| result.as_ref().is_err_and(is_missing)) {
                break;
            }
        }
        let mut reports = Vec::new();
        for result in results {
            match result {
                Ok(report) => reports.push(report),
                Err(error) if is_loss(&error) || is_too_new(&error) => {
                    self.monitor().on_warning(&Warning::ReportUnreadable { error: &error });
                }
                Err(error) => return Err(error),
            }
        }
        Ok(reports)
    }

    fn read_report(&self, name: &str) -> Result<Report> {
        let report = self.read_sealed(name, PURPOSE).and_then(|bytes| Report::decode(&bytes));
        report.with_context(|| format!("{name} is left out"))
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
