//! Reads configuration files as people type them, and says where they are wrong.
//!
//! A file becomes a tree of untyped values, each of which knows its line. The environment may replace some. Only
//! then does the type that is asked for decide what a value means, so `mnc = 01` keeps its zero.

mod cursor;
mod decode;
mod environment;
mod fault;
mod spelling;
mod text;
mod toml_file;
mod value;
mod yaml_file;

use std::path::{Path, PathBuf};

pub use cursor::Cursor;
use serde::de::DeserializeOwned;
pub use text::read_text;
use value::{Kind, Origin, Value};

/// The configuration is wrong, and this says where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

pub struct Document {
    root: Value,
    file: PathBuf,
}

impl Document {
    pub fn toml(file: &Path) -> Result<Self, Error> {
        Self::parse_toml(file, &text::read(file)?)
    }

    pub fn yaml(file: &Path) -> Result<Self, Error> {
        Self::parse_yaml(file, &text::read(file)?)
    }

    /// `file` is for messages, and is what relative paths start from.
    pub fn parse_toml(file: &Path, octets: &[u8]) -> Result<Self, Error> {
        Self::parse(file, octets, toml_file::parse)
    }

    pub fn parse_yaml(file: &Path, octets: &[u8]) -> Result<Self, Error> {
        Self::parse(file, octets, yaml_file::parse)
    }

    fn parse(file: &Path, octets: &[u8], parse: fn(&str) -> Result<Value, (Origin, String)>) -> Result<Self, Error> {
        let text = text::decode(octets).map_err(|problem| Origin::File.error(file, problem))?;
        let root = parse(&text).map_err(|(origin, problem)| origin.error(file, problem))?;
        Ok(Self { root, file: file.into() })
    }

    /// With the prefix `A__`, the variable `A__B__C` sets the key `b.c`. An empty one removes its key.
    pub fn override_with(
        &mut self,
        prefix: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<(), Error> {
        environment::apply(&mut self.root, prefix, variables)
    }

    pub fn root(&self) -> Cursor<'_> {
        Cursor::new(&self.root, &self.file)
    }

    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.root().decode()
    }

    /// Decodes a key of the top level, and leaves the document without it.
    pub fn take<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>, Error> {
        let taken = self.root().get(key).map(|found| found.decode()).transpose()?;
        if let Kind::Table(entries) = &mut self.root.kind {
            entries.remove(key);
        }
        Ok(taken)
    }

    /// If the table is there and lacks `key`, it gets the value of the top level's key of that name.
    pub fn inherit(&mut self, table: &str, key: &str) {
        let value = self.root.child(key).cloned();
        let table = table.split('.').try_fold(&mut self.root, Value::child_mut);
        if let (Some(value), Some(Value { kind: Kind::Table(entries), .. })) = (value, table) {
            entries.entry(key.into()).or_insert(value);
        }
    }

    /// Gives a complaint the line of the key that it begins with, as in "`a.b` is odd" or "`a`: b is odd".
    pub fn locate(&self, complaint: &Error) -> Error {
        let (key, rest) = complaint.0.strip_prefix('`').and_then(|text| text.split_once('`')).unwrap_or_default();
        let words = rest.split(' ').map(|word| word.trim_matches(['`', ':', ','])).filter(|_| rest.starts_with(':'));
        let named = descend(&self.root, key).unwrap_or(&self.root);
        let inner = words.take(3).find_map(|word| descend(named, word));
        inner.unwrap_or(named).origin.error(&self.file, complaint)
    }
}

/// As far along a dotted path as there are values.
fn descend<'a>(from: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('.').scan(from, |value, key| value.child(key).inspect(|child| *value = child)).last()
}
