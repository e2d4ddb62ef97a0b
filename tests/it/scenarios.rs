//! `demo` and `chaos run`.

use std::{fs, path::Path};

use serde_json::Value;
use tempfile::TempDir;
use tokio::{io::BufReader, process::Command};

use crate::support::{
    BINARY, Ended, amfset, assert_interrupted, assert_kept, command, is_running, passes, pid, read_until, signal, soon,
};

fn report_in(dir: &Path) -> Value {
    serde_json::from_slice(&fs::read(dir.join("report.json")).unwrap()).unwrap()
}

#[tokio::test]
async fn the_demo_kills_one_amf_drains_another_and_reports() {
    let dir = TempDir::new().unwrap();
    let ended = amfset(&["demo", "--json", "--ues", "30", "--report", dir.path().to_str().unwrap()]).await.with(0);
    let report = ended.json();
    assert_kept(&report);
    assert_interrupted(&report);
    assert_eq!(report["ues"], 30);
    assert!(report["drains"][0]["node"].is_string() && report["drains"][0]["node"] != report["faults"][0]["on"]);
    assert!(ended.stderr.contains("30 of 30 UEs"), "{}", ended.stderr);

    let ladder = &report_in(dir.path())["ladder"];
    let sent = |is_late| {
        let arrows = ladder["arrows"].as_array().unwrap().iter().filter(|arrow| arrow["from"] != "gNB");
        arrows.filter(|arrow| (arrow["at_ms"].as_f64() > Some(0.0)) == is_late).map(|arrow| &arrow["from"]).collect()
    };
    let (before, after): (Vec<_>, Vec<_>) = (sent(false), sent(true));
    assert!(before.contains(&&ladder["victims"][0]) && after.iter().any(|amf| !before.contains(amf)), "{ladder:#}");
    let page = fs::read_to_string(dir.path().join("report.html")).unwrap();
    assert!(page.contains("UeContextReleaseCommand") && !page.contains("://"), "the page must need no other file");
    assert!(fs::read_to_string(dir.path().join("junit.xml")).unwrap().contains(r#"tests="10" failures="0""#));
}

#[tokio::test]
async fn releases_survive_a_kill_on_the_stand_alone_udsf() {
    assert_interrupted(&passes("kill-mid-release", &["--store", "udsf"]).await);
}

#[tokio::test]
async fn releases_survive_a_kill_without_a_udsf() {
    assert_interrupted(&passes("kill-mid-release", &["--store", "backup"]).await);
}

#[tokio::test]
async fn a_plain_gnb_behind_the_front_sees_nothing_of_a_kill() {
    let report = passes("kill-mid-release", &["--front"]).await;
    assert_interrupted(&report);
    assert_eq!([&report["requests_lost"], &report["procedures"]["failed"], &report["procedures"]["retried"]], [0; 3]);
}

#[tokio::test]
async fn a_plain_gnb_behind_the_front_sees_nothing_of_a_rolling_restart() {
    let report = passes("rolling-restart", &["--front", "--rate", "5"]).await;
    assert_eq!(report["drains"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn a_rolling_restart_without_a_udsf_fails_no_procedure() {
    let options = ["--rate", "5", "--store", "backup", "--timer-approach", "--binding-release"];
    assert_eq!(passes("rolling-restart", &options).await["drains"].as_array().unwrap().len(), 3);
}

/// What each step of the run did, and to which member.
fn changes_of_release(report: &Value) -> Vec<String> {
    let faults = report["faults"].as_array().unwrap().iter();
    faults.map(|fault| format!("{} {}", fault["on"].as_str().unwrap(), fault["what"].as_str().unwrap())).collect()
}

#[tokio::test]
async fn an_upgrade_goes_half_way_and_back_and_then_all_the_way_to_the_front() {
    let report = passes("rolling-upgrade", &["--from", BINARY, "--front", "--rate", "5"]).await;
    let changes = changes_of_release(&report);
    let kinds: Vec<_> = changes.iter().map(|change| change.split(' ').nth(1).unwrap()).collect();
    assert_eq!(kinds, [["upgrade"; 2], ["downgrade"; 2], ["upgrade"; 2], ["upgrade"; 2]].concat(), "{changes:?}");
    assert!(changes[7].starts_with("front "), "{changes:?}");
}

#[tokio::test]
#[ignore = "needs a build of the last release, named by AMFSET_LAST_RELEASE"]
async fn the_last_release_is_upgraded_with_no_failed_procedure() {
    let older = std::env::var("AMFSET_LAST_RELEASE").unwrap();
    for lab in [&["--store", "raft", "--front"][..], &["--store", "backup"]] {
        let report = passes("rolling-upgrade", &[&["--from", &older, "--rate", "5"], lab].concat()).await;
        let unchanged = format!("from {0} to {0}", env!("CARGO_PKG_VERSION"));
        assert!(changes_of_release(&report).iter().all(|change| !change.ends_with(&unchanged)), "{report:#}");
    }
}

#[tokio::test]
async fn an_upgrade_needs_an_older_amfset_and_no_other_scenario_takes_one() {
    for (arguments, complaint) in [
        (&["rolling-upgrade"][..], "needs --from"),
        (&["rolling-upgrade", "--from", "no-such-file"], "cannot run no-such-file"),
        (&["rolling-upgrade", "--from", "/bin/true"], "not a build of amfset"),
        (&["rolling-restart", "--from", BINARY], "rolling-restart has none"),
    ] {
        let ended = amfset(&[&["chaos", "run"], arguments].concat()).await.with(2);
        assert!(ended.stderr.contains(complaint), "{}", ended.stderr);
    }
}

#[tokio::test]
async fn every_ue_is_still_registered_after_sigkill_of_all_three() {
    let report = passes("power-cut", &["--rate", "5"]).await;
    assert_eq!(report["faults"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn a_gnb_that_restarts_as_an_amf_dies_leaves_no_tunnel_behind() {
    passes("gnb-restart", &["--rate", "1"]).await;
}

#[tokio::test]
async fn slow_nodes_and_disks_a_wrong_clock_and_error_codes_break_no_promise() {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join("grey.toml");
    let steps = [
        "do = 'clock'\nnode = 'amf-1'\nbehind = '2h'",
        "do = 'smf-errors'\nstatus = 401\nfor = '2s'",
        "do = 'slow-disk'\nnode = 'all'\ndelay = '50ms'",
        "do = 'slow'\nnode = 'all'\npercent = 40\nfor = '4s'",
    ];
    fs::write(&file, format!("rate = 10\n[[step]]\n{}", steps.join("\n[[step]]\n"))).unwrap();
    let report = passes(file.to_str().unwrap(), &["--report", dir.path().to_str().unwrap()]).await;
    assert!(report["promises"][8]["checks"].as_u64() > Some(0), "{report:#}");
    let complains = |node| fs::read_to_string(dir.path().join(node)).unwrap().contains("wall clock differs");
    assert_eq!(["amf-1.log", "amf-2.log"].map(complains), [true, false]);
}

#[tokio::test]
async fn ctrl_c_leaves_no_process_and_no_file() {
    let dir = TempDir::new().unwrap();
    let mut run =
        command(&["chaos", "run", "pause", "--ues", "4", "--rate", "1"]).env("TMPDIR", dir.path()).spawn().unwrap();
    read_until(&mut BufReader::new(run.stdout.as_mut().unwrap()), "paused").await;
    let is_child = |pid_of: &u64| {
        let arguments = fs::read_to_string(format!("/proc/{pid_of}/cmdline")).unwrap_or_default();
        arguments.contains(dir.path().to_str().unwrap())
    };
    let all = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let children: Vec<u64> = all.filter(is_child).collect();
    assert_eq!(children.len(), 4);
    signal("INT", pid(&run)).await;
    let ended = Ended::from(soon("the end of the run", run.wait_with_output()).await.unwrap()).with(1);
    assert!(ended.stderr.contains("interrupted"));
    assert!(!children.into_iter().any(is_running));
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_finds_nothing_malformed_in_a_run_with_every_procedure() {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join("everything.toml");
    let steps =
        ["do = 'wait'\nfor = '10s'", "do = 'kill'\nduring = 'releases'\nfor = '1s'", "do = 'drain'\nfor = '1s'"];
    fs::write(&file, format!("mix = 'full'\nrate = 20\n[[step]]\n{}", steps.join("\n[[step]]\n"))).unwrap();
    passes(file.to_str().unwrap(), &["--report", dir.path().to_str().unwrap()]).await;
    let tshark = async |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(dir.path().join("n2.pcap")).args(["-Y", filter, "-T", "fields", "-e", "_ws.col.Info"]);
        // What one gNB tells another in a handover is opaque to the AMF, and the test gNB puts no RRC there.
        tshark.args(["-o", "ngap.dissect_container:FALSE"]);
        Ended::from(tshark.output().await.unwrap()).with(0).stdout
    };
    assert_eq!(tshark("!ngap || _ws.malformed || _ws.expert.severity >= warning").await, "");
    let messages = tshark("sctp.srcport == 38412").await;
    for message in [
        "NGSetupResponse",
        "Authentication request",
        "UEContextReleaseCommand",
        "AMFStatusIndication",
        "InitialContextSetupRequest",
        "PDUSessionResourceSetupRequest",
    ] {
        assert!(messages.contains(message), "no {message}");
    }
}

#[tokio::test]
#[ignore = "needs ../shared, and user-mode-linux where the kernel has no SCTP"]
async fn releases_survive_a_kill_on_kernel_sctp() {
    let dir = TempDir::new().unwrap();
    let mut guest = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/tools/with-kernel-sctp"));
    guest.args([BINARY, "chaos", "run", "kill-mid-release", "--sctp", "kernel", "--ues", "12", "--report"]);
    Ended::from(guest.arg(dir.path()).env("GUEST_MEM", "1G").output().await.unwrap()).with(0);
    assert_kept(&report_in(dir.path()));
    assert_interrupted(&report_in(dir.path()));
    assert!(fs::read_to_string(dir.path().join("amf-1.log")).unwrap().contains("backend=kernel"));
}

#[tokio::test]
#[ignore = "needs nftables, iproute2, and root or user namespaces"]
async fn partitions_break_no_promise() {
    let report = passes("partition", &["--rate", "5"]).await;
    // No Set finds a silent member out sooner, so the packets were really lost.
    assert!(report["recovery_ms"]["max"].as_u64() > Some(900), "{report:#}");
}

#[tokio::test]
#[ignore = "needs nftables, iproute2, and root or user namespaces"]
async fn a_full_disk_breaks_no_promise() {
    let dir = TempDir::new().unwrap();
    let report = passes("disk-full", &["--rate", "5", "--report", dir.path().to_str().unwrap()]).await;
    let log = fs::read_to_string(dir.path().join(format!("{}.log", report["faults"][0]["on"].as_str().unwrap())));
    assert!(log.unwrap().contains("No space left on device"));
}
