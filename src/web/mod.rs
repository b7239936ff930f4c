//! A read-only web page over the same operations as the command line.

mod browse;
mod charts;
mod download;
mod layout;
mod overview;
mod query;
mod search;
mod server;
mod site;

pub use server::Server;
use site::Site;
