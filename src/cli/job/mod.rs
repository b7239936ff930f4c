//! A **job** is the top level of the config file, or one of its profiles. A **run** does all that a job asks for.
//!
//! No step's failure stops the others. Each leaves a line in the run's `summary`, from which come the exit code, the
//! hooks' facts, the pings, and the report that `status` reads.

mod calendar;
mod checking;
mod clashes;
mod copying;
mod definition;
mod ending;
mod hooks;
mod ping;
mod run;
mod saving;
mod state;
mod summary;
mod thinning;

pub use calendar::Calendar;
pub use definition::Job;
pub use run::{RunOptions, run};
pub use state::State;
pub use summary::{Summary, Verdict};
