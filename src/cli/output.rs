//! All that the commands print. Results go to standard output; progress, logs and errors to
//! standard error.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::report::printable;
use crate::transfer::Progress;

/// Standard output, which records whether its pipe has been closed.
struct Stdout {
    is_closed: bool,
}

impl Stdout {
    fn track_closing<T>(&mut self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| self.is_closed |= error.kind() == ErrorKind::BrokenPipe)
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.track_closing(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.track_closing(io::stdout().flush())
    }
}

/// Whether anyone still reads standard output.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pipe {
    Open,
    /// The reader has closed it, as `head` does. That is not an error.
    Closed,
}

/// Lets `write` write to standard output, through a buffer.
pub(super) fn write_stdout(
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
) -> Result<Pipe> {
    let mut out = BufWriter::new(Stdout { is_closed: false });
    let result = write(&mut out).and_then(|()| Ok(out.flush()?));
    if out.get_ref().is_closed {
        return Ok(Pipe::Closed);
    }
    result?;
    Ok(Pipe::Open)
}

/// Prints one line of results, with any control characters made harmless.
pub(super) fn print_line(line: impl Display) -> Result<()> {
    write_stdout(|out| Ok(writeln!(out, "{}", printable(&line.to_string()))?)).map(drop)
}

pub(super) fn print_json(value: &impl serde::Serialize) -> Result<()> {
    write_stdout(|out| Ok(writeln!(out, "{}", serde_json::to_string_pretty(value)?)?)).map(drop)
}

/// Whether a person is there to answer.
pub(super) fn can_ask() -> bool {
    io::stdin().is_terminal()
}

/// Asks on standard error, and returns whether the answer is yes.
pub(super) fn confirm(question: &str) -> Result<bool> {
    write!(io::stderr(), "{question} [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
}

/// Prints an error and its hint to standard error.
pub(super) fn print_error(error: &Error) {
    let hint =
        error.hint().map(|hint| format!("\n  hint: {}", printable(hint))).unwrap_or_default();
    writeln!(io::stderr(), "error: {}{hint}", printable(&error.to_string())).ok();
}

/// A progress bar, which shows only on a terminal and without `--quiet`. `counter` is
/// indicatif's template for the numbers.
pub(super) fn progress_bar(length: u64, counter: &str) -> ProgressBar {
    let template = format!("[{{bar:24}}] {counter} {{wide_msg}}");
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    // `--quiet` turns off the level INFO.
    let bar = if tracing::enabled!(Level::INFO) {
        ProgressBar::new(length)
    } else {
        ProgressBar::hidden()
    };
    bar.with_style(style.progress_chars("=> ")).with_finish(indicatif::ProgressFinish::AndClear)
}

/// A callback that shows the progress of a transfer from or to a handset. The bar disappears when
/// the callback is dropped.
pub(super) fn transfer_bar() -> impl FnMut(Progress) {
    // The length comes with each call.
    let bar = progress_bar(0, "{pos}/{len}");
    move |Progress { task, done, total }| {
        bar.update(|state| {
            state.set_len(total.into());
            state.set_pos(done.into());
        });
        if bar.message() != task {
            bar.set_message(task.to_owned());
        }
    }
}

/// The format of the log: the time if wanted, `error: ` or `warning: `, and the message.
struct LogLine {
    has_time: bool,
}

impl<S, N> FormatEvent<S, N> for LogLine
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        let level = match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        if self.has_time {
            write!(out, "{} ", Timestamp::now())?;
        }
        writeln!(out, "{level}{}", printable(&message))
    }
}

/// Sends the log to standard error. A long-running command puts the time on each line.
pub(super) fn start_logging(is_quiet: bool, is_long_running: bool) {
    // systemd's journal, which sets this variable, adds the time itself.
    let has_time = is_long_running && std::env::var_os("JOURNAL_STREAM").is_none();
    let level = if is_quiet { Level::WARN } else { Level::INFO };
    let logger = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    logger.event_format(LogLine { has_time }).try_init().ok();
}
