//! A configuration file with only the settings that differ from their defaults.

use serde::de::DeserializeOwned;
use toml::{Table, Value};

/// Leaves out every key whose absence changes nothing.
pub(super) fn omit<T: DeserializeOwned + PartialEq>(text: &str) -> anyhow::Result<String> {
    let mut file = text.parse::<Table>()?;
    let meaning = file.clone().try_into::<T>()?;
    for path in paths(&file) {
        let mut shorter = file.clone();
        remove(&mut shorter, &path);
        if shorter.clone().try_into::<T>().is_ok_and(|read| read == meaning) {
            file = shorter;
        }
    }
    Ok(toml::to_string(&file)?)
}

/// Of every key, a table's before those in it.
fn paths(table: &Table) -> Vec<Vec<String>> {
    let below = |(key, value): (&String, &Value)| {
        let inner = std::iter::once(Vec::new()).chain(value.as_table().map(paths).unwrap_or_default());
        inner.map(|rest| [vec![key.clone()], rest].concat()).collect::<Vec<_>>()
    };
    table.iter().flat_map(below).collect()
}

fn remove(table: &mut Table, path: &[String]) {
    match path {
        [key] => drop(table.remove(key)),
        [key, rest @ ..] => {
            table.get_mut(key).and_then(Value::as_table_mut).into_iter().for_each(|it| remove(it, rest))
        }
        [] => {}
    }
}

#[cfg(test)]
mod tests {
    use amfset_node::config::Config;

    #[test]
    fn only_what_was_set_stays_and_it_means_the_same() {
        let mut config = Config::lab(2, 3);
        config.limits.backlog = 77;
        let text = super::omit::<Config>(&config.to_toml().unwrap()).unwrap();
        assert_eq!(toml::from_str(&text), Ok(config));
        assert!(
            text.contains("backlog = 77") && !text.contains("unauthenticated") && !text.contains("[drain]"),
            "{text}"
        );
    }
}
