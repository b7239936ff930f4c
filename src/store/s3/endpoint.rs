//! The URL of a bucket. Its name is either the first part of the host, which is called virtual-hosted, or of the path.

use anyhow::{Context, Result, bail, ensure};
use url::{Host, Url};

use super::profile::Profile;
use crate::store::address::without_secrets;

/// Amazon's domains, by how the names of their regions start.
const DOMAINS: [(&str, &str); 4] =
    [("cn-", "amazonaws.com.cn"), ("eusc-", "amazonaws.eu"), ("us-iso-", "c2s.ic.gov"), ("us-isob-", "sc2s.sgov.gov")];

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// Virtual-hosted at Amazon, and by path elsewhere.
    Auto,
    Path,
    Virtual,
}

pub struct Endpoint {
    /// `None` for Amazon's own.
    url: Option<String>,
    pub region: String,
    style: Style,
    uses_fips: bool,
    uses_dual_stack: bool,
}

impl Endpoint {
    pub fn of(profile: &Profile) -> Result<Endpoint> {
        let region = profile.region();
        ensure!(
            region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)),
            "{region:?} is not an S3 region"
        );
        let style = match profile.setting("AWS_S3_ADDRESSING_STYLE", "s3.addressing_style").as_deref() {
            None | Some("auto") => Style::Auto,
            Some("path") => Style::Path,
            Some("virtual") => Style::Virtual,
            Some(other) => bail!("{other:?} is not an S3 addressing style; use auto, path or virtual"),
        };
        let uses_dual_stack = ["use_dualstack_endpoint", "s3.use_dualstack_endpoint"]
            .into_iter()
            .any(|key| profile.is_on("AWS_USE_DUALSTACK_ENDPOINT", key));
        let uses_fips = profile.is_on("AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint");
        let url = profile.endpoint();
        // A typo must not send another provider's requests to Amazon.
        if let (None, Some(name)) = (&url, profile.missing_services()) {
            bail!("the AWS config file has no section [services {}], which the profile names", name.escape_debug());
        }
        Ok(Endpoint { url, region, style, uses_fips, uses_dual_stack })
    }

    /// Without a slash at its end.
    pub fn bucket_url(&self, bucket: &str) -> Result<String> {
        let text = self.url.clone().unwrap_or_else(|| self.amazons_url());
        let mut url = parse_url(&text).with_context(|| {
            format!("the S3 endpoint \"{}\" is not an http:// or https:// URL", without_secrets(&text))
        })?;
        // A certificate for `*.host` does not cover a name with a dot in it.
        let fits_host = is_host_part(bucket) && !(bucket.contains('.') && url.scheme() == "https");
        let wants_host = self.style == Style::Virtual || (self.style == Style::Auto && self.url.is_none());
        if let (true, true, Some(Host::Domain(host))) = (fits_host, wants_host, url.host()) {
            url.set_host(Some(&format!("{bucket}.{host}"))).context("the bucket's name cannot be part of a host's")?;
            return Ok(url.as_str().trim_end_matches('/').into());
        }
        Ok(format!("{}/{bucket}", url.as_str().trim_end_matches('/')))
    }

    fn amazons_url(&self) -> String {
        let region = &self.region;
        let domain = DOMAINS.into_iter().find(|(start, _)| region.starts_with(start)).map(|(_, domain)| domain);
        let fips = if self.uses_fips { "-fips" } else { "" };
        let dual_stack = if self.uses_dual_stack { ".dualstack" } else { "" };
        format!("https://s3{fips}{dual_stack}.{region}.{}", domain.unwrap_or("amazonaws.com"))
    }
}

fn parse_url(text: &str) -> Option<Url> {
    // `Url` alone would mend what is more likely a mistake, such as a missing slash.
    let strict: http::Uri = text.parse().ok()?;
    let mut url = Url::parse(text).ok()?;
    url.set_username("").ok()?;
    url.set_password(None).ok()?;
    let has_host = strict.host().is_some_and(|host| !host.is_empty());
    let is_plain = url.query().is_none() && url.fragment().is_none();
    (has_host && is_plain && ["http", "https"].contains(&url.scheme())).then_some(url)
}

fn is_host_part(bucket: &str) -> bool {
    let is_label = |label: &str| {
        let has_allowed_characters = label.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
        has_allowed_characters && (1..=63).contains(&label.len()) && label.trim_matches('-') == label
    };
    bucket.split('.').all(is_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_named_in_the_host_where_that_is_wanted_and_can_work() {
        let cases = [
            (None, "eu-west-1", Style::Auto, "b-1", "https://b-1.s3.eu-west-1.amazonaws.com"),
            (None, "cn-north-1", Style::Auto, "b-1", "https://b-1.s3.cn-north-1.amazonaws.com.cn"),
            (None, "us-east-1", Style::Auto, "b.1", "https://s3.us-east-1.amazonaws.com/b.1"),
            (None, "us-east-1", Style::Virtual, "Old_b", "https://s3.us-east-1.amazonaws.com/Old_b"),
            (None, "us-east-1", Style::Path, "b-1", "https://s3.us-east-1.amazonaws.com/b-1"),
            (Some("https://example.org:9000/s3/"), "r", Style::Auto, "b-1", "https://example.org:9000/s3/b-1"),
            (Some("https://example.org:9000/"), "r", Style::Virtual, "b-1", "https://b-1.example.org:9000"),
            (Some("http://127.0.0.1:9000"), "r", Style::Virtual, "b-1", "http://127.0.0.1:9000/b-1"),
        ];
        for (url, region, style, bucket, expected) in cases {
            let (url, region) = (url.map(String::from), region.into());
            let endpoint = Endpoint { url, region, style, uses_fips: false, uses_dual_stack: false };
            assert_eq!(endpoint.bucket_url(bucket).unwrap(), expected);
        }
    }
}
