//! What S3 providers, their proxies and the AWS tools' files are like.

use std::sync::{Arc, Mutex};

use crate::remotes::{INIT, on_s3};
use crate::support::proxy::{Fate, Proxy};
use crate::support::servers::{BUCKET, KEY_ID, S3, SECRET_KEY, serve_with_rclone};
use crate::support::*;

fn round_trip(s: &Sandbox) {
    s.ok(INIT);
    s.write("d/a", random(1, 3_000_000));
    s.snapshot("d --cache-size 0");
    s.drop_index();
    s.assert_restores("latest", "d");
}

fn reply(status: &str, headers: &str, body: &str) -> Fate {
    Fate::Raw(format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    ))
}

/// A sandbox whose requests are answered by `decide` once it has been set.
type Decide = Arc<Mutex<Box<dyn Fn(&str) -> Fate + Send>>>;
fn behind_proxy(prefix: &str) -> (Sandbox, Decide) {
    let decide: Decide = Arc::new(Mutex::new(Box::new(|_| Fate::Pass)));
    let shared = decide.clone();
    (on_s3(prefix, Proxy::http(S3.port, move |_, head| shared.lock().unwrap()(head)).port), decide)
}

/// The rules of the policy in docs/append-only.md, and Object Lock's demand for a checksum.
#[test]
fn a_snapshot_needs_no_more_than_the_documented_policy_allows() {
    let (s, decide) = behind_proxy("guarded");
    s.ok(INIT);
    *decide.lock().unwrap() = Box::new(|head| {
        let is = |method: &str, start: &str| head.starts_with(&format!("{method} /{BUCKET}/guarded/{start}"));
        let is_new = ["packs/", "snapshots/", "receipts/", "notices/damaged-"].iter().any(|start| is("PUT", start));
        let is_lock = |method| is(method, "locks/shared-") || is(method, "locks/start-");
        let may_put =
            head.contains("content-md5: ") && (is_lock("PUT") || (is_new && head.contains("if-none-match: *")));
        if head.starts_with("GET") || may_put || is_lock("DELETE") {
            Fate::Pass
        } else {
            Fate::Answer(403, "AccessDenied")
        }
    });
    s.write("d/a", "a");
    s.snapshot("d");
    s.assert_restores(&s.snapshot("d"), "d");
    s.fails(1, "forget --keep-last 1", "access is denied");
    assert_eq!(s.ids().len(), 2);
}

#[test]
fn servers_that_know_no_conditions_or_ranges_work() {
    for (status, code) in [(501, "NotImplemented"), (400, "InvalidArgument")] {
        let decide = move |_, head: &str| {
            if head.contains("if-none-match") { Fate::Answer(status, code) } else { Fate::Without("range:") }
        };
        round_trip(&on_s3(code, Proxy::http(S3.port, decide).port));
    }
}

#[test]
fn a_web_page_in_place_of_a_pack_is_no_damage() {
    let (s, decide) = behind_proxy("paged");
    round_trip(&s);
    s.drop_index();
    let replies_left = Mutex::new(5);
    *decide.lock().unwrap() = Box::new(move |head| {
        let mut left = replies_left.lock().unwrap();
        if !head.starts_with("GET /backups/paged/packs/") || *left == 0 {
            return Fate::Pass;
        }
        *left -= 1;
        reply("200 OK", "ETag: \"1\"\r\n", "<html>Back soon</html>")
    });
    assert_eq!(s.exits(0, "repair").stderr, "");
    s.assert_restores("latest", "d");
}

#[test]
fn a_reply_that_is_not_the_servers_own_is_never_taken_for_an_answer() {
    let (s, decide) = behind_proxy("misled");
    round_trip(&s);
    let truncated = "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>";
    let circle = "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken>\
                  </ListBucketResult>";
    let denial = "<Error><Code>AccessDenied</Code><Message>Cap\u{1b} exceeded</Message></Error>";
    let cases = [
        ("/config ", "404 Not Found", "", "<html>gone</html>", "does not say that a file is missing"),
        ("/config ", "206 Partial", "Content-Range: bytes 0-2/999\r\n", "abc", "less of the file"),
        ("/config ", "206 Partial", "Content-Range: bytes 1-3/4\r\n", "abc", "another part"),
        ("/config ", "403 Forbidden", "", denial, "AccessDenied Cap\\"),
        ("/config ", "301 Moved", "x-amz-bucket-region: eu-west-3\r\n", "", "set AWS_REGION to eu-west-3"),
        ("/config ", "307 Moved", "Location: http://127.0.0.2:1/\r\n", "", "never followed"),
        ("snapshots%2F", "200 OK", "", truncated, "cut the listing short"),
        ("snapshots%2F", "200 OK", "", circle, "in a circle"),
    ];
    for (part, status, headers, body, complaint) in cases {
        *decide.lock().unwrap() =
            Box::new(move |head| if head.contains(part) { reply(status, headers, body) } else { Fate::Pass });
        s.fails(1, "list", complaint);
    }

    // These pass for a passing trouble, and the request is sent again.
    for part in ["snapshots%2F", "PUT /backups/misled/packs/"] {
        let replies_left = Mutex::new(2);
        *decide.lock().unwrap() = Box::new(move |head| {
            let mut left = replies_left.lock().unwrap();
            if !head.contains(part) || *left == 0 {
                return Fate::Pass;
            }
            *left -= 1;
            reply("200 OK", "", "<html>Sign in to this network</html>")
        });
        assert_eq!(s.ids().len(), 1);
    }
    s.write("d/b", random(2, 1000));
    s.snapshot("d");
    s.drop_index();
    s.ok("check --read-data");
}

fn without_settings(prefix: &str, port: u16) -> Sandbox {
    let mut s = on_s3(prefix, port);
    s.env.retain(|key, _| !key.starts_with("AWS_"));
    // Should a setting be missed, the request goes nowhere.
    s.set("HTTPS_PROXY", "http://127.0.0.1:1");
    s
}

#[test]
fn a_profile_can_name_a_service_and_a_program() {
    let mut s = without_settings("process", S3.port);
    s.set("AWS_DEFAULT_PROFILE", "my job");
    let config = format!(
        "[profile 'my job']\nendpoint_url = http://127.0.0.1:1\nservices: own\ncredential_process = sh 'get keys'\n\
         [services own]\nsts =\n  endpoint_url = http://127.0.0.1:1\ns3 =\n  endpoint_url = http://127.0.0.1:{}\n",
        S3.port
    );
    s.write(".aws/config", config);
    let keys = format!(r#""AccessKeyId": "{KEY_ID}", "SecretAccessKey": "{SECRET_KEY}""#);
    let print = |fields: &str| s.write("get keys", format!("echo >> runs; cat; echo '{{{fields}}}'"));
    print(&format!(r#""Version": 1, {keys}, "Expiration": "2999-01-01T00:00:00+00:00""#));
    s.ok(INIT);
    s.sh("echo kept | cdcbak snapshot --stdin f");
    assert_eq!((s.sh("cdcbak cat latest f"), s.read("runs").len()), ("kept\n".into(), 3));

    print(&format!(r#""Version": 1, {keys}, "Expiration": "2001-01-01T00:00:00Z""#));
    s.ok("list");
    assert!(s.read("runs").len() > 5);

    print(&keys);
    let said = s.exits(1, "list").stderr;
    assert!(said.contains("gave no credentials") && !said.contains(SECRET_KEY), "{said}");
    s.write("get keys", "echo 'sign in first' >&2; exit 3");
    s.fails(1, "list", "sign in first");
    s.write(".aws/config", "[profile 'my job']\nsso_session = s");
    s.fails(1, "list", "aws configure export-credentials");
    s.write(".aws/config", "[profile 'my job']\naws_access_key_id = a\naws_secret_access_key = b\nservices = typo");
    s.fails(1, "list", "no section [services typo]");
}

#[test]
fn credentials_that_are_renewed_during_a_run_are_picked_up() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("credentials");
    let write = |file: &std::path::Path, key_id: &str| {
        std::fs::write(file, format!("[default]\naws_access_key_id = {key_id}\naws_secret_access_key = {SECRET_KEY}"))
            .unwrap();
    };
    write(&file, "old");
    let renewed = file.clone();
    let decide = move |_, head: &str| {
        if !head.contains("Credential=old/") {
            return Fate::Pass;
        }
        write(&renewed, KEY_ID);
        Fate::Answer(400, "ExpiredToken")
    };
    let port = Proxy::http(S3.port, decide).port;
    let mut s = without_settings("renewed", port);
    s.set("AWS_SHARED_CREDENTIALS_FILE", file.to_str().unwrap());
    s.write(".aws/config", format!("[default]\ns3 =\n  endpoint_url = http://127.0.0.1:{port}"));
    s.ok(INIT);
}

#[test]
fn a_bucket_can_be_named_in_the_host() {
    let server = serve_with_rclone("s3", "", &format!("--auth-key {KEY_ID},{SECRET_KEY} --force-path-style=false"));
    let proxy = Proxy::http(server.port, |_, _| Fate::Pass);
    let mut s = on_s3("virtual", 1);
    s.set("AWS_ENDPOINT_URL", "http://s3.invalid");
    s.set("HTTP_PROXY", &format!("http://127.0.0.1:{}", proxy.port));
    s.write(".aws/config", "[default]\ns3 =\n  addressing_style = virtual");
    round_trip(&s);
    assert!(proxy.take_requests().iter().all(|line| line.contains(&format!(" http://{BUCKET}.s3.invalid/"))));
    assert!(server.dir.join("data").join(BUCKET).join("virtual/config").exists());
}

#[test]
fn a_bundle_makes_a_self_signed_server_trusted_and_no_other() {
    let setup = "for name in own other; do openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nas \
                 -addext subjectAltName=IP:127.0.0.1 -keyout $name.key -out $name.pem || exit; done";
    let server =
        serve_with_rclone("s3", setup, &format!("--auth-key {KEY_ID},{SECRET_KEY} --cert own.pem --key own.key"));
    let mut s = on_s3("tls", 1);
    s.set("AWS_ENDPOINT_URL", &format!("https://127.0.0.1:{}", server.port));
    s.fails(1, INIT, "set AWS_CA_BUNDLE");
    for (bundle, complaint) in [("other.pem", "certificate"), ("own.key", "no certificate"), ("none", "cannot use")] {
        s.set("AWS_CA_BUNDLE", server.dir.join(bundle).to_str().unwrap());
        s.fails(1, INIT, complaint);
    }
    s.set("AWS_CA_BUNDLE", server.dir.join("own.pem").to_str().unwrap());
    round_trip(&s);
    s.set("AWS_ENDPOINT_URL", &format!("https://localhost:{}", server.port));
    s.fails(1, "list", "not valid for name");
}
