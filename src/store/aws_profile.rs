//! S3 credentials, region and endpoint, from the environment or from the files of the AWS tools.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Result, bail};

pub struct Credentials {
    pub key_id: String,
    pub secret_key: String,
    pub token: Option<String>,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn profile_name() -> String {
    variable("AWS_PROFILE").unwrap_or_else(|| "default".into())
}

/// The profile's keys, with those of the credentials file over those of the config file.
fn profile() -> HashMap<String, String> {
    let name = profile_name();
    let mut values = HashMap::new();
    for (override_variable, file) in [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")] {
        let in_home = || Some(std::env::home_dir()?.join(".aws").join(file));
        let path = variable(override_variable).map(PathBuf::from).or_else(in_home);
        let text = path.and_then(|path| std::fs::read_to_string(path).ok()).unwrap_or_default();
        values.extend(keys_of_profile(&text, &name));
    }
    values.retain(|_, value| !value.is_empty());
    values
}

fn keys_of_profile(text: &str, name: &str) -> HashMap<String, String> {
    let mut values = HashMap::new();
    let mut is_in_profile = false;
    for line in text.trim_start_matches('\u{feff}').lines().map(str::trim) {
        if let Some((section, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            is_in_profile = section.trim().trim_start_matches("profile ").trim() == name;
        } else if is_in_profile && let Some((key, value)) = line.split_once('=') {
            values.insert(key.trim().to_ascii_lowercase(), value.trim().to_owned());
        }
    }
    values
}

pub fn credentials() -> Result<Credentials> {
    match (variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY")) {
        (Some(key_id), Some(secret_key)) => {
            return Ok(Credentials { key_id, secret_key, token: variable("AWS_SESSION_TOKEN") });
        }
        (None, None) => {}
        _ => bail!("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both"),
    }
    let mut profile = profile();
    match (profile.remove("aws_access_key_id"), profile.remove("aws_secret_access_key")) {
        (Some(key_id), Some(secret_key)) => {
            Ok(Credentials { key_id, secret_key, token: profile.remove("aws_session_token") })
        }
        _ => bail!(
            "no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or add the profile {:?} to ~/.aws/credentials",
            profile_name()
        ),
    }
}

pub fn region() -> String {
    let named =
        variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION")).or_else(|| profile().remove("region"));
    named.unwrap_or_else(|| "us-east-1".into())
}

pub fn endpoint() -> Option<String> {
    let from_environment = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].into_iter().find_map(variable);
    from_environment.or_else(|| profile().remove("endpoint_url"))
}
