//! Telling `status` what this host knows, and showing what it has found to people and to Prometheus.

mod own_host;
mod prometheus;
mod screen;

pub use own_host::OwnHost;
pub use prometheus::metrics;
pub use screen::show;
