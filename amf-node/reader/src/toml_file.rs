//! TOML, in which a number may also have leading zeros or `0X`.

use std::{collections::BTreeMap, ops::Range};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::value::{Kind, Origin, Value};

struct Source<'a> {
    text: &'a str,
    line_starts: Vec<usize>,
    /// Where each of the numbers begins and ends.
    numbers: BTreeMap<usize, usize>,
}

pub fn parse(text: &str) -> Result<Value, (Origin, String)> {
    let (table, errors) = DeTable::parse_recoverable(text);
    let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
    let mut source = Source { text, line_starts, numbers: BTreeMap::new() };
    let root = Value::new(source.table(table.get_ref()), Origin::File);
    let faults = errors.iter().filter(|error| !error.span().is_some_and(|span| source.is_in_number(span)));
    let Some(error) = faults.min_by_key(|error| error.span().map_or(usize::MAX, |span| span.start)) else {
        return Ok(root);
    };
    let Some(span) = error.span() else { return Err((Origin::File, error.message().into())) };
    let line = source.line(span.start);
    Err((Origin::Line(line), explain(text.split('\n').nth(line - 1).unwrap_or_default(), error.message())))
}

/// The value is not repeated, since it may be a secret.
fn explain(line: &str, message: &str) -> String {
    let is_key = |key: &&str| !key.is_empty() && key.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b));
    let before = |separator| line.split_once(separator).map(|(key, value)| (key.trim(), value.trim_start()));
    let assignment = before('=').filter(|(key, _)| is_key(key));
    let hint = match assignment {
        _ if line.contains(['“', '”', '„', '‘', '’']) => "; use straight quotes",
        _ if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) => "; the line has a space that is not a plain one",
        Some((_, value)) if value.starts_with(char::is_alphanumeric) && !message.contains("duplicate") => {
            "; a name, an address or a duration goes in quotes, and true and false are in lower case"
        }
        None if before(':').is_some_and(|(key, _)| is_key(&key)) => "; TOML has `key = value`",
        _ => "",
    };
    assignment.map_or_else(|| format!("{message}{hint}"), |(key, _)| format!("`{key}`: {message}{hint}"))
}

impl Source<'_> {
    fn line(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset)
    }

    fn is_in_number(&self, span: Range<usize>) -> bool {
        self.numbers.range(..=span.start).next_back().is_some_and(|(_, end)| span.start < *end && span.end <= *end)
    }

    fn table(&mut self, table: &DeTable<'_>) -> Kind {
        Kind::Table(
            table.iter().map(|(key, value)| (key.get_ref().to_string(), self.value(value, key.span()))).collect(),
        )
    }

    fn value(&mut self, value: &Spanned<DeValue<'_>>, place: Range<usize>) -> Value {
        let typed = self.text.get(value.span()).unwrap_or_default();
        let is_number = match typed.as_bytes() {
            [b'0', b'x' | b'X', digits @ ..] => !digits.is_empty() && digits.iter().all(u8::is_ascii_hexdigit),
            digits => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
        };
        let kind = match value.get_ref() {
            DeValue::Table(table) => self.table(table),
            DeValue::Array(items) => Kind::List(items.iter().map(|item| self.value(item, item.span())).collect()),
            _ if is_number => {
                self.numbers.insert(value.span().start, value.span().end);
                Kind::Bare(typed.into())
            }
            DeValue::String(text) => Kind::Quoted(text.to_string()),
            _ => Kind::Bare(typed.into()),
        };
        Value::new(kind, Origin::Line(self.line(place.start)))
    }
}
