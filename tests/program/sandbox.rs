//! A folder to run the program in.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rusqlite::Connection;
use rusqlite::types::Value as Sql;
#[cfg(unix)]
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::receiver::{Feed, Server};

pub const DATABASE: &str = "trackbox.sqlite";

/// Only a hang takes this long, even on a busy machine.
const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn wait_until(what: &str, mut has_come: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_come() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

pub struct Sandbox(tempfile::TempDir);

pub struct Ended {
    pub code: i32,
    pub out: String,
    pub log: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Puts a file from `tests/released` here, and returns its content.
    pub fn unpack_released(&self, name: &str, to: &str) -> Vec<u8> {
        let packed = format!("{}/tests/released/{name}.gz", env!("CARGO_MANIFEST_DIR"));
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(File::open(packed).unwrap()).read_to_end(&mut bytes).unwrap();
        self.write(to, &bytes);
        bytes
    }

    /// Empty if the file is not there.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// `arguments` are split at blanks.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_trackbox"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).env_clear();
        // Without them, Windows has neither sockets nor a folder for temporary files.
        command.envs(std::env::vars_os().filter(|(name, _)| {
            ["SystemRoot", "TMP"].iter().any(|kept| name.eq_ignore_ascii_case(kept))
        }));
        command
    }

    pub fn run_with_input(&self, arguments: &str, input: impl Into<Vec<u8>>) -> Ended {
        let mut command = assert_cmd::Command::from_std(self.command(arguments));
        let output = command.write_stdin(input).timeout(PATIENCE).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ended {
            code: output.status.code().unwrap(),
            out: text(output.stdout),
            log: text(output.stderr),
        }
    }

    pub fn run(&self, arguments: &str) -> Ended {
        self.run_with_input(arguments, "")
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let Ended { code, out, log } = self.run(arguments);
        assert_eq!(code, 0, "{arguments}:\n{out}{log}");
        out
    }

    /// The complaint of a command that must fail with `code`.
    #[track_caller]
    pub fn fails(&self, code: i32, arguments: &str) -> String {
        let ended = self.run(arguments);
        assert_eq!(ended.code, code, "{arguments}:\n{}{}", ended.out, ended.log);
        ended.log
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(arguments)).unwrap()
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.run("status --json").out).unwrap_or_default()
    }

    pub fn spawn(&self, command: &mut Command) -> Running {
        let output = tempfile::Builder::new().prefix(".output").tempfile_in(self.0.path()).unwrap();
        let (file, log): (File, _) = output.keep().unwrap();
        command.stdin(Stdio::piped()).stdout(file.try_clone().unwrap()).stderr(file);
        Running { child: command.spawn().unwrap(), log }
    }

    pub fn start(&self, arguments: &str) -> Running {
        self.spawn(&mut self.command(arguments))
    }

    /// Starts `trackbox run`, and waits until it is up.
    pub fn collector(&self, arguments: &str) -> Running {
        let collector = self.start(&format!("run --commit-interval 200ms {arguments}"));
        collector.wait_for("logging to");
        collector
    }

    /// Starts a collector, and returns the stream that it reads.
    pub fn logging(&self, arguments: &str) -> (Running, Feed) {
        let server = Server::new();
        (self.collector(&format!("--port {} {arguments}", server.url())), server.accept())
    }

    /// Imports a log into `database`.
    #[track_caller]
    pub fn import(&self, database: &str, log: String) {
        let ended = self.run_with_input(&format!("import - --db {database}"), log);
        assert_eq!(ended.code, 0, "{}", ended.log);
    }

    /// The names in a folder, in order.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        let names = entries.map(|entry| entry.file_name().into_string().unwrap());
        BTreeSet::from_iter(names.filter(|name| !name.starts_with('.'))).into_iter().collect()
    }

    #[track_caller]
    pub fn wait_for_status(&self, text: &str) -> Ended {
        wait_until(text, || self.run("status").out.contains(text));
        self.run("status")
    }

    /// Starts the simulator on the port `link`.
    #[cfg(unix)]
    pub fn simulator(&self, link: &str, arguments: &str) -> Running {
        let simulator = self.start(&format!("simulate --link {link} {arguments}"));
        simulator.wait_for("simulated handset");
        simulator
    }

    pub fn open(&self, name: &str) -> Connection {
        let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE;
        Connection::open_with_flags(self.path(name), flags).unwrap()
    }

    /// The rows of a query, with bars between their columns.
    pub fn ask(&self, sql: &str) -> Vec<String> {
        let cell = |value| match value {
            Sql::Integer(number) => number.to_string(),
            Sql::Real(number) => number.to_string(),
            Sql::Text(text) => text,
            Sql::Null | Sql::Blob(_) => String::new(),
        };
        let connection = self.open(DATABASE);
        let mut statement = connection.prepare(sql).unwrap();
        let columns = 0..statement.column_count();
        let line = |row: &rusqlite::Row| {
            Ok(Vec::from_iter(columns.clone().map(|at| cell(row.get_unwrap(at)))).join("|"))
        };
        statement.query_map([], line).unwrap().map(Result::unwrap).collect()
    }

    /// `what` follows `FROM`.
    pub fn count(&self, what: &str) -> u32 {
        self.ask(&format!("SELECT count(*) FROM {what}"))[0].parse().unwrap()
    }

    #[track_caller]
    pub fn wait_for_count(&self, what: &str, least: u32) {
        wait_until(what, || self.count(what) >= least);
    }
}

/// A process that is killed when this is dropped.
pub struct Running {
    child: Child,
    log: PathBuf,
}

impl Running {
    #[cfg(unix)]
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        wait_until(text, || self.log().contains(text));
    }

    #[cfg(unix)]
    pub fn type_line(&mut self, line: &str) {
        use std::io::Write;
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Sends SIGTERM, expects exit code 0, and returns the log.
    #[track_caller]
    #[cfg(unix)]
    pub fn stop(mut self) -> String {
        self.signal(Signal::TERM);
        wait_until("the exit", || self.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(0), "{}", self.log());
        self.log()
    }

    /// Windows has no Ctrl-C for one process alone, so there it is killed.
    #[cfg(windows)]
    pub fn stop(self) -> String {
        self.log()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("--- output of a process:\n{}", self.log());
        }
    }
}
