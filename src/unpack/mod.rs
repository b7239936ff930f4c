//! Opening up the deflate streams in a file, so that what they hold can be deduplicated.
//!
//! An [`Unpacker`] reads a file and gives its text. It is a stack of layers, each of which reads the text of the one
//! before. In a layer, the scout finds where streams start, the scanner inflates them and cuts all into jobs, and each
//! job becomes a span, with a recipe that has been proved. Whatever does not work out is passed on as it is, so no
//! input is an error. The outcome depends on the file's bytes alone.

mod container;
#[cfg(any(fuzzing, test))]
pub mod examples;
mod file;
mod fit;
mod input;
mod job;
mod layer;
mod scanner;
mod scout;
#[cfg(test)]
mod tests;
mod unpacker;

pub use container::may_hold_streams;
pub use unpacker::Unpacker;
