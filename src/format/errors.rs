//! The two ways in which stored bytes can fail to decode. The caller adds whose bytes they are, with
//! [`NameObject`](crate::error::NameObject).

use anyhow::Error;

use crate::error::Failure;

/// The bytes are not what was written.
pub fn damage(message: impl Into<String>) -> Error {
    Failure::damaged("", message)
}

/// A later release wrote `what`.
pub fn too_new(what: impl Into<String>) -> Error {
    let message = format!("{} is unknown to this build; upgrade cdcbak", what.into());
    Failure::TooNew { object: String::new(), message }.into()
}

/// Returns [`damage`] unless the condition holds.
macro_rules! ensure_intact {
    ($condition:expr, $($message:tt)+) => {
        let intact: bool = $condition;
        if !intact {
            return Err($crate::format::damage(format!($($message)+)));
        }
    };
}
pub(crate) use ensure_intact;
