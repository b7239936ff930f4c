//! S3's settings, from the environment and from the files of the AWS tools.

use std::io::ErrorKind;
use std::path::PathBuf;

use super::ini::{self, Section};
use crate::format::escaped;
use crate::fs::{system, text};
use crate::store::s3_settings::S3Settings;

fn variable(name: &str) -> Option<String> {
    system::variable(name)?.into_string().ok()
}

/// The chosen profile, as the files have it now.
pub struct Profile {
    pub name: String,
    pub own: S3Settings,
    pub in_credentials_file: Section,
    pub in_config_file: Section,
    /// The `services` section that the profile names.
    services: Section,
    /// Why a file that is there gave nothing. It may be another user's, so this is no error by itself.
    pub unreadable: Vec<String>,
}

impl Profile {
    pub fn load(own: &S3Settings) -> Profile {
        let name =
            own.profile.clone().or_else(|| ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"].into_iter().find_map(variable));
        let name = name.unwrap_or_else(|| "default".into());
        let mut unreadable = Vec::new();
        let mut read = |variable: &str, file: &str| {
            read_file(variable, file).unwrap_or_else(|why| {
                unreadable.push(why);
                Vec::new()
            })
        };
        let config = read("AWS_CONFIG_FILE", "config");
        let credentials = read("AWS_SHARED_CREDENTIALS_FILE", "credentials");
        let mut profile = Profile {
            in_credentials_file: ini::find(&credentials, "profile", &name),
            in_config_file: ini::find(&config, "profile", &name),
            services: Section::new(),
            name,
            own: own.clone(),
            unreadable,
        };
        if let Some(services) = profile.get("services") {
            profile.services = ini::find(&config, "services", &services);
        }
        profile
    }

    pub fn get(&self, key: &str) -> Option<String> {
        self.in_credentials_file.get(key).or_else(|| self.in_config_file.get(key)).cloned()
    }

    /// Variables are meant for whatever has no profile of its own.
    pub fn variable(&self, name: &str) -> Option<String> {
        if self.own.profile.is_some() { None } else { variable(name) }
    }

    /// A setting that has both a variable and a key. The variable wins.
    pub fn setting(&self, variable_name: &str, key: &str) -> Option<String> {
        self.variable(variable_name).or_else(|| self.get(key))
    }

    pub fn is_on(&self, variable_name: &str, key: &str) -> bool {
        self.setting(variable_name, key).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    pub fn region(&self) -> String {
        let named = self.own.region.clone().or_else(|| self.variable("AWS_REGION"));
        let named = named.or_else(|| self.setting("AWS_DEFAULT_REGION", "region"));
        named.unwrap_or_else(|| "us-east-1".into())
    }

    /// `None` for Amazon's own.
    pub fn endpoint(&self) -> Option<String> {
        if self.own.endpoint.is_some() {
            return self.own.endpoint.clone();
        }
        if self.is_on("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls") {
            return None;
        }
        let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
        // The nested keys are those of a plugin, which several providers' guides still use.
        let keys = ["endpoint_url", "s3.endpoint_url", "s3api.endpoint_url"];
        let from_environment = variables.into_iter().find_map(|name| self.variable(name));
        from_environment
            .or_else(|| self.services.get("s3.endpoint_url").cloned())
            .or_else(|| keys.into_iter().find_map(|key| self.get(key)))
    }

    /// The name of the `services` section that the profile refers to, if there is none such.
    pub fn missing_services(&self) -> Option<String> {
        if self.services.is_empty() { self.get("services") } else { None }
    }

    pub fn ca_bundle(&self) -> Option<PathBuf> {
        let path = system::variable("AWS_CA_BUNDLE").or_else(|| self.get("ca_bundle").map(Into::into));
        path.map(|path| text::expand_home(path.as_ref()))
    }
}

fn read_file(variable: &str, file: &str) -> Result<Vec<(String, Section)>, String> {
    let path = system::variable(variable).map_or_else(|| PathBuf::from("~/.aws").join(file), PathBuf::from);
    let path = text::expand_home(&path);
    let bytes = match std::fs::read(&path) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        Err(error) => return Err(format!("{} cannot be read: {error}", escaped(&path))),
    };
    let decoded = text::decode(&bytes).map_err(|error| format!("{} cannot be read: {error}", escaped(&path)))?;
    Ok(ini::parse(&String::from_utf8_lossy(&decoded)))
}
