//! A read-only web page over the same operations as the command line.
//!
//! `server` admits a request, and `routes` picks the page for it. Each page is a method of `Site` in a file of its own.

mod browse;
mod calendar;
mod changes;
mod charts;
mod compare;
mod download;
mod failure;
mod frame;
mod health;
mod markup;
mod overview;
mod paging;
mod query;
mod routes;
mod safety;
mod search;
mod server;
mod site;
mod snapshot;
mod sorting;
mod versions;

pub use server::Server;
use site::Site;
