//! How the user chose a snapshot that is to be brought from elsewhere.

/// Only a snapshot that is named by itself may bring back what was taken out on purpose.
#[derive(Clone, Copy, PartialEq)]
pub enum Asked {
    /// By its id, or by the name that another tool gave it.
    ByName,
    AmongOthers,
}
