//! docs/runbook.md, command by command. `ssh`, `systemctl` and the installed paths are played by the lab.

use std::{fs, path::Path};

use amfset_chaos::{
    lab::{Lab, Plan, Signal},
    ran::{Gnb, lab_supi},
};
use amfset_node::config::Config;
use amfset_udsf::StoreConfig;
use futures::future::try_join_all;
use tokio::process::Child;

use crate::support::*;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/runbook.md");
const UES: u32 = 12;

struct Site {
    lab: Lab,
    gnb: Gnb,
    /// The lab has only the first three nodes.
    added: Option<Child>,
}

impl Site {
    async fn run(&mut self, line: &str) -> String {
        let (line, code) = line.strip_suffix(" || echo refused").map_or((line, 0), |line| (line, 1));
        let (node, line) = line.strip_prefix("ssh ").and_then(|rest| rest.split_once(' ')).unwrap_or(("", line));
        let (dir, subnet) = (self.lab.dir().display(), self.lab.subnet());
        let line = line
            .replace("/etc/amfset/amfset.toml", &format!("{dir}/{node}.toml"))
            .replace("/var/lib/amfset/store", &format!("{dir}/{node}"))
            .replace("/var/lib/amfset", &dir.to_string())
            .replace("10.0.0.4", &subnet.host(4).to_string());
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["amfset", ref arguments @ ..] => {
                let admins: Vec<_> = self.lab.amfs().map(|host| host.admin().to_string()).collect();
                let output = command(arguments).env("AMFSET_ADMIN", admins.join(",")).output();
                let ended = Ended::from(soon(&line, output).await.unwrap()).with(code);
                return ended.stdout + &ended.stderr;
            }
            ["systemctl", "stop", "amfset"] => self.stop(node).await,
            ["systemctl", "start", "amfset"] => self.start(node).await,
            ["systemctl", "restart", "amfset"] => {
                self.stop(node).await;
                self.start(node).await;
            }
            ["rm", "-r", data] if Path::new(data).starts_with(self.lab.dir()) => fs::remove_dir_all(data).unwrap(),
            _ => panic!("the test cannot run `{line}`"),
        }
        String::new()
    }

    async fn start(&mut self, node: &str) {
        if node != "amf-4" {
            return self.lab.spawn(node).unwrap();
        }
        let dir = self.lab.dir();
        let mut config = Config::load(&dir.join("amf-1.toml")).unwrap();
        (config.name, config.address, config.amf.guamis[0].pointer) = (node.into(), self.lab.subnet().host(4), 4);
        let Some(StoreConfig::Raft(raft)) = &mut config.store else { panic!("the lab is on Raft") };
        (raft.name, raft.dir) = (node.into(), dir.join(node));
        let file = dir.join("amf-4.toml");
        fs::write(&file, config.to_toml().unwrap()).unwrap();
        let log = fs::File::create(dir.join("amf-4.log")).unwrap();
        let mut child = command(&["node", "--config", file.to_str().unwrap()]).stderr(log).spawn().unwrap();
        read_until(&mut tokio::io::BufReader::new(child.stdout.as_mut().unwrap()), "ready").await;
        self.added = Some(child);
    }

    async fn stop(&mut self, node: &str) {
        if let Some(mut child) = self.added.take_if(|_| node == "amf-4") {
            signal("TERM", pid(&child)).await;
            assert!(soon("amf-4 to end", child.wait()).await.unwrap().success());
        } else {
            self.lab.signal(node, Signal::SIGTERM);
            self.lab.ended(node).await.unwrap();
        }
    }

    async fn kill(&self, nodes: &[&str]) {
        soon("the gNB", self.gnb.ready()).await;
        nodes.iter().for_each(|node| self.lab.signal(node, Signal::SIGKILL));
        try_join_all(nodes.iter().map(|node| self.lab.ended(node))).await.unwrap();
        until("the Set to notice", async || {
            let status = self.lab.admin().status_with(false).await.unwrap();
            !status.store.available || nodes.iter().all(|node| !status.node(node).unwrap().running)
        })
        .await;
    }
}

/// Runs of spaces count as one, and `…` is any text.
fn matches(pattern: &str, line: &str) -> bool {
    let squeeze = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let (pattern, line) = (squeeze(pattern), squeeze(line));
    let Some((first, rest)) = pattern.split_once('…') else { return pattern == line };
    let (middle, last) = rest.rsplit_once('…').unwrap_or(("", rest));
    let inner = line.strip_prefix(first).and_then(|line| line.strip_suffix(last));
    middle.split('…').fold(inner, |left, part| Some(left?.split_once(part)?.1)).is_some()
}

#[test]
fn a_pattern_matches_only_what_it_says() {
    assert!(matches("amf-1  serving … 1   …:38412", "amf-1 serving 77 3 1 127.0.0.1:38412"));
    assert!(!matches("amf-1  serving … 2   …:38412", "amf-1 serving 77 3 1 127.0.0.1:38412"));
    assert!(!matches("amf-1: serving", "amf-1: serving again"));
}

#[tokio::test]
async fn the_runbook_does_what_it_says() {
    let lab = Lab::start(Plan::new(BINARY)).await.unwrap();
    let (ran, gnb, checker) = ran(lab.subnet().host(250), lab.n2_addresses(), lab.peers()).await;
    let ues: Vec<_> = (1..=UES).map(|n| ran.add_ue(lab_supi(n), &gnb)).collect();
    try_join_all(ues.iter().map(|ue| ue.attach())).await.unwrap();
    let connections = || ues.iter().map(|ue| ue.view().connection.map(|it| it.id)).collect::<Vec<_>>();
    let before = connections();

    let page = fs::read_to_string(PAGE).unwrap();
    let mut site = Site { lab, gnb, added: None };
    let (mut in_console, mut last, mut output) = (false, "", String::new());
    for line in page.lines() {
        if line.starts_with("```") {
            in_console = line == "```console";
        } else if let Some(given) = line.strip_prefix("<!-- given: ") {
            site.kill(&given.split(' ').filter(|word| word.starts_with("amf-")).collect::<Vec<_>>()).await;
        } else if line.starts_with("**If both disks") {
            assert_eq!(connections(), before, "no UE has lost its connection so far");
            assert!(checker.verdict().passed(), "{}", checker.verdict());
        } else if let Some(command) = line.strip_prefix("$ ").filter(|_| in_console) {
            (last, output) = (command, site.run(command).await);
        } else if in_console {
            assert!(
                output.lines().any(|seen| matches(line, seen)),
                "`{last}` should print\n{line}\nbut printed\n{output}"
            );
        }
    }

    for ue in &ues {
        site.lab.admin().release(&ue.supi()).await.unwrap();
        soon("a release", ue.idle()).await;
        ue.service_request().await.unwrap();
        assert!(ue.view().registered && ue.view().connection.unwrap().tunnels.len() == 1);
    }
}
