//! Keeps `man/` equal to what the clap definitions give. `UPDATE_MAN=1 cargo test man_pages` rewrites it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use clap::{Command, CommandFactory};

use super::args::Cli;

fn all_commands() -> Vec<Command> {
    let mut top = Cli::command().disable_help_subcommand(true);
    top.build();
    let mut commands = vec![top];
    let mut next = 0;
    while let Some(command) = commands.get(next).cloned() {
        commands.extend(command.get_subcommands().cloned());
        next += 1;
    }
    commands
}

#[test]
fn man_pages_are_current() {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("man");
    let render = |command| {
        let page = clap_mangen::Man::new(command).source("cdcbak");
        let mut text = Vec::new();
        page.render(&mut text).unwrap();
        (dir.join(page.get_filename()), text)
    };
    let wanted: BTreeMap<_, _> = all_commands().into_iter().map(render).collect();
    if std::env::var_os("UPDATE_MAN").is_some() {
        let _ = fs::remove_dir_all(&dir);
        fs::create_dir(&dir).unwrap();
        for (path, text) in &wanted {
            fs::write(path, text).unwrap();
        }
    }
    let paths = fs::read_dir(&dir).unwrap().map(|entry| entry.unwrap().path());
    let found: BTreeMap<_, _> = paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect();
    assert!(found == wanted, "man/ is stale; run `UPDATE_MAN=1 cargo test man_pages`");
}

#[test]
fn every_help_has_examples_that_parse() {
    for command in all_commands() {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let examples: Vec<_> = help
            .lines()
            .flat_map(|line| line.split(" | "))
            .map(str::trim)
            .filter(|part| part.starts_with("cdcbak "))
            .collect();
        assert!(!examples.is_empty(), "{} has no example", command.get_name());
        for example in examples {
            let words = shell_words::split(example.split(" > ").next().unwrap()).unwrap();
            Cli::command().try_get_matches_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
        }
    }
}
