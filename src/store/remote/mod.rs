//! What the remote stores share.

mod deadline;
pub mod http;
pub mod openssh;
mod requests;

pub use deadline::{Deadline, Progress, runtime};
pub use requests::Requests;
