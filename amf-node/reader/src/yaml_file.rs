//! YAML, with each scalar as it was typed.

use std::collections::BTreeMap;

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

use crate::value::{Kind, Origin, Value};

const DEEPEST: usize = 32;
/// Aliases of aliases multiply, so a small file could ask for any amount of memory. A value costs its text and 64.
const BUDGET: usize = 16 << 20;

type Fault = (Origin, String);

struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: BTreeMap<usize, Value>,
    spent: usize,
}

/// The first document.
pub fn parse(text: &str) -> Result<Value, Fault> {
    let mut builder = Builder { parser: Parser::new_from_str(text), anchors: BTreeMap::new(), spent: 0 };
    let kind = builder.value(0)?.map_or(Kind::Table(BTreeMap::new()), |root| root.kind);
    Ok(Value::new(kind, Origin::File))
}

impl Builder<'_> {
    /// `None` at the end of a collection.
    fn value(&mut self, depth: usize) -> Result<Option<Value>, Fault> {
        let Some(next) = self.parser.next() else { return Ok(None) };
        let (event, span) = next.map_err(|error| (Origin::Line(error.marker().line()), error.info().to_owned()))?;
        let origin = Origin::Line(span.start.line());
        if depth > DEEPEST || self.spent > BUDGET {
            return Err((origin, "it is nested too deeply, or its aliases make it too large".into()));
        }
        let (kind, anchor) = match event {
            Event::Nothing | Event::StreamStart | Event::DocumentStart(_) => return self.value(depth),
            Event::StreamEnd | Event::DocumentEnd | Event::SequenceEnd | Event::MappingEnd => return Ok(None),
            Event::Scalar(text, ScalarStyle::Plain, anchor, _) => (Kind::Bare(text.into()), anchor),
            Event::Scalar(text, _, anchor, _) => (Kind::Quoted(text.into()), anchor),
            Event::SequenceStart(anchor, _) => (
                Kind::List(std::iter::from_fn(|| self.value(depth + 1).transpose()).collect::<Result<_, _>>()?),
                anchor,
            ),
            Event::MappingStart(anchor, _) => (self.mapping(depth + 1)?, anchor),
            Event::Alias(anchor) => {
                let found = self.anchors.get(&anchor).cloned();
                let found = found.ok_or_else(|| (origin.clone(), "an alias is inside its own anchor".to_owned()))?;
                self.spent += cost(&found, depth);
                (found.kind, 0)
            }
        };
        let value = Value::new(kind, origin);
        if anchor != 0 {
            self.spent += cost(&value, depth);
            self.anchors.insert(anchor, value.clone());
        }
        Ok(Some(value))
    }

    /// A key with no value is left out.
    fn mapping(&mut self, depth: usize) -> Result<Kind, Fault> {
        let (mut entries, mut merged) = (BTreeMap::new(), BTreeMap::new());
        while let Some(key) = self.value(depth)? {
            let (Some(name), Some(value)) = (key.text(), self.value(depth)?) else {
                return Err((key.origin, "a key must be a word".into()));
            };
            match value.kind {
                Kind::Bare(text) if matches!(&*text, "" | "~" | "null") => {}
                Kind::Table(defaults) if name == "<<" => merged.extend(defaults),
                _ if entries.contains_key(name) => {
                    return Err((key.origin.clone(), format!("`{name}` is given twice")));
                }
                kind => drop(entries.insert(name.to_owned(), Value::new(kind, key.origin.clone()))),
            }
        }
        merged.extend(entries);
        Ok(Kind::Table(merged))
    }
}

fn cost(value: &Value, depth: usize) -> usize {
    64 + match &value.kind {
        _ if depth > DEEPEST => BUDGET,
        Kind::Bare(text) | Kind::Quoted(text) => text.len(),
        Kind::List(items) => items.iter().map(|item| cost(item, depth + 1)).sum(),
        Kind::Table(entries) => entries.iter().map(|(key, value)| key.len() + cost(value, depth + 1)).sum(),
    }
}
