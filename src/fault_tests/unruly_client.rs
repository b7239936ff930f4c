//! A client that sends `cdcbak store-server` what no release would.

use std::collections::BTreeMap;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use bytes::Bytes;

use super::servers::{SSHD, program_dir};
use crate::repo::storage::names::{pack_name, receipt_name, snapshot_name};
use crate::store::protocol::{self, Cause, ClientGreeting, Frame, Reply, Request, ServerGreeting};
use crate::*;

struct Client {
    process: Child,
    output: BufReader<ChildStdout>,
}

impl Client {
    fn start(line: &str) -> Client {
        let mut command = Command::new("sh");
        command.args(["-c", line]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let greeting = ClientGreeting { version: 7, dir: "/".into() };
        protocol::write_greeting(process.stdin.as_mut().unwrap(), &greeting).unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap());
        assert_eq!(protocol::read_greeting::<ServerGreeting>(&mut output).unwrap().unwrap().version, 1);
        Client { process, output }
    }

    fn direct(dir: &Path, flags: &str) -> Client {
        Client::start(&format!("exec {}/cdcbak store-server {} {flags}", program_dir().display(), dir.display()))
    }

    /// It asks for a server without the guard.
    fn through_sshd(dir: &Path) -> Client {
        let ssh = SSHD.ssh_command_forcing(&format!("cdcbak store-server {} --append-only", dir.display()));
        Client::start(&format!("exec {ssh} -p {} 127.0.0.1 cdcbak store-server /", SSHD.port))
    }

    fn send(&mut self, frame: Frame<Request>) {
        protocol::write_frame(self.process.stdin.as_mut().unwrap(), 1, &frame).unwrap();
    }

    fn ask(&mut self, request: Request, body: &[u8]) -> Reply {
        self.send(Frame::Message(request));
        body.chunks(protocol::PIECE_BYTES).for_each(|piece| self.send(Frame::Data(Bytes::copy_from_slice(piece))));
        loop {
            match protocol::read_frame(&mut self.output).unwrap().unwrap().1 {
                Frame::Data(_) | Frame::Message(Reply::Working | Reply::Files(_)) => {}
                Frame::Message(reply) => return reply,
            }
        }
    }

    fn add(&mut self, name: &str, body: &[u8]) -> Reply {
        self.ask(put(name, body, false), body)
    }

    fn add_pack(&mut self, body: &[u8]) -> Reply {
        self.add(&pack_name(&Id::of(body)), body)
    }

    #[track_caller]
    fn assert_denied(&mut self, request: Request, body: &[u8]) {
        let reply = self.ask(request.clone(), body);
        assert!(matches!(reply, Reply::Failed { cause: Cause::Denied, .. }), "{request:?}: {reply:?}");
    }

    /// The server's exit code and complaint.
    fn hang_up(self) -> (Option<i32>, String) {
        let output = self.process.wait_with_output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}

fn put(name: &str, body: &[u8], replace: bool) -> Request {
    Request::Put { name: name.into(), len: body.len() as u64, replace }
}

fn read(name: &str) -> Request {
    Request::Read { name: name.into(), start: 0, end: u64::MAX }
}

/// Each file below `dir`, with its bytes and time.
fn files_in(dir: &Path) -> BTreeMap<PathBuf, (Vec<u8>, std::time::SystemTime)> {
    let files = walkdir::WalkDir::new(dir).into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file());
    let describe = |path: &Path| (std::fs::read(path).unwrap(), path.metadata().unwrap().modified().unwrap());
    files.map(|entry| (entry.path().strip_prefix(dir).unwrap().into(), describe(entry.path()))).collect()
}

/// An encrypted repository with one snapshot in `repo`, and a file beside it.
fn repository() -> (tempfile::TempDir, PathBuf, Id) {
    let outer = tempfile::tempdir().unwrap();
    let dir = outer.path().join("repo");
    std::fs::write(outer.path().join("beside"), "secret").unwrap();
    let options = OpenOptions { cache_dir: None, password: Some(Password::new("pw")), ..OpenOptions::default() };
    let init = InitOptions { encrypt: true, kdf_memory_bytes: 64 << 10, ..InitOptions::default() };
    let repo = Repository::init(&dir, &init, &options).unwrap();
    let id = repo.snapshot(&Sources::new([outer.path().join("beside")]), &SnapshotOptions::default()).unwrap().id;
    (outer, dir, id)
}

#[test]
fn every_forbidden_request_is_refused_and_changes_nothing() {
    let (outer, dir, snapshot) = repository();
    std::fs::write(dir.join("locks/exclusive-h-p-n"), "").unwrap();
    std::fs::write(dir.join(format!("notices/damaged-{snapshot}-n")), "").unwrap();
    let before = files_in(outer.path());
    let mut client = Client::through_sshd(&dir);

    client.assert_denied(Request::Prepare { dirs: vec!["new".into()] }, b"");
    for (name, (bytes, _)) in files_in(&dir) {
        let name = name.to_str().unwrap();
        client.assert_denied(Request::Remove { name: name.into() }, b"");
        for (from, to) in [(name, "locks/shared-h-p-n"), ("locks/shared-h-p-n", name)] {
            client.assert_denied(Request::Rename { from: from.into(), to: to.into() }, b"");
        }
        for body in [&bytes[..], b"", b"other"] {
            client.assert_denied(put(name, body, true), body);
            assert_ne!(client.add(name, body), Reply::Done, "{name}");
        }
    }

    let hash = Id::of(b"x");
    let new_names = [
        format!("forgotten/{snapshot}-n"),
        format!("notices/{snapshot}-n"),
        format!("notices/retired-{hash}-n"),
        format!("notices/leaving-{hash}-n"),
        format!("notices/incomplete-{snapshot}-n"),
        format!("notices/damaged-{hash}-n/below"),
        format!("keys/{hash}"),
        format!("revoked/{hash}"),
        format!("rewritten/{snapshot}"),
        format!("losses/{hash}"),
        format!("damaged/{hash}"),
        format!("packs/{hash}"),
        format!("packs/zz/{hash}"),
        format!("snapshots/{hash}.replaced"),
        pack_name(&snapshot),
        snapshot_name(&Id::of(b"other")),
        receipt_name(&hash),
        "snapshots/~probe-n".into(),
        "locks/maintenance-h-p-n".into(),
        "locks/shared-h-p-n/below".into(),
        "locks/shared-never".into(),
        "locks/start-n-never".into(),
        "tmp/tally".into(),
    ];
    for name in new_names {
        for body in [&b""[..], b"x"] {
            client.assert_denied(put(&name, body, false), body);
        }
    }
    for name in ["locks/shared-h-p-n".into(), format!("notices/damaged-{hash}-n")] {
        client.assert_denied(put(&name, b"x", false), b"x");
    }

    assert_eq!(client.hang_up().0, Some(0));
    assert_eq!(files_in(outer.path()), before);
}

#[test]
fn no_name_or_link_leads_out_of_the_directory() {
    for flags in ["", "--append-only"] {
        let (outer, dir, _) = repository();
        let body = b"a pack";
        let pack = pack_name(&Id::of(body));
        let _ = std::fs::remove_dir_all(dir.join(&pack[..8]));
        std::fs::remove_dir(dir.join("locks")).unwrap();
        for (link, target) in [(&pack[..8], ""), ("locks", ""), ("receipts/link", "beside")] {
            std::os::unix::fs::symlink(outer.path().join(target), dir.join(link)).unwrap();
        }
        std::fs::write(outer.path().join("shared-h-p-n"), "no lock").unwrap();
        let before = files_in(outer.path());
        let mut client = Client::direct(&dir, flags);

        let absolute = outer.path().join("beside");
        let names =
            ["../beside", "packs/../../beside", "locks/shared-/../../../beside", absolute.to_str().unwrap(), ""];
        for name in names.into_iter().chain([".", ".ssh/authorized_keys", "packs//x", "nul\0", "locks/shared-h-p-n"]) {
            client.assert_denied(read(name), b"");
            client.assert_denied(Request::Remove { name: name.into() }, b"");
            client.assert_denied(Request::List { dir: name.into() }, b"");
            client.assert_denied(Request::HasDir { dir: name.into() }, b"");
            client.assert_denied(put(name, b"", true), b"");
            client.assert_denied(put(name, body, true), body);
            assert_ne!(client.ask(Request::Rename { from: "config".into(), to: name.into() }, b""), Reply::Done);
        }
        client.assert_denied(put(&pack, body, false), body);
        client.assert_denied(read("receipts/link"), b"");
        assert_ne!(client.ask(put("receipts/link", b"", true), b""), Reply::Done);
        // A listing that left the link out would look like one without those files.
        client.assert_denied(Request::List { dir: "packs".into() }, b"");
        client.hang_up();
        assert_eq!(files_in(outer.path()), before);
    }
}

#[test]
fn a_broken_protocol_ends_the_session_and_leaves_no_unfinished_file() {
    let (_outer, dir, _) = repository();
    let before = files_in(&dir);
    let upload = || Frame::Message(put(&pack_name(&Id::of(b"abc")), b"abc", false));
    let data = |bytes: &'static str| Frame::Data(bytes.into());
    let sessions = [
        (vec![data("a")], &b""[..], "no request had announced"),
        (vec![upload(), data("abcd")], b"", "no request had announced"),
        (vec![upload(), data("a"), upload()], b"", "before the last one had ended"),
        (vec![upload(), data("a")], b"\x02\0\0\0\x01\0\0\0\x01b", "ended early"),
        (vec![], b"\xff\xff\xff\xff\0\0\0\0\0", "the limit is"),
        (vec![], b"\x02\0\0\0\0\0\0\0\0{}", "makes no sense"),
        (vec![], b"\0\0\0\0\0\0\0\0\x07", "unknown kind"),
    ];
    for (frames, raw, complaint) in sessions {
        let mut client = Client::direct(&dir, "--append-only");
        frames.into_iter().for_each(|frame| client.send(frame));
        client.process.stdin.as_mut().unwrap().write_all(raw).unwrap();
        let (code, said) = client.hang_up();
        assert!(code == Some(1) && said.contains(complaint), "{said}");
    }
    assert_eq!(files_in(&dir), before);
}

#[test]
fn the_quota_holds_across_connections_and_counts_empty_files() {
    let (_outer, dir, _) = repository();
    let is_full = |reply| matches!(reply, Reply::Failed { cause: Cause::Full, .. });
    let [mut first, mut second] = [(); 2].map(|()| Client::direct(&dir, "--append-only --quota 1M"));
    assert_eq!(second.add_pack(b"so that it has counted"), Reply::Done);

    let large = vec![1; 600_000];
    first.send(Frame::Message(put(&pack_name(&Id::of(&large)), &large, false)));
    assert_eq!(first.ask(read("config"), b""), Reply::Done);
    assert!(is_full(second.add_pack(&vec![2; 600_000])));
    first.hang_up();
    assert_eq!(second.add_pack(&vec![2; 600_000]), Reply::Done);

    let notices = (0..200).position(|n| is_full(second.add(&format!("notices/damaged-{}-{n}", Id::of(b"")), b"")));
    assert!(notices.is_some_and(|count| count > 50), "{notices:?}");
    assert_eq!(second.ask(put("locks/shared-h-p-n", b"", true), b""), Reply::Done);
    (0..9_999).for_each(|n| std::fs::write(dir.join(format!("locks/shared-h-p-{n}")), "").unwrap());
    assert_eq!(second.ask(put("locks/shared-h-p-n", b"", true), b""), Reply::Done);
    second.assert_denied(put("locks/shared-h-p-another", b"", true), b"");
    second.hang_up();
}
