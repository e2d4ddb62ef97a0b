//! A place in a document.

use std::{fmt::Display, path::Path};

use serde::de::DeserializeOwned;

use crate::{
    Error,
    value::{Kind, Value},
};

#[derive(Clone)]
pub struct Cursor<'a> {
    pub(crate) value: &'a Value,
    pub(crate) file: &'a Path,
    /// Such as `network.plmns[0].tacs[1]`.
    pub(crate) path: String,
    /// The last name in `path`.
    pub(crate) key: &'a str,
    /// The path of each table that this one is in, with the keys that it may have.
    pub(crate) outer: Vec<(String, &'static [&'static str])>,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(value: &'a Value, file: &'a Path) -> Self {
        Self { value, file, path: String::new(), key: "", outer: Vec::new() }
    }

    pub(crate) fn entry(&self, key: &'a str, value: &'a Value) -> Self {
        let path = if self.path.is_empty() { key.into() } else { format!("{}.{key}", self.path) };
        Self { value, key, path, ..self.clone() }
    }

    pub(crate) fn item(&self, index: usize, value: &'a Value) -> Self {
        Self { value, path: format!("{}[{index}]", self.path), ..self.clone() }
    }

    fn children(&self) -> Vec<Self> {
        match &self.value.kind {
            Kind::Table(entries) => entries.iter().map(|(key, value)| self.entry(key, value)).collect(),
            Kind::List(items) => items.iter().enumerate().map(|(index, value)| self.item(index, value)).collect(),
            Kind::Bare(_) | Kind::Quoted(_) => Vec::new(),
        }
    }

    fn visit(self) -> Self {
        self.value.seen.set(true);
        self
    }

    /// Follows a dotted path.
    pub fn get(&self, path: &str) -> Option<Self> {
        let found = path.split('.').try_fold(vec![self.clone()], |mut way, key| {
            let Kind::Table(entries) = &way.last()?.value.kind else { return None };
            let (key, value) = entries.get_key_value(key)?;
            way.push(way.last()?.entry(key, value));
            Some(way)
        });
        found?.into_iter().map(Self::visit).fold(None, |_, last| Some(last))
    }

    pub fn require(&self, path: &str) -> Result<Self, Error> {
        self.get(path).ok_or_else(|| self.error(format_args!("`{path}` is missing")))
    }

    /// The entries of a list. Any other value is a list of one.
    pub fn items(&self) -> impl Iterator<Item = Self> + use<'a> {
        let is_list = matches!(self.value.kind, Kind::List(_));
        (if is_list { self.children() } else { vec![self.clone()] }).into_iter().map(Self::visit)
    }

    /// A single value, as it was typed.
    pub fn text(&self) -> Result<&'a str, Error> {
        self.value.text().ok_or_else(|| self.error(format_args!("expected one value, not {}", self.value.shown())))
    }

    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, Error> {
        T::deserialize(self).map_err(|fault| fault.into_error(self))
    }

    /// The problem, with the file, the line and the key.
    pub fn error(&self, problem: impl Display) -> Error {
        match &*self.path {
            "" => self.value.origin.error(self.file, problem),
            path => self.value.origin.error(self.file, format_args!("`{path}`: {problem}")),
        }
    }

    /// The outermost values below this one that [`Self::get`] and [`Self::items`] have not yielded.
    pub fn unread(&self) -> Vec<Self> {
        let within = |child: Self| if child.value.seen.get() { child.unread() } else { vec![child] };
        self.children().into_iter().flat_map(within).collect()
    }
}
