//! Reading the maps of sparse files. A map gives the offset and the length of each range of data, in turn.

use std::io::{self, Read};
use std::ops::Range;

use tar::GnuSparseHeader;

use super::BLOCK_BYTES;
use super::pax::{Records, number};

pub const MAX_RANGES: usize = 4 << 20;
/// The digits of the largest `u64`.
const MAX_DIGITS: usize = 20;

/// The part of the map that one header of GNU tar's old format holds.
pub fn map_in_header(ranges: &[GnuSparseHeader]) -> io::Result<Vec<u64>> {
    let mut map = Vec::new();
    for range in ranges.iter().filter(|range| !range.is_empty()) {
        map.push(range.offset()?);
        map.push(range.length()?);
    }
    Ok(map)
}

/// Format 0.0 has a record for each number, and format 0.1 has one record with commas.
pub fn map_in_records(records: &Records) -> Option<Vec<u64>> {
    let mut map = Vec::new();
    for (key, value) in &records.0 {
        if matches!(&key[..], b"GNU.sparse.map" | b"GNU.sparse.offset" | b"GNU.sparse.numbytes") {
            for digits in value.split(|&byte| byte == b',') {
                map.push(number(digits)?);
            }
        }
    }
    Some(map)
}

/// In format 1.0, blocks of decimal lines come before the data. The first line counts the ranges.
pub fn map_in_data(data: &mut impl Read) -> io::Result<Option<Vec<u64>>> {
    let mut numbers: Vec<u64> = Vec::new();
    let mut line = Vec::new();
    loop {
        let mut block = [0; BLOCK_BYTES];
        data.read_exact(&mut block)?;
        for byte in block {
            if byte != b'\n' && line.len() <= MAX_DIGITS {
                line.push(byte);
                continue;
            }
            let Some(next) = number(&line) else { return Ok(None) };
            line.clear();
            numbers.push(next);
            let range_count = numbers[0];
            if range_count > MAX_RANGES as u64 {
                return Ok(None);
            }
            if numbers.len() as u64 > 2 * range_count {
                return Ok(Some(numbers.split_off(1)));
            }
        }
    }
}

/// `None` unless the ranges are in order, lie within a file of `size` bytes, and add up to `data_bytes`.
pub fn checked_ranges(map: &[u64], size: u64, data_bytes: u64) -> Option<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    for &[offset, len] in map.as_chunks().0 {
        if len > 0 {
            ranges.push(offset..offset.saturating_add(len));
        }
    }
    // The sum comes last, since only ranges that are in order cannot overflow it.
    let is_valid = size <= i64::MAX as u64
        && ranges.windows(2).all(|pair| pair[0].end <= pair[1].start)
        && ranges.last().is_none_or(|last| last.end <= size)
        && ranges.iter().map(|range| range.end - range.start).sum::<u64>() == data_bytes;
    is_valid.then_some(ranges)
}
