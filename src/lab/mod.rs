//! Experiments with chunkers, which need no repository of the user's.

pub mod compare;
mod duplicates;
pub mod edits;
mod equal_mean;
mod input;
pub mod plot;
pub mod sizes;

use crate::chunker::{Params, Rule};
use crate::units::exact_size;

/// A short name: the rule, and whatever is not as its size would have it by default.
fn name_of(params: &Params) -> String {
    let mut flags = params.to_string().replace(&format!(" --avg {}", exact_size(params.avg)), "");
    for (flag, usual) in [("min", params.avg / 2), ("max", params.avg * 4)] {
        let usual = if params.rule == Rule::Fastcdc { usual / 2 * 2 } else { usual };
        flags = format!("{flags} ").replace(&format!(" --{flag} {} ", exact_size(usual)), " ").trim_end().into();
    }
    flags.replace("--chunker ", "").replace(" --at-max", ",").replace(" --hash", ",").replace(" --", ", ")
}
