//! One repository's own settings for S3.

/// They beat those of the environment and of the AWS tools.
#[derive(Clone, Default, PartialEq)]
pub struct S3Settings {
    /// The profile in the files of the AWS tools. With it, variables give neither keys, nor an endpoint or a region.
    pub profile: Option<String>,
    pub endpoint: Option<String>,
    pub region: Option<String>,
}
