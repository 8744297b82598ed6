//! A web client that sends exactly what it is told to.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

use crate::sandbox::{Running, Sandbox};

/// A server of ours on this computer.
pub struct Site {
    pub address: String,
}

pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

impl Sandbox {
    /// Starts `trackbox serve` on a free port.
    pub fn serve(&self, arguments: &str) -> (Running, Site) {
        let server = self.start(&format!("serve --listen 0 --tiles off {arguments}"));
        let site = Site::of(&server);
        (server, site)
    }
}

impl Site {
    /// At the address that `process` has named last.
    pub fn of(process: &Running) -> Self {
        process.wait_for(" at http://");
        let log = process.log();
        Self {
            address: log.rsplit(" at http://").next().unwrap().split('/').next().unwrap().into(),
        }
    }

    /// Sends a request, and leaves the answer unread.
    pub fn begin(&self, line: &str, headers: &[&str], body: &str) -> TcpStream {
        let has_host = headers.iter().any(|header| header.starts_with("Host:"));
        let host = if has_host { String::new() } else { format!("Host: {}\r\n", self.address) };
        let headers = String::from_iter(headers.iter().map(|header| format!("{header}\r\n")));
        let rest = format!("Connection: close\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        stream.write_all(format!("{line} HTTP/1.1\r\n{host}{headers}{rest}").as_bytes()).unwrap();
        stream
    }

    pub fn send(&self, line: &str, headers: &[&str], body: &str) -> Answer {
        let mut bytes = Vec::new();
        self.begin(line, headers, body).read_to_end(&mut bytes).unwrap();
        let end = bytes.windows(4).position(|window| window == b"\r\n\r\n").unwrap();
        let head = String::from_utf8(bytes[..end].into()).unwrap();
        Answer { status: head[9..12].parse().unwrap(), head, body: bytes[end + 4..].into() }
    }

    /// `path` may be a whole address on this server.
    pub fn get(&self, path: &str, headers: &[&str]) -> Answer {
        let path = path.trim_start_matches(&format!("http://{}", self.address));
        self.send(&format!("GET {path}"), headers, "")
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        let answer = self.get(path, &[]);
        assert_eq!(answer.status, 200, "{path}: {}", answer.text());
        serde_json::from_slice(&answer.body).unwrap()
    }
}

/// The address that a document gives for `relation`.
pub fn link(document: &Value, relation: &str) -> Option<String> {
    let link = document["links"].as_array()?.iter().find(|link| link["rel"] == relation)?;
    Some(link["href"].as_str()?.into())
}
