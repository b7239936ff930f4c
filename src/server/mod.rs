//! `cdcbak store-server`: keeps one repository's files for a client at the other end of a pipe. It needs no password,
//! since it never looks inside a file, and it does not trust its client.

mod quota;
mod rules;
mod session;
mod shelf;

pub use session::serve;
pub use shelf::Options;
