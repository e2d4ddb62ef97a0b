//! The tree that a file becomes.

use std::{cell::Cell, collections::BTreeMap, fmt::Display, path::Path};

use crate::Error;

#[derive(Debug, Clone)]
pub enum Origin {
    File,
    Line(usize),
    Variable(String),
}

impl Origin {
    pub fn error(&self, file: &Path, problem: impl Display) -> Error {
        let message = match self {
            Self::File => format!("{}: {problem}", file.display()),
            Self::Line(line) => format!("{}, line {line}: {problem}", file.display()),
            Self::Variable(name) => format!("the variable {name}: {problem}"),
        };
        Error(message.replace(char::is_control, "\u{fffd}"))
    }
}

#[derive(Debug, Clone)]
pub struct Value {
    pub kind: Kind,
    pub origin: Origin,
    /// A cursor has been here.
    pub seen: Cell<bool>,
}

#[derive(Debug, Clone)]
pub enum Kind {
    /// As typed, without quotes: a number, a truth value or a word.
    Bare(String),
    Quoted(String),
    List(Vec<Value>),
    Table(BTreeMap<String, Value>),
}

impl Value {
    pub fn new(kind: Kind, origin: Origin) -> Self {
        Self { kind, origin, seen: false.into() }
    }

    pub fn text(&self) -> Option<&str> {
        match &self.kind {
            Kind::Bare(text) | Kind::Quoted(text) => Some(text.trim()),
            Kind::List(_) | Kind::Table(_) => None,
        }
    }

    pub fn child(&self, key: &str) -> Option<&Self> {
        if let Kind::Table(entries) = &self.kind { entries.get(key) } else { None }
    }

    pub fn child_mut(&mut self, key: &str) -> Option<&mut Self> {
        if let Kind::Table(entries) = &mut self.kind { entries.get_mut(key) } else { None }
    }

    /// For a message.
    pub fn shown(&self) -> String {
        match &self.kind {
            Kind::Bare(text) => text.chars().take(60).collect(),
            Kind::Quoted(text) => format!("{:?}", text.chars().take(60).collect::<String>()),
            Kind::List(_) => "a list".into(),
            Kind::Table(_) => "a table".into(),
        }
    }
}
