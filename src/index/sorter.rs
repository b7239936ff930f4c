//! Running a statement for more rows than memory should hold, in order. For fewer, there is `Sql::execute_sorted`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;

use anyhow::Result;
use rusqlite::params_from_iter;

use super::scratch_file::{ScratchFile, ScratchReader};
use super::sql::Sql;

/// This many rows are sorted in memory, and then make a **run** in a file of its own.
const RUN_ROWS: usize = 1 << 20;

/// Rows of `N` numbers.
pub struct Sorter<'d, const N: usize> {
    dir: &'d Path,
    run_rows: usize,
    in_memory: Vec<[i64; N]>,
    runs: Vec<ScratchReader>,
}

impl<'d, const N: usize> Sorter<'d, N> {
    /// Its files go into `dir`.
    pub fn new(dir: &'d Path) -> Self {
        Sorter { dir, run_rows: RUN_ROWS, in_memory: Vec::new(), runs: Vec::new() }
    }

    pub fn add(&mut self, row: [i64; N]) -> Result<()> {
        if self.in_memory.len() == self.run_rows {
            self.write_run()?;
        }
        self.in_memory.push(row);
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        self.in_memory.sort_unstable();
        let mut file = ScratchFile::new(self.dir)?;
        for row in self.in_memory.drain(..) {
            file.write(row.map(i64::to_le_bytes).as_flattened())?;
        }
        self.runs.push(file.into_reader()?);
        Ok(())
    }

    /// Runs a statement for each row, in order.
    pub fn execute(self, sql: Sql, text: &str) -> Result<()> {
        let mut statement = sql.statement(text)?;
        self.for_each(|row| Ok(statement.execute(params_from_iter(row)).map(drop)?))
    }

    fn for_each(mut self, mut each: impl FnMut([i64; N]) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            self.in_memory.sort_unstable();
            return self.in_memory.into_iter().try_for_each(each);
        }
        self.write_run()?;
        // The next row of each run, with the run's number.
        let mut heads = BinaryHeap::new();
        for (number, run) in self.runs.iter_mut().enumerate() {
            heads.extend(next_row(run)?.map(|row| Reverse((row, number))));
        }
        while let Some(Reverse((row, number))) = heads.pop() {
            each(row)?;
            heads.extend(next_row(&mut self.runs[number])?.map(|row| Reverse((row, number))));
        }
        Ok(())
    }
}

fn next_row<const N: usize>(run: &mut ScratchReader) -> Result<Option<[i64; N]>> {
    if run.is_at_end() {
        return Ok(None);
    }
    let mut bytes = [[0; 8]; N];
    run.read(bytes.as_flattened_mut())?;
    Ok(Some(bytes.map(i64::from_le_bytes)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;

    #[test]
    fn every_row_comes_back_once_and_in_order_from_any_number_of_runs() {
        let dir = tempfile::tempdir().unwrap();
        for count in [0, 1, 99, 100, 101, 200, 1234] {
            let mut rng = Rng::new(count);
            let mut rows: Vec<[i64; 2]> =
                (0..count).map(|_| [rng.word() as i64 >> 58, rng.word() as i64 % 9]).collect();
            let mut sorter = Sorter { run_rows: 100, ..Sorter::new(dir.path()) };
            rows.iter().for_each(|&row| sorter.add(row).unwrap());
            assert_eq!(sorter.runs.len() as u64, count.saturating_sub(1) / 100);
            let mut sorted = Vec::new();
            let keep = |row| {
                sorted.push(row);
                Ok(())
            };
            sorter.for_each(keep).unwrap();
            rows.sort();
            assert_eq!(sorted, rows);
        }
    }
}
