//! `bench`: that it reports what it promises. No figure is compared with a target here.

use std::fs;

use tempfile::TempDir;

use crate::support::{Ended, amfset, command, soon};

#[tokio::test]
async fn a_run_reports_costs_latencies_a_drain_and_recoveries_and_can_be_plotted() {
    let load = ["--ues", "40", "--rate", "10", "--duration", "1s", "--gnbs", "1"];
    let arguments = [&["bench", "--json", "--measure", "drain,kill", "--rounds", "1"], &load[..]].concat();
    let ended = amfset(&arguments).await.with(0);
    let report = ended.json();
    assert_eq!((&report["subject"], &report["violations"]), (&"raft, 3 nodes".into(), &serde_json::json!([])));
    for figure in ["/cpu_us_per_cycle", "/cpu_us_per_attach", "/release_ms/p50", "/rss_bytes_per_ue", "/drain/ms"] {
        assert!(report.pointer(figure).unwrap().as_f64() > Some(0.0), "{figure} in {report:#}");
    }
    assert_eq!(report["steps"][0]["n2_messages_per_cycle"], 6.0, "{report:#}");
    for (recovery, victim) in [0, 1].map(|n| &report["recoveries"][n]).into_iter().zip(["follower", "leader"]) {
        assert_eq!(recovery["victim"], victim);
        assert!(recovery["releases"].as_u64() > Some(0) && recovery["recovery_ms"]["p99"].as_f64() > Some(0.0));
    }

    let dir = TempDir::new().unwrap();
    let file = dir.path().join("three nodes.json");
    fs::write(&file, &ended.stdout).unwrap();
    let svg = amfset(&["bench", "plot", file.to_str().unwrap()]).await.with(0).stdout;
    assert!(svg.starts_with("<svg") && svg.contains("three nodes"), "{svg}");
}

#[tokio::test]
#[ignore = "needs a file system that records when a file was made"]
async fn the_latency_is_taken_while_a_snapshot_is_written() {
    let load = ["--ues", "40", "--rate", "10", "--duration", "1s", "--gnbs", "1"];
    let mut bench = command(&[&["bench", "--json", "--measure", "snapshot", "--rounds", "1"], &load[..]].concat());
    let output = soon("a snapshot", bench.env("AMFSET__STORE__RAFT__COMPACT_AFTER", "262144").output()).await;
    let report = Ended::from(output.unwrap()).with(0).json();
    for figure in ["count", "bytes", "releases", "release_ms/p99"] {
        assert!(
            report["snapshots"].pointer(&format!("/{figure}")).unwrap().as_f64() > Some(0.0),
            "{figure} in {report:#}"
        );
    }
}

#[tokio::test]
async fn a_measure_that_does_not_fit_the_subject_is_refused() {
    for (arguments, reason) in [
        (&["bench", "--store", "memory", "--measure", "kill"][..], "at least 2 nodes"),
        (&["bench", "--store", "backup", "--measure", "snapshot"], "`raft` or `udsf`"),
        (&["bench", "--target", "127.0.0.1"], "--pid"),
        (&["bench", "--ues", "1"], "--ues must be"),
    ] {
        let ended = amfset(arguments).await.with(2);
        assert!(ended.stderr.contains(reason), "{}", ended.stderr);
    }
}
