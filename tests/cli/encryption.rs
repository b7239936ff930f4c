use crate::support::*;

#[test]
fn nothing_of_the_files_can_be_read_in_the_repository() {
    let s = Sandbox::with_init("--encrypt");
    let content = b"attack at dawn, ".repeat(20);
    s.write("treasure/map-name", &content);
    s.snapshot("treasure --compression 0 --host pirate-host --tag pirate-tag");
    let hash = blake3::hash(&content);
    for file in s.files("repo") {
        let bytes = s.read(&file);
        for secret in [&b"attack at"[..], b"treasure", b"map-name", b"pirate", &hash.as_bytes()[..8]] {
            assert!(!bytes.windows(secret.len()).any(|window| window == secret), "{file:?}");
        }
    }
    s.assert_restores("latest", "treasure");
}

#[test]
fn cuts_depend_on_the_key_and_pack_sizes_are_padded() {
    let [(first_sizes, first_packs), (second_sizes, second_packs)] = [2_000_000, 2_000_100].map(|len| {
        let s = Sandbox::with_init("--encrypt --avg 16K --min 12K");
        s.write("f", random(1, len));
        s.snapshot("f");
        (s.json("stats")["chunk_sizes"][0]["measured"].clone(), s.files("repo/packs")[0].metadata().unwrap().len())
    });
    assert_ne!(first_sizes, second_sizes);
    assert_eq!(first_packs, second_packs);
    Sandbox::bare().fails(2, "init --encrypt --chunker fastcdc", "cannot use it");
}

#[test]
fn passwords_come_from_files_as_people_save_them() {
    let mut s = Sandbox::with_init("--encrypt");
    s.env.remove("CDCBAK_PASSWORD");
    s.fails(1, "list", "no terminal");
    let utf16: Vec<_> = "\u{feff}correct horse\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in
        [&b"correct horse"[..], b"correct horse\n", b"correct horse\r\n", b"\xEF\xBB\xBFcorrect horse\r\n\r\n", &utf16]
    {
        s.write("password", saved);
        s.ok("list --password-file password");
    }
    s.write("password", "hunter2");
    assert!(!s.exits(12, "list --password-file password").stderr.contains("hunter2"));
    assert!(!s.exits(1, "list --password-command 'echo hunter2; false'").stderr.contains("hunter2"));
    s.fails(1, "list --password-file /dev/null", "holds no password");
    s.fails(1, "list --password-file /dev/zero", "over the limit");
}

#[test]
fn a_new_password_is_asked_for_twice() {
    let s = Sandbox::bare();
    let typing = |answers: &str, command: &str| {
        s.sh(&format!(
            "for line in {answers}; do sleep 0.5; echo $line; done | script -qec 'cdcbak {command}' /dev/null || true"
        ))
    };
    has(&typing("one two", "init --encrypt"), "passwords differ");
    has(&typing("one one", "init --encrypt --kdf-memory 64K"), "created an encrypted repository");
    has(&typing("one", "list"), "no snapshots");
}

#[test]
fn keys_are_added_changed_and_removed_but_never_the_last() {
    let mut s = Sandbox::with_init("--encrypt");
    s.write("d/a", "a");
    s.snapshot("d");
    let first = column(&s.json("key list"), "id").remove(0);
    s.fails(1, &format!("key remove {first}"), "last key");
    s.ok("key add --new-password-command 'echo second'");
    s.fails(1, &format!("key remove {first}"), "in use");
    s.set("CDCBAK_PASSWORD", "second");
    s.ok(&format!("key remove {}", &first[..8]));
    s.ok("key passwd --new-password-command 'echo third'");
    s.exits(12, "list");
    s.exits(12, "list --password-command 'echo correct horse'");
    s.set("CDCBAK_PASSWORD", "third");
    assert_eq!(s.json("key list").as_array().unwrap().len(), 1);
    s.assert_restores("latest", "d");
}

#[test]
fn a_repository_that_lost_its_encryption_is_refused() {
    let mut s = Sandbox::with_init("--encrypt");
    s.write("d/a", "a");
    s.sh("env -u CDCBAK_PASSWORD cdcbak -r plain init; rm -r repo; cp -r plain repo");
    s.fails(1, "-r plain snapshot d", "is not encrypted");
    s.env.remove("CDCBAK_PASSWORD");
    s.fails(1, "snapshot d", "used to be encrypted");
    assert!(s.files("repo/packs").is_empty());
}

#[test]
fn the_configured_password_guards_its_repository_however_that_is_spelled() {
    let s = Sandbox::bare();
    s.ok("-r repo init");
    s.write(".config/cdcbak/config.toml", "repo = '~/repo'\npassword-command = 'echo secret'");
    for location in ["repo", "repo/", "./repo", "~/repo"] {
        s.fails(1, &format!("-r {location} list"), "is not encrypted");
    }
}

/// If any of these changed, a user would be locked out.
#[test]
fn key_files_keep_their_meaning() {
    let cases: [(&[u8], &str); 4] = [
        (b"one\r\ntwo\rthree\r\r\n", r"one\ntwo\nthree"),
        (b"\xff\xfeodd", r"\xff\xfeodd"),
        (b"\xfe\xff\0a\0b", "ab"),
        (b"a\0b\0c\0", "abc"),
    ];
    for (saved, meaning) in cases {
        let s = Sandbox::bare();
        s.write("key", saved);
        s.sh(&format!("cdcbak init --kdf-memory 64K --password-file key; CDCBAK_PASSWORD=$'{meaning}' cdcbak list"));
    }
}
