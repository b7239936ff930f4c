//! Stands between a client and a server, to count, delay, refuse and cut what passes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub enum Fate {
    Pass,
    Delay(Duration),
    Answer(u16, &'static str),
    /// These bytes are the whole reply.
    Raw(String),
    /// The server gets it without this header.
    Without(&'static str),
    /// The server gets half of the request.
    CutRequest,
    /// The server does it, and the client never hears.
    CutAnswer,
}

pub struct Proxy {
    pub port: u16,
    /// The first line of each request.
    pub requests: Arc<Mutex<Vec<String>>>,
}

fn listen(target: u16, serve: impl Fn(TcpStream, TcpStream) -> io::Result<()> + Send + Sync + 'static) -> u16 {
    let (listener, serve) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(serve));
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (serve, server) = (serve.clone(), TcpStream::connect(("127.0.0.1", target)).unwrap());
            std::thread::spawn(move || {
                let _ = client.set_nodelay(true).and(server.set_nodelay(true));
                let _ = serve(client.try_clone().unwrap(), server.try_clone().unwrap());
                let _ = (client.shutdown(Shutdown::Both), server.shutdown(Shutdown::Both));
            });
        }
    });
    port
}

fn pass_answers(client: &TcpStream, server: &TcpStream, limit: u64) {
    let (client, server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
    std::thread::spawn(move || {
        let _ = io::copy(&mut (&server).take(limit), &mut &client);
        client.shutdown(Shutdown::Both)
    });
}

impl Proxy {
    /// `decide` gets each request's number and head.
    pub fn http(target: u16, decide: impl Fn(usize, &str) -> Fate + Send + Sync + 'static) -> Proxy {
        let requests = Arc::new(Mutex::new(Vec::new()));
        let log = requests.clone();
        let port = listen(target, move |mut client, mut server| {
            pass_answers(&client, &server, u64::MAX);
            let mut input = BufReader::new(client.try_clone()?);
            loop {
                let mut head = String::new();
                while !head.ends_with("\r\n\r\n") {
                    if input.read_line(&mut head)? == 0 {
                        return Ok(());
                    }
                }
                let length = head
                    .lines()
                    .find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
                let mut request = head.clone().into_bytes();
                (&mut input).take(length.unwrap_or(0)).read_to_end(&mut request)?;
                let (line, mut log) = (head.lines().next().unwrap(), log.lock().unwrap());
                log.push(line.to_owned());
                let fate = decide(log.len(), &head);
                drop(log);
                match fate {
                    Fate::Pass => server.write_all(&request)?,
                    Fate::Delay(delay) => {
                        std::thread::sleep(delay);
                        server.write_all(&request)?;
                    }
                    Fate::Answer(status, code) => {
                        let body = format!("<Error><Code>{code}</Code><Request>{head}</Request></Error>");
                        return write!(
                            client,
                            "HTTP/1.1 {status} No\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
                            body.len()
                        );
                    }
                    Fate::Raw(reply) => return client.write_all(reply.as_bytes()),
                    Fate::Without(header) => {
                        let kept: String =
                            head.split_inclusive('\n').filter(|line| !line.starts_with(header)).collect();
                        server.write_all(&[kept.as_bytes(), &request[head.len()..]].concat())?;
                    }
                    Fate::CutRequest => return server.write_all(&request[..request.len() / 2]),
                    Fate::CutAnswer => {
                        client.shutdown(Shutdown::Both)?;
                        server.write_all(&request)?;
                        std::thread::sleep(Duration::from_millis(50));
                        return Ok(());
                    }
                }
            }
        });
        Proxy { port, requests }
    }

    /// Cuts each of the first connections once so many bytes have gone either way. Each is one "request".
    pub fn cutting(target: u16, connections: usize, after_bytes: u64) -> Proxy {
        let requests = Arc::new(Mutex::new(Vec::new()));
        let log = requests.clone();
        let port = listen(target, move |client, mut server| {
            log.lock().unwrap().push(String::new());
            let limit = if log.lock().unwrap().len() <= connections { after_bytes } else { u64::MAX };
            pass_answers(&client, &server, limit);
            io::copy(&mut client.take(limit), &mut server).map(drop)
        });
        Proxy { port, requests }
    }

    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}
