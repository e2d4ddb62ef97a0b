//! What a command prints, for people or for scripts, and its exit status.

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

use amfset_node::config;
use serde::Serialize;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// The command has failed, and has already printed its result.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Reported(pub String);

impl Output {
    /// Prints the command's result.
    pub fn result(self, value: &impl Serialize, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        print(if self.json { serde_json::to_string_pretty(value)? } else { text() });
        Ok(())
    }

    /// The result of an order that has nothing to show.
    pub fn done(self, text: String) -> anyhow::Result<()> {
        self.result(&serde_json::json!({ "done": text }), || text.clone())
    }

    /// Progress stays off standard output when that is JSON.
    pub fn progress(self, line: impl Display) {
        if self.json { drop(writeln!(io::stderr(), "{line}")) } else { print(line) }
    }

    /// Status 2 is for wrong usage or configuration, and 1 for the rest.
    pub fn failure(self, error: &anyhow::Error) -> ExitCode {
        let _ = writeln!(io::stderr(), "amfset: {error:#}");
        if self.json && !error.is::<Reported>() {
            print(serde_json::json!({ "error": format!("{error:#}") }));
        }
        let is_usage =
            error.is::<config::Error>() || matches!(error.downcast_ref(), Some(amfset_node::Error::Config(_)));
        ExitCode::from(if is_usage { 2 } else { 1 })
    }
}

/// Unlike `println!`, it does not panic when the reader has gone.
pub fn print(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

/// Columns that line up. Text from the network cannot steer the terminal.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let clean = |row: [String; N]| row.map(|cell| cell.replace(char::is_control, "\u{fffd}"));
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows.into_iter().map(clean)).collect();
    let widths: [usize; N] = std::array::from_fn(|n| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Items separated by commas, or a dash for none.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "-".into() } else { items.join(",") }
}
