//! A loopback server that notes the pings it gets.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

pub struct Pings {
    pub url: String,
    paths: Receiver<String>,
}

impl Pings {
    /// It answers the first `refusals` requests with an error, and does not note them.
    pub fn start(refusals: usize) -> Pings {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/ping/1234", listener.local_addr().unwrap());
        let (sender, paths) = channel();
        std::thread::spawn(move || {
            for (number, stream) in listener.incoming().flatten().enumerate() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
                let status = if number < refusals { "503 Busy" } else { "200 OK" };
                if number >= refusals {
                    let _ = sender.send(head[0].split(' ').nth(1).unwrap().replace("/ping/1234", ""));
                }
                let _ = write!(&stream, "HTTP/1.1 {status}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
            }
        });
        Pings { url, paths }
    }

    /// What followed the URL in each request since the last call.
    pub fn take(&self) -> Vec<String> {
        self.paths.try_iter().collect()
    }
}
