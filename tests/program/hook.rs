//! A stand-in for a webhook, whose every answer the test decides.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use serde_json::Value;

pub struct Hook {
    pub address: SocketAddr,
    calls: Receiver<Call>,
}

/// A request that waits for its answer. Dropping it cuts the connection.
pub struct Call {
    /// With the names of its headers in lower case, as they are sent.
    pub head: String,
    pub body: Value,
    /// The number of its connection.
    pub line: usize,
    answer: Sender<String>,
}

impl Hook {
    pub fn new() -> Self {
        let (listener, (report, calls)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            for (line, stream) in listener.incoming().flatten().enumerate() {
                let report = report.clone();
                std::thread::spawn(move || serve(stream, line, &report));
            }
        });
        Self { address, calls }
    }

    #[track_caller]
    pub fn next(&self) -> Call {
        self.calls.recv_timeout(Duration::from_secs(90)).unwrap()
    }

    pub fn has_a_call(&self) -> bool {
        self.calls.try_recv().is_ok()
    }
}

impl Call {
    /// `status` may have lines of headers after it.
    pub fn answer(&self, status: &str) -> &Self {
        self.answer_with(status, "ok")
    }

    pub fn answer_with(&self, status: &str, body: &str) -> &Self {
        let length = body.len();
        self.answer
            .send(format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\n\r\n{body}"))
            .unwrap();
        self
    }

    /// Answers as a web site does.
    pub fn answer_with_page(&self, status: &str) -> &Self {
        let page = "<!doctype html>\n<html><head><title>Log in</title></head></html>";
        self.answer_with(&format!("{status}\r\nContent-Type: text/html"), page)
    }

    /// The kind and the zone of its event.
    pub fn event(&self) -> String {
        let [kind, zone] =
            ["kind", "zone"].map(|key| self.body["properties"][key].as_str().unwrap());
        format!("{kind} {zone}")
    }
}

fn serve(stream: TcpStream, line: usize, report: &Sender<Call>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            stream.read_line(&mut head).ok().filter(|&count| count > 0)?;
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let ((answer, answers), body) =
            (channel(), serde_json::from_slice(&body).unwrap_or_default());
        report.send(Call { head, body, line, answer }).ok()?;
        stream.get_mut().write_all(answers.recv().ok()?.as_bytes()).ok()?;
    }
}
