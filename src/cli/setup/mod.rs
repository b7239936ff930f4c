//! The parts of `setup`: finding out what the user wants, making it so, and writing down what a recovery takes.

mod answers;
mod config_text;
mod dialogue;
mod repository;
mod sheet;

pub use answers::{Answers, Given};
pub use config_text::{Thinning, config_text};
pub use dialogue::Dialogue;
pub use repository::{Prepared, prepare_repository};
pub use sheet::Sheet;
