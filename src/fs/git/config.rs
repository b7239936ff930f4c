//! The two settings of a repository's config that bear on what git ignores.

#[derive(Debug, Default, PartialEq)]
pub struct Config {
    /// `core.ignorecase`
    pub ignores_case: bool,
    /// `extensions.objectformat`
    pub uses_sha256: bool,
}

impl Config {
    /// Takes over what a config file sets. Files that it includes are not read.
    pub fn update(&mut self, file: &[u8]) {
        let text = String::from_utf8_lossy(file).to_ascii_lowercase().replace("\r\n", "\n").replace("\\\n", "");
        let mut section = "";
        for line in text.trim_start_matches('\u{feff}').lines() {
            let mut setting = line.trim();
            if let Some((name, rest)) = setting.strip_prefix('[').and_then(|header| header.split_once(']')) {
                (section, setting) = (name, rest);
            }
            let setting = setting.split(['#', ';']).next().unwrap_or_default();
            // A key without a value is true.
            let (key, value) = setting.split_once('=').unwrap_or((setting, "true"));
            let value = value.trim().trim_matches('"');
            match (section, key.trim()) {
                ("core", "ignorecase") => self.ignores_case = !matches!(value, "" | "0" | "false" | "no" | "off"),
                ("extensions", "objectformat") => self.uses_sha256 = value == "sha256",
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_is_read_however_it_is_written() {
        let ignores_case = |text: &str| {
            let mut config = Config::default();
            config.update(text.as_bytes());
            config.ignores_case
        };
        for text in ["[core]\n\tignorecase = true\n", "[Core] ignoreCase", "[core]\r\nignorecase=\"Yes\" ; why\r\n"] {
            assert!(ignores_case(text), "{text}");
        }
        for text in ["[core]\n#ignorecase\n", "[core \"x\"]\nignorecase\n", "[core]\nignorecase\nignorecase = off"] {
            assert!(!ignores_case(text), "{text}");
        }
    }
}
