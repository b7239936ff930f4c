//! What the remote stores share.

mod deadline;
pub mod http;
mod kept;
pub mod openssh;
mod requests;

pub use deadline::{Deadline, Progress, runtime};
pub use kept::KeptConnection;
pub use requests::Requests;
