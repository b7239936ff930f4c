//! The recovery sheet: all that a new machine needs to get the files back, to be kept on paper.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::cli::Session;
use crate::cli::output::Text;
use crate::cli::password::PasswordSource;
use crate::format::{RawPath, escaped, printable, shell_word};
use crate::ops::sources_text;
use crate::repo::{Location, S3Settings};
use crate::units::local_time;

#[derive(Serialize)]
pub struct Sheet {
    host: String,
    /// The sources of each kind of snapshot.
    sources: Vec<Vec<RawPath>>,
    /// The job's own comes first, and then its copies.
    repositories: Vec<Place>,
}

#[derive(Serialize)]
struct Place {
    location: String,
    /// `None` if there is none, or it is not text.
    password: Option<String>,
    /// What else it takes to get there, in words.
    needs: Vec<String>,
}

impl Sheet {
    pub fn of(session: &Session, main_password: Option<PasswordSource>) -> Result<Sheet> {
        let config = &session.config;
        let options = session.base_options()?;
        let ssh_command = options.ssh_command.map(shell_words::join);
        let mut repositories =
            vec![Place::of(&Location::parse(&session.location()?)?, main_password.clone(), &options.s3, ssh_command)?];
        for named in config.copy_names().map(|name| &config.repos[name]) {
            let password =
                PasswordSource::either(&named.password_file, &named.password_command).or(main_password.clone());
            let ssh_command = named.ssh_command.clone().or(config.ssh_command.clone());
            repositories.push(Place::of(
                &Location::parse(named.repo.as_ref())?,
                password,
                &named.s3_settings(),
                ssh_command,
            )?);
        }
        Ok(Sheet { host: config.host_name(), sources: config.histories(), repositories })
    }

    pub fn show(&self, text: &mut Text) {
        let host = escaped(&self.host);
        text.line(format!("RECOVERY SHEET for the backups of {host}, made {}", local_time(Timestamp::now())));
        text.line("Print this, or write it down. Keep it away from this computer, where only you can read it.\n");
        for sources in &self.sources {
            text.line(format!("  saved       {}", sources_text(sources)));
        }
        for (position, place) in self.repositories.iter().enumerate() {
            text.line(format!("\n  {:<11} {}", if position == 0 { "repository" } else { "a copy" }, place.location));
            if let Some(password) = &place.password {
                text.line(format!("  password    {password}"));
            }
            place.needs.iter().for_each(|need| text.line(format!("  needs       {need}")));
        }
        let repo = shell_words::quote(&self.repositories[0].location);
        text.line(format!("\nOn a new machine, install cdcbak {} or later, and run:\n", env!("CARGO_PKG_VERSION")));
        text.line(format!("  cdcbak -r {repo} list"));
        for source in self.sources.iter().filter_map(|sources| sources.first()) {
            let filter = format!("--host {} --path {}", shell_word(&self.host), shell_word(source.as_path()));
            text.line(format!("  cdcbak -r {repo} restore latest {filter} --to restored"));
        }
    }
}

impl Place {
    fn of(
        location: &Location,
        source: Option<PasswordSource>,
        s3: &S3Settings,
        ssh_command: Option<String>,
    ) -> Result<Place> {
        let mut place = Place { location: location.to_string(), password: None, needs: Vec::new() };
        if let Some(source) = source {
            let text = String::from_utf8(source.read()?.as_bytes().into()).ok();
            place.password = text.filter(|text| printable(text) == *text && text.trim() == text);
            if place.password.is_none() {
                place.needs.push("a copy of the password's file, which cannot be written down".into());
            }
        }
        match place.location.split_once(':').filter(|_| location.is_remote()) {
            Some(("s3", _)) => {
                let endpoint = location.clone().with_s3_settings(s3).identity().replacen(&place.location, "", 1);
                place.needs.push("a key for the bucket, in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into());
                if !endpoint.trim().is_empty() {
                    place.needs.push(format!("AWS_ENDPOINT_URL={}", escaped(endpoint.trim())));
                }
                place.needs.extend(s3.region.as_ref().map(|region| format!("AWS_REGION={}", escaped(region))));
            }
            Some(("rclone", _)) => place.needs.push("rclone, and a copy of this remote's part of rclone.conf".into()),
            Some(_) => {
                let how =
                    ssh_command.map(|command| format!(" (here it is `{}`)", escaped(command))).unwrap_or_default();
                place
                    .needs
                    .push(format!("a way to log in to that server that does not lie only on this computer{how}"));
            }
            None => place.needs.push("that disk, mounted; its path may differ".into()),
        }
        Ok(place)
    }
}
