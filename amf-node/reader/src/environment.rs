//! Settings from environment variables.

use std::{collections::BTreeMap, path::Path};

use crate::{
    Error, toml_file,
    value::{Kind, Origin, Value},
};

const DEEPEST: usize = 16;

pub fn apply(
    root: &mut Value,
    prefix: &str,
    variables: impl IntoIterator<Item = (String, String)>,
) -> Result<(), Error> {
    // Sorted, so that a table is set before its keys.
    for (name, text) in variables.into_iter().collect::<BTreeMap<_, _>>() {
        let Some(path) = name.strip_prefix(prefix).map(str::to_ascii_lowercase) else { continue };
        let (keys, origin): (Vec<_>, _) = (path.split("__").take(DEEPEST).collect(), Origin::Variable(name.clone()));
        let value = (!text.trim().is_empty()).then(|| parse(text.trim(), &origin));
        set(root, &keys, value, &origin).map_err(|problem| origin.error(Path::new(""), problem))?;
    }
    Ok(())
}

/// A list, a table or a quoted string is in TOML. Anything else, such as `[::1]:7000`, stands for itself.
fn parse(text: &str, origin: &Origin) -> Value {
    let toml = text.starts_with(['[', '{', '"']).then(|| toml_file::parse(&format!("value = {text}")).ok()).flatten();
    let value = toml.and_then(|root| root.child("value").cloned());
    let mut value = value.unwrap_or_else(|| Value::new(Kind::Bare(text.into()), Origin::File));
    attribute(&mut value, origin);
    value
}

fn attribute(value: &mut Value, origin: &Origin) {
    value.origin = origin.clone();
    match &mut value.kind {
        Kind::List(items) => items.iter_mut().for_each(|item| attribute(item, origin)),
        Kind::Table(entries) => entries.values_mut().for_each(|entry| attribute(entry, origin)),
        Kind::Bare(_) | Kind::Quoted(_) => {}
    }
}

fn set(parent: &mut Value, keys: &[&str], value: Option<Value>, origin: &Origin) -> Result<(), String> {
    let table = || Value::new(Kind::Table(BTreeMap::new()), origin.clone());
    let Some((key, rest)) = keys.split_first() else {
        *parent = value.ok_or("an entry of a list cannot be removed")?;
        return Ok(());
    };
    let child = match &mut parent.kind {
        Kind::Table(entries) if value.is_none() && (rest.is_empty() || !entries.contains_key(*key)) => {
            entries.remove(*key);
            return Ok(());
        }
        Kind::Table(entries) => entries.entry((*key).into()).or_insert_with(table),
        Kind::List(items) => {
            let entry = key.parse().ok().and_then(|index: usize| items.get_mut(index));
            entry.ok_or_else(|| format!("the list has no entry `{key}`; they are counted from 0"))?
        }
        Kind::Bare(_) | Kind::Quoted(_) if value.is_none() => return Ok(()),
        Kind::Bare(_) | Kind::Quoted(_) => {
            *parent = table();
            return set(parent, keys, value, origin);
        }
    };
    set(child, rest, value, origin)
}
