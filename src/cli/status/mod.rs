//! Showing what `status` has found, to people and to Prometheus.

mod prometheus;
mod screen;

pub use prometheus::metrics;
pub use screen::show;
