//! A lab whose nodes have the files that `amfset init` writes.

use std::fs;

use amfset_chaos::lab::{Lab, Plan};
use amfset_node::config::Token;

use crate::support::{BINARY, amfset};

/// Not launched yet.
pub async fn lab(nodes: u8, front: bool) -> Lab {
    let lab = Lab::prepare(Plan { nodes: Some(nodes), front, ..Plan::new(BINARY) }).await.unwrap();
    let hosts = lab.amfs().map(|host| host.address.to_string()).collect::<Vec<_>>().join(",");
    let mut options = vec![format!("--hosts={hosts}"), format!("--nrf=http://{}", lab.subnet().nrf())];
    options.extend(lab.host("front").map(|front| format!("--front={}", front.address)));
    for host in lab.hosts().iter().filter(|host| host.name != "nrf") {
        fs::remove_file(file(&lab, &format!("{}.toml", host.name))).unwrap();
    }
    let dir = file(&lab, "");
    amfset(&["init", "--dir", &dir].into_iter().chain(options.iter().map(String::as_str)).collect::<Vec<_>>())
        .await
        .with(0);
    be_patient(&lab);
    lab
}

/// No test of these waits for a silence, and on a busy host a short one is a false alarm.
pub fn be_patient(lab: &Lab) {
    for names in ["amf", "front"] {
        configure(lab, names, "cluster = { heartbeat = '500ms', silence = '15s' }");
    }
}

pub fn file(lab: &Lab, name: &str) -> String {
    lab.dir().join(name).display().to_string()
}

pub fn token(lab: &Lab, name: &str) -> Token {
    Token::read(&lab.dir().join(format!("{name}.token"))).unwrap()
}

/// Adds settings to the file of each process whose name begins so.
pub fn configure(lab: &Lab, names: &str, settings: &str) {
    fn merge(into: &mut toml::Table, from: toml::Table) {
        for (key, value) in from {
            match (into.get_mut(&key), value) {
                (Some(toml::Value::Table(old)), toml::Value::Table(new)) => merge(old, new),
                (_, value) => drop(into.insert(key, value)),
            }
        }
    }
    for host in lab.hosts().iter().filter(|host| host.name.starts_with(names)) {
        let file = file(lab, &format!("{}.toml", host.name));
        let mut table = fs::read_to_string(&file).unwrap().parse().unwrap();
        merge(&mut table, settings.replace("{name}", &host.name).parse().unwrap());
        fs::write(&file, table.to_string()).unwrap();
    }
}
