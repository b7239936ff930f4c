//! Real servers on loopback, each started once. `scripts/test` installs them.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub const KEY_ID: &str = "tester";
pub const SECRET_KEY: &str = "not-a-real-secret";
pub const BUCKET: &str = "backups";

pub struct Server {
    pub port: u16,
    pub dir: PathBuf,
    _keeper: Child,
}

/// Ports that are free, and differ.
pub fn free_ports<const N: usize>() -> [u16; N] {
    let listeners = [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    listeners.map(|listener| listener.local_addr().unwrap().port())
}

/// The status, the head and the body.
pub fn http(port: u16, request_line: &str, headers: &str, body: &str) -> std::io::Result<(u16, String, Vec<u8>)> {
    let mut stream = TcpStream::connect(("127.0.0.1", port))?;
    let host = if headers.contains("Host:") { String::new() } else { format!("Host: 127.0.0.1:{port}\r\n") };
    write!(
        stream,
        "{request_line} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )?;
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") {
        stream.read_exact(&mut byte)?;
        head.push(byte[0].into());
    }
    let length = head
        .to_lowercase()
        .split_once("content-length:")
        .and_then(|(_, rest)| rest.lines().next()?.trim().parse().ok());
    let mut body = Vec::new();
    stream.take(length.unwrap_or(u64::MAX)).read_to_end(&mut body)?;
    Ok((head[9..12].parse().unwrap(), head, body))
}

impl Server {
    /// The keeper stops the server when its input closes, which is when this process ends, however it ends.
    pub fn start(dir: PathBuf, port: u16, command_line: &str, is_ready: impl Fn() -> bool) -> Server {
        let script = format!("{command_line} > log 2>&1 & read -r _; kill -9 $!; wait; rm -rf \"$PWD\"");
        let mut keeper = Command::new("sh");
        keeper
            .args(["-c", &script])
            .current_dir(&dir)
            .env("HOME", &dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let server = Server { port, _keeper: keeper.spawn().unwrap(), dir };
        for _ in 0..900 {
            let log = std::fs::read_to_string(server.dir.join("log")).unwrap_or_default();
            assert!(!log.starts_with("sh:"), "{log}; run the tests with scripts/test, which installs the servers");
            if TcpStream::connect(("127.0.0.1", port)).is_ok() && is_ready() {
                return server;
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        panic!("`{command_line}` did not start:\n{}", std::fs::read_to_string(server.dir.join("log")).unwrap());
    }

    /// For sshd: an `ssh` that reads none of the user's files.
    pub fn ssh_command(&self) -> String {
        self.ssh_command_with_key("user")
    }

    /// For sshd: an `ssh` with a new key, which may run only `command`.
    pub fn ssh_command_forcing(&self, command: &str) -> String {
        static KEYS: AtomicUsize = AtomicUsize::new(0);
        let key = format!("key{}", KEYS.fetch_add(1, Ordering::Relaxed));
        let script = format!(
            "ssh-keygen -qt ed25519 -N '' -f {key} && echo \"restrict,command=\\\"$1\\\" $(cat {key}.pub)\" >> forced"
        );
        assert!(
            Command::new("sh").args(["-c", &script, "sh", command]).current_dir(&self.dir).status().unwrap().success()
        );
        self.ssh_command_with_key(&key)
    }

    fn ssh_command_with_key(&self, key: &str) -> String {
        let dir = self.dir.display();
        format!(
            "ssh -F /dev/null -i {dir}/{key} -oIdentitiesOnly=yes -oIdentityAgent=none -oBatchMode=yes -oHostKeyAlias=server -oUserKnownHostsFile={dir}/known"
        )
    }
}

pub fn new_dir() -> PathBuf {
    tempfile::Builder::new().prefix("cdcbak-server-").tempdir().unwrap().keep()
}

/// Where cargo has put `cdcbak`.
pub fn program_dir() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().into()
}

/// Where `scripts/test` installs what is not a system package.
pub fn tools_dir() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("target/tools/bin")
}

pub fn rclone() -> String {
    let own = tools_dir().join("rclone");
    if own.exists() { own.display().to_string() } else { "rclone".into() }
}

/// One of rclone's servers, over the directory `data`, which has a bucket in it. The shell command `setup` makes the
/// files that `flags` name.
pub fn serve_with_rclone(protocol: &str, setup: &str, flags: &str) -> Server {
    let (dir, [port]) = (new_dir(), free_ports());
    std::fs::create_dir_all(dir.join("data").join(BUCKET)).unwrap();
    assert!(Command::new("sh").args(["-c", setup]).current_dir(&dir).output().unwrap().status.success());
    let line = format!("{} serve {protocol} data --config /dev/null --addr 127.0.0.1:{port} {flags}", rclone());
    Server::start(dir, port, &line, || true)
}

pub static RCLONE_S3: LazyLock<Server> =
    LazyLock::new(|| serve_with_rclone("s3", "", &format!("--auth-key {KEY_ID},{SECRET_KEY}")));

pub static WEBDAV: LazyLock<Server> = LazyLock::new(|| serve_with_rclone("webdav", "", ""));

pub static SSHD: LazyLock<Server> = LazyLock::new(|| {
    let (dir, [port]) = (new_dir(), free_ports());
    let keys = "ssh-keygen -qt ed25519 -N '' -f host && ssh-keygen -qt ed25519 -N '' -f user && echo \"server $(cat host.pub)\" > known";
    assert!(Command::new("sh").args(["-c", keys]).current_dir(&dir).status().unwrap().success());
    let config = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {0}/host\nAuthorizedKeysFile {0}/user.pub {0}/forced\nPidFile none\nStrictModes no\n\
         PasswordAuthentication no\nPermitUserRC no\nMaxStartups 100\nSubsystem sftp internal-sftp -d {0}\n\
         SetEnv HOME={0} PATH={1}:/usr/bin:/bin\n",
        dir.display(),
        program_dir().display()
    );
    std::fs::write(dir.join("config"), config).unwrap();
    Server::start(dir, port, "/usr/sbin/sshd -De -f \"$PWD/config\"", || true)
});

pub static S3: LazyLock<Server> = LazyLock::new(|| {
    let (dir, [port, filer, ports @ ..]) = (new_dir(), free_ports::<8>());
    let tools = tools_dir();
    if tools.join("s3s-fs").exists() {
        std::fs::create_dir_all(dir.join("data").join(BUCKET)).unwrap();
        let line = format!(
            "{}/s3s-fs --host 127.0.0.1 --port {port} --access-key {KEY_ID} --secret-key {SECRET_KEY} data",
            tools.display()
        );
        return Server::start(dir, port, &line, || true);
    }
    let identity = format!(
        r#"{{"name":"t","credentials":[{{"accessKey":"{KEY_ID}","secretKey":"{SECRET_KEY}"}}],"actions":["Admin"]}}"#
    );
    std::fs::write(dir.join("s3.json"), format!(r#"{{"identities":[{identity}]}}"#)).unwrap();
    let names =
        ["s3.port.grpc", "filer.port.grpc", "master.port", "master.port.grpc", "volume.port", "volume.port.grpc"];
    let flags: String = names.iter().zip(ports).map(|(name, port)| format!(" -{name}={port}")).collect();
    let line = format!(
        "{}/weed server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=500 -volume.max=40 \
         -filer.port={filer} -filer.localSocket=filer.sock -s3 -s3.config=s3.json -s3.port={port} -s3.port.iceberg=0 -s3.localSocket=s3.sock{flags}",
        tools.display()
    );
    let makes_bucket =
        || http(filer, &format!("POST /buckets/{BUCKET}/"), "", "").is_ok_and(|(status, ..)| status == 201);
    Server::start(dir, port, &line, makes_bucket)
});
