//! Exit status and output of the commands that need no Set.

use std::fs;

use tempfile::TempDir;

use crate::support::amfset;

#[tokio::test]
async fn wrong_usage_is_status_2_and_says_what_is_expected() {
    for (arguments, expected) in [
        ("up --store paper", "expected raft, udsf, backup, memory"),
        ("up --store memory --nodes 3", "cannot share the store"),
        ("up --nodes 0", "1 to 63 nodes"),
        ("up --subnet 192.0.2.0/24", "loopback"),
        ("stand-ins --listen 0.0.0.0:0", "--api-root"),
        ("node --config /nonexistent/amf.toml", "/nonexistent/amf.toml"),
        ("chaos run kill-everything", "amfset chaos list"),
        ("chaos run kill-mid-release --ues 0", "`ues` must be from 1"),
        ("chaos run kill-mid-release --store memory", "does not outlive its node"),
        ("chaos run kill-mid-release --nodes 2", "needs 3 nodes"),
        ("chaos run kill-mid-release --duration 1m", "has none"),
        ("chaos run power-cut --store backup", "cannot lose two at once"),
        ("chaos run disk-full --store udsf", "has no disk"),
    ] {
        let ended = amfset(&arguments.split(' ').collect::<Vec<_>>()).await.with(2);
        assert!(ended.stderr.contains(expected) && ended.stdout.is_empty(), "{arguments}: {}", ended.stderr);
    }
    let error = amfset(&["chaos", "run", "kill-everything", "--json"]).await.with(2).json();
    assert!(error["error"].as_str().unwrap().contains("kill-everything"));
}

#[tokio::test]
async fn a_wrong_scenario_file_is_refused_before_anything_starts() {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join("mine.toml");
    let deployment = "[deployment]\nlocal = '127.0.0.1'\n\
        node = [{ name = 'a', n2 = '127.0.0.1:1', admin = 'http://127.0.0.1:1' }]\n";
    for (text, expected) in [
        ("[[step]]\ndo = 'explode'".into(), "line 2"),
        ("[[step]]\ndo = 'wait'".into(), "step 1 (wait): it needs `for`"),
        ("[[step]]\ndo = 'kill'\nrate = 5".into(), "it takes no `rate`"),
        ("[[step]]\ndo = 'kill'\nnode = 'amf-4'".into(), "amf-1, amf-2, amf-3"),
        ("[subscribers]\nfirst = 'imsi-001019999999999'\n[[step]]\ndo = 'recover'".into(), "first of 1000 IMSIs"),
        (format!("{deployment}[[step]]\ndo = 'kill'"), "`deployment.commands.kill`"),
    ] {
        fs::write(&file, text).unwrap();
        let ended = amfset(&["chaos", "run", file.to_str().unwrap()]).await.with(2);
        assert!(ended.stderr.contains(expected), "{}", ended.stderr);
    }
}

#[tokio::test]
async fn every_scenario_file_is_valid_and_each_but_the_template_is_listed() {
    let listed = amfset(&["chaos", "list", "--json"]).await.with(0).json();
    let is_listed = |name: &str| listed["scenarios"].as_array().unwrap().iter().any(|entry| entry["name"] == name);
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/chaos/scenarios")).unwrap() {
        let file = file.unwrap().path();
        let described = amfset(&["chaos", "run", file.to_str().unwrap(), "--dry-run"]).await.with(0).stdout;
        assert_eq!(
            is_listed(file.file_stem().unwrap().to_str().unwrap()),
            described.contains("on a lab"),
            "{described}"
        );
    }
}

#[tokio::test]
async fn without_the_means_for_a_namespace_a_partition_is_refused() {
    let mut command = crate::support::command(&["chaos", "run", "partition"]);
    let ended = crate::support::Ended::from(command.env("PATH", "/nonexistent").output().await.unwrap()).with(1);
    assert!(ended.stderr.contains("needs a network namespace"), "{}", ended.stderr);
}
