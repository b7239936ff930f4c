//! What users ask of a chunker, and the solver that turns it into [`Params`].

use super::params::{AtMax, Hash, InvalidSettings, MAX_CHUNK_BYTES, MAX_SCALE, MIN_AVG_BYTES, Params, Rule, within};
use super::theory;
use crate::units::{Size, parse_size};

const DEFAULT_AVG_BYTES: u64 = 128 << 10;
const DEFAULT_WINDOW_BYTES: u32 = 48;
/// The scale is solved to one part in this many.
const SCALE_PRECISION: u64 = 100_000;

/// A chunker as users describe it. What is left out takes its default.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Chunker", about = None, long_about = None)]
#[non_exhaustive]
pub struct Settings {
    /// Cut rule [default: exponential]
    #[arg(long = "chunker", value_name = "RULE")]
    pub rule: Option<Rule>,
    /// Rolling hash [default: gear]
    #[arg(long)]
    pub hash: Option<Hash>,
    /// Bytes that rabinkarp, buzhash or rollsum look back [default: 48]
    #[arg(long, value_name = "BYTES")]
    pub window: Option<u32>,
    /// Mean chunk size [default: 128K]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub avg: Option<u64>,
    /// Smallest chunk [default: avg/2]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub min: Option<u64>,
    /// Largest chunk [default: 4 × avg]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max: Option<u64>,
    /// What happens when a chunk reaches max [default: regress]
    #[arg(long, value_name = "HOW")]
    pub at_max: Option<AtMax>,
    /// Set the rule's target length t directly, instead of solving it from avg
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub target: Option<u64>,
}

impl Settings {
    /// Finds the integers whose real mean is `avg`.
    pub fn solve(&self) -> Result<Params, InvalidSettings> {
        let rule = self.rule.unwrap_or_default();
        self.refuse_idle_flags(rule)?;
        let hash = self.hash.unwrap_or_default();
        let avg = self.checked_avg()?;
        // FastCDC takes only even sizes.
        let default_min = if rule == Rule::Fastcdc { avg / 4 * 2 } else { avg / 2 };
        let mut params = Params {
            hash,
            window: self.window.or(hash.fixed_window()).unwrap_or(DEFAULT_WINDOW_BYTES),
            rule,
            at_max: if rule.has_probability() { self.at_max.unwrap_or_default() } else { AtMax::Truncate },
            min: self.min.unwrap_or(default_min),
            avg,
            max: self.max.unwrap_or((avg * 4).min(MAX_CHUNK_BYTES)),
            scale: self.target.map_or(avg, |target| (target as f64 / rule.target_per_scale()).round() as u64),
        };
        if rule == Rule::Fixed {
            params.min = avg;
            params.max = avg;
        }
        params.validate()?;
        if self.target.is_some() {
            params.avg = theory::mean(&params).round() as u64;
        } else if rule.has_probability() {
            params.scale = solve_scale(params)?;
        }
        Ok(params)
    }

    fn checked_avg(&self) -> Result<u64, InvalidSettings> {
        let avg = match (self.avg, self.target) {
            (Some(avg), _) => avg,
            // With min at half the mean, t is about the other half.
            (None, Some(target)) => target.saturating_mul(2).clamp(MIN_AVG_BYTES, MAX_CHUNK_BYTES / 4),
            (None, None) => DEFAULT_AVG_BYTES,
        };
        within("--avg", avg, MIN_AVG_BYTES, MAX_CHUNK_BYTES / 2)?;
        // Otherwise the complaint about a small max would name a min that the user never gave.
        if let Some(max) = self.max
            && self.min.is_none()
            && self.target.is_none()
        {
            within("--avg", avg, MIN_AVG_BYTES, max.max(MIN_AVG_BYTES))?;
        }
        Ok(avg)
    }

    /// Like [`solve`](Self::solve), but what is left out comes from `base` where that still fits.
    pub(crate) fn solve_over(&self, base: &Params) -> Result<Params, InvalidSettings> {
        if *self == Settings::default() {
            return Ok(*base);
        }
        let mut merged = self.clone();
        let rule = *merged.rule.get_or_insert(base.rule);
        let resized = self.avg.is_some_and(|avg| avg != base.avg);
        merged.avg.get_or_insert(base.avg);
        if !resized && rule != Rule::Fixed && base.rule != Rule::Fixed {
            merged.min.get_or_insert(base.min);
            merged.max.get_or_insert(base.max);
        }
        if rule.has_probability() && base.rule.has_probability() {
            merged.at_max.get_or_insert(base.at_max);
            let hash = *merged.hash.get_or_insert(base.hash);
            if hash == base.hash {
                merged.window.get_or_insert(base.window);
            }
        }
        merged.solve()
    }

    /// These settings under another rule, without those that it has no use for.
    pub(crate) fn for_rule(&self, rule: Rule) -> Settings {
        let sized = Settings { rule: Some(rule), avg: self.avg, ..Settings::default() };
        match rule {
            Rule::Fixed => sized,
            Rule::Fastcdc => Settings { min: self.min, max: self.max, ..sized },
            _ => Settings { rule: Some(rule), ..self.clone() },
        }
    }

    /// A flag that would change nothing is a mistake worth telling.
    fn refuse_idle_flags(&self, rule: Rule) -> Result<(), InvalidSettings> {
        let tuned = self.hash.is_some() || self.window.is_some() || self.at_max.is_some() || self.target.is_some();
        match rule {
            Rule::Fastcdc if tuned => Err(InvalidSettings("fastcdc takes only --avg, --min and --max".into())),
            Rule::Fixed if tuned || self.min.is_some() || self.max.is_some() => {
                Err(InvalidSettings("fixed takes only --avg".into()))
            }
            _ => Ok(()),
        }
    }
}

impl From<&Params> for Settings {
    fn from(params: &Params) -> Settings {
        let every_flag = Settings {
            rule: Some(params.rule),
            hash: Some(params.hash),
            window: Some(params.window),
            avg: Some(params.avg),
            min: Some(params.min),
            max: Some(params.max),
            at_max: Some(params.at_max),
            target: None,
        };
        every_flag.for_rule(params.rule)
    }
}

/// Bisects on a logarithmic scale, since the mean rises with the scale.
fn solve_scale(params: Params) -> Result<u64, InvalidSettings> {
    let mean_at = |scale| theory::mean(&Params { scale, ..params });
    let wanted = params.avg as f64;
    // At a scale this far above max, hardly a chunk ends before max.
    let largest_scale = MAX_SCALE.min(params.max << 12);
    // The default settings are solved without ever trying the far end, which needs a simulation.
    let mut high = if mean_at(params.avg) >= wanted { params.avg } else { largest_scale };
    if params.avg <= params.min || params.avg >= params.max || mean_at(high) < wanted {
        let largest_mean = mean_at(largest_scale) as u64;
        return Err(InvalidSettings(format!(
            "no chunker has a mean of {} with --min {} and --max {}: the possible range is {} to {} bytes. \
             Change --avg, or move --min and --max",
            Size(params.avg),
            Size(params.min),
            Size(params.max),
            params.min + 1,
            largest_mean.min(params.max - 1),
        )));
    }
    let mut low = 1;
    while high - low > 1 + low / SCALE_PRECISION {
        let middle = ((low as f64 * high as f64).sqrt() as u64).clamp(low + 1, high - 1);
        if mean_at(middle) < wanted { low = middle } else { high = middle }
    }
    Ok(high)
}
