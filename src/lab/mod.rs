//! Experiments with chunkers, which need no repository of the user's.

pub mod compare;
mod duplicates;
pub mod edits;
mod equal_mean;
mod input;
pub mod plot;
mod published;
pub mod sizes;

use crate::chunker::{Params, Rule};
use crate::units::exact_size;

/// A short name: the rule, and whatever is not as its size would have it by default.
fn name_of(params: &Params) -> String {
    let mut flags = without_flag(&params.to_string(), "avg", params.avg);
    for (flag, usual) in [("min", params.avg / 2), ("max", params.avg * 4)] {
        // FastCDC takes only even sizes.
        let usual = if params.rule == Rule::Fastcdc { usual / 2 * 2 } else { usual };
        flags = without_flag(&flags, flag, usual);
    }
    flags.replace("--chunker ", "").replace(" --at-max", ",").replace(" --hash", ",").replace(" --", ", ")
}

/// Takes the flag out if it has this size.
fn without_flag(flags: &str, flag: &str, size: u64) -> String {
    // The closing space keeps `64` from matching `64K`.
    let unwanted = format!(" --{flag} {} ", exact_size(size));
    format!("{flags} ").replace(&unwanted, " ").trim_end().into()
}
