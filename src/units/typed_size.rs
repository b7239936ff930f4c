//! Sizes as people type them.

/// The spellings of each power of 1024, from the first on, as they come before `b`, `byte` or `bytes`.
const PREFIXES: [[&str; 4]; 5] = [
    ["k", "ki", "kilo", "kibi"],
    ["m", "mi", "mega", "mebi"],
    ["g", "gi", "giga", "gibi"],
    ["t", "ti", "tera", "tebi"],
    ["p", "pi", "peta", "pebi"],
];

/// Reads `4096`, `64K`, `64 KiB`, `64kb`, `1.5g` or `2 megabytes`. Every unit is a power of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let invalid = || format!("{text:?} is not a size; write it like 4096, 64K, 64 KiB or 1.5g");
    let lower = text.trim().to_ascii_lowercase();
    let number_end = lower.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',').unwrap_or(lower.len());
    let (number, unit) = lower.split_at(number_end);
    let unit = unit.trim();
    let unit_bytes = bytes_in(unit).ok_or_else(invalid)?;
    if may_group_thousands(number, unit, unit_bytes) {
        return Err(format!(
            "{text:?} is ambiguous: a comma or a dot could mark thousands or a fraction; write it like 1000 or 1.5g"
        ));
    }
    let bytes = match number.parse::<u64>() {
        Ok(whole) => whole.saturating_mul(unit_bytes),
        Err(_) => {
            let bytes = number.parse::<f64>().map_err(|_| invalid())? * unit_bytes as f64;
            if unit_bytes == 1 && bytes.fract() != 0.0 {
                return Err(invalid());
            }
            bytes.round() as u64
        }
    };
    if bytes >= i64::MAX as u64 {
        return Err(format!("{text:?} is too large; a size is under 8192 PiB"));
    }
    Ok(bytes)
}

fn bytes_in(unit: &str) -> Option<u64> {
    let prefix = ["bytes", "byte", "b"].iter().find_map(|end| unit.strip_suffix(end)).unwrap_or(unit);
    if prefix.is_empty() {
        return Some(1);
    }
    let index = PREFIXES.iter().position(|spellings| spellings.contains(&prefix))?;
    Some(1024 << (10 * index))
}

fn may_group_thousands(number: &str, unit: &str, unit_bytes: u64) -> bool {
    if number.contains(',') {
        return true;
    }
    match number.split('.').collect::<Vec<_>>()[..] {
        [_] => false,
        [whole, _] if whole.len() > 3 || whole.starts_with('0') => false,
        [_, decimals] if unit_bytes == 1 => decimals.len() == 3,
        // restic prints three decimals, as in `1.000 MiB`. Nobody else writes a fraction of nothing that way.
        [_, decimals] => decimals == "000" && !unit.ends_with("ib"),
        _ => true,
    }
}
