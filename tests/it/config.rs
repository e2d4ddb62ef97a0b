//! `check-config`, `init` and `init --from`.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Ended, command};

const NODE: &str = "name = 'a'\naddress = '127.0.0.1'\nstore = 'memory'\n\n[amf]\nguamis = [{ pointer = 1 }]\n\n\
    [sbi]\nnrf = 'http://127.0.0.1:1'\n";
const UDSF: &str = "listen = '127.0.0.1:1'\ncluster_listen = '127.0.0.1:2'\nstorages.a = ['b']\n\
    raft = { name = 'u', dir = 'u', cluster = 'c', members = [{ name = 'u', address = '127.0.0.1:2' }] }\n";

async fn run_in(dir: &Path, arguments: &str, variables: &[(&str, &str)]) -> Ended {
    let mut command = command(&arguments.split(' ').collect::<Vec<_>>());
    command.current_dir(dir).envs(variables.iter().copied()).output().await.unwrap().into()
}

async fn with_file(text: &str, arguments: &str, variables: &[(&str, &str)]) -> Ended {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("a.toml"), text).unwrap();
    run_in(dir.path(), &format!("{arguments} a.toml"), variables).await
}

async fn effective(dir: &Path, name: &str) -> Value {
    run_in(dir, &format!("check-config amfset/{name}.toml --json"), &[]).await.with(0).json()
}

#[tokio::test]
async fn each_kind_of_file_is_checked_and_no_secret_is_shown() {
    let front = "name = 'f'\naddress = '::1'\nfront.members = 'amf-1:7000'";
    let nrf = "listen = '127.0.0.1:1'\nlog.format = 'JSON'";
    for (text, kind) in [(NODE, "node"), (front, "front"), (UDSF, "udsf"), (nrf, "nrf")] {
        let shown = with_file(text, "check-config", &[]).await.with(0).stdout;
        assert!(shown.starts_with(&format!("# Valid for `amfset {kind}`")), "{shown}");
        assert_eq!(with_file(&shown, "check-config", &[]).await.with(0).stdout, shown);
    }
    let variables = [("AMFSET__ADMIN__TOKEN", "correct-horse-battery"), ("AMFSET__AMF__SET", "0x10")];
    let shown = with_file(NODE, "--json check-config", &variables).await.with(0).json();
    assert_eq!((&shown["admin"]["token"], &shown["amf"]["set"]), (&json!("********"), &json!(16)));
    assert!(!with_file(NODE, "check-config", &variables).await.with(0).stdout.contains("horse"));
    assert!(
        !with_file(NODE, "check-config", &[("AMFSET__ADMIN__TOKEN", "horse")]).await.with(2).stderr.contains("horse")
    );
}

#[tokio::test]
async fn a_mistake_is_status_2_with_its_line() {
    for (more, expected) in [
        ("redirct = true", "a.toml, line 10: `sbi.redirct`: there is no such key; did you mean `redirect`?"),
        ("[cluster]\nsilence = '1ms'", "line 11: `cluster.silence` must be from three heartbeats"),
        (
            "[network]\nintegrity = ['NIA0']",
            "line 11: `network.integrity[0]`: \"NIA0\" is not possible; expected `NIA1`",
        ),
        ("[network]\nmico = true\ntimers.t3512 = '0s'", "line 12: `network`: timers.t3512 must be"),
        ("[[network.plmns]]\nplmn = { mcc = 1, mnc = 1 }", "line 11: `network.plmns[0].plmn.mnc`: 1 is ambiguous"),
        ("[n2]\nmultihoming = ['127.0.0.2']", "line 11: `n2.multihoming` needs `sctp = \"kernel\"`"),
        ("[admin]\ntoken_file = 'absent'", "absent: No such file"),
    ] {
        let stderr = with_file(&format!("{NODE}{more}"), "check-config", &[]).await.with(2).stderr;
        assert!(stderr.contains(expected), "{stderr}");
    }
}

#[tokio::test]
async fn no_listener_opens_off_loopback_without_credentials() {
    for (text, server, variable, expected) in [
        (NODE, "node", "AMFSET__CLUSTER__LISTEN", "give `cluster.tls`"),
        (NODE, "node", "AMFSET__ADMIN__LISTEN", "give `admin.token_file`"),
        (UDSF, "udsf", "AMFSET_UDSF__CLUSTER_LISTEN", "give `cluster_tls`"),
        (UDSF, "udsf", "AMFSET_UDSF__LISTEN", "give `tls`"),
    ] {
        let exposed = [(variable, "192.0.2.1:1")];
        let stderr = with_file(text, &format!("{server} --config"), &exposed).await.with(2).stderr;
        assert!(stderr.contains(expected) && stderr.contains("insecure = true"), "{stderr}");
        with_file(&format!("insecure = true\n{text}"), "check-config", &exposed).await.with(0);
    }
}

#[tokio::test]
async fn init_adds_a_node_and_replaces_nothing() {
    let dir = TempDir::new().unwrap();
    let (dir, init) = (dir.path(), "init --json --nrf http://nrf --front 2001:db8::9 --hosts a.example,192.0.2.2");
    run_in(dir, init, &[]).await.with(0);
    let key = fs::read(dir.join("amfset/store.key")).unwrap();
    let again = run_in(dir, &format!("{init},2001:db8::3"), &[]).await.with(0).json();
    assert_eq!(again["written"], json!(["amf-3.key", "amf-3.crt", "amf-3.toml"]));
    assert_eq!(fs::read(dir.join("amfset/store.key")).unwrap(), key);
    for secret in ["store.key", "amf-1.key", "admin.token", "authority/ca.key"] {
        assert_eq!(fs::metadata(dir.join("amfset").join(secret)).unwrap().permissions().mode() & 0o077, 0, "{secret}");
    }
    let (first, third) = (effective(dir, "amf-1").await, effective(dir, "amf-3").await);
    assert_eq!(first["sbi"]["api_root"], "http://a.example:7777");
    assert_eq!(third["cluster"]["advertise"], "[2001:db8::3]:7000");
    assert_eq!(first["store"]["raft"]["cluster"], third["store"]["raft"]["cluster"]);
    assert_eq!(effective(dir, "front").await["n2"]["listen"], "[2001:db8::9]:38412");
}

#[tokio::test]
async fn init_writes_nothing_for_a_set_that_could_not_work() {
    let dir = TempDir::new().unwrap();
    for (options, expected) in [
        ("--hosts a,b", "--nrf or --scp"),
        ("--hosts a,a --nrf http://nrf", "of their own"),
        ("--hosts a:7000", "with no port"),
        ("--front 192.0.2.1", "on loopback"),
        ("--hosts a --scp http://127.0.0.200:7777", "on loopback"),
        ("--nrf https://nrf", "`sbi.tls.ca` is needed"),
    ] {
        let stderr = run_in(dir.path(), &format!("init {options}"), &[]).await.with(2).stderr;
        assert!(stderr.contains(expected) && !dir.path().join("amfset").exists(), "{options}: {stderr}");
    }
}

/// The settings of the second AMF and of the front, and what was not carried over.
async fn import(yaml: &str) -> (Value, Value, String) {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("old.yaml"), yaml).unwrap();
    let notes =
        run_in(dir.path(), "init --from old.yaml --json", &[]).await.with(0).json()["not_carried_over"].to_string();
    (effective(dir.path(), "amf-2").await, effective(dir.path(), "front").await, notes)
}

#[tokio::test]
async fn init_takes_over_from_open5gs() {
    let (amf, front, notes) = import(
        "amf:
  sbi: { client: { scp: [{ uri: 'http://127.0.0.9:7777' }] } }
  ngap: { server: [{ address: 127.0.0.8, port: 1234 }] }
  guami: [{ plmn_id: &home { mcc: 001, mnc: 001 }, amf_id: { region: 7, set: 9, pointer: 63 } }]
  tai: [{ plmn_id: *home, tac: [10-12, 010] }, { plmn_id: { mcc: 262, mnc: 02 }, tac: 5 }]
  plmn_support: [{ plmn_id: *home, s_nssai: [{ sst: 1, sd: 000100 }, { sst: 2, sd: 0xABC }] }]
  security: { integrity_order: [NIA1, NIA0], ciphering_order: [NEA3] }
  time: { t3512: { value: 600 }, t3502: { value: 60 } }
  access_control: [{ default_reject_cause: 13 }]",
    )
    .await;
    let slices = json!([{ "sst": 1, "sd": "000100" }, { "sst": 2, "sd": "000abc" }]);
    let plmn =
        json!({ "plmn": { "mcc": "001", "mnc": "001" }, "tacs": ["00000a", "00000b", "00000c"], "slices": slices });
    let network = &amf["network"];
    assert_eq!(network["plmns"], json!([plmn]));
    assert_eq!(
        json!([network["integrity"], network["ciphering"], network["timers"]["t3512"]]),
        json!([["NIA1"], ["NEA3"], "10m"])
    );
    assert_eq!(
        json!([amf["amf"]["region"], amf["amf"]["set"], amf["amf"]["guamis"]]),
        json!([7, 9, [{ "pointer": 0 }]])
    );
    assert_eq!(json!([amf["sbi"]["scp"], front["n2"]["listen"]]), json!(["http://127.0.0.9:7777", "127.0.0.8:1234"]));
    for expected in ["PLMN 262-02", "NIA0", "line 8: `amf.time.t3502`", "line 9: `amf.access_control`"] {
        assert!(notes.contains(expected), "{expected}: {notes}");
    }
    assert_eq!(notes.matches("old.yaml").count(), 4, "{notes}");
}

#[tokio::test]
async fn init_takes_over_from_free5gc() {
    let (amf, front, notes) = import(
        "configuration:
  ngapIpList: [127.0.0.8, 127.0.1.8]
  nrfUri: http://127.0.0.9:8000
  servedGuamiList: [{ plmnId: &home { mcc: 208, mnc: 01 }, amfId: 0a0142 }]
  supportTaiList: [{ plmnId: *home, tac: 000010 }, { plmnId: *home, tac: 10 }]
  plmnSupportList: [{ plmnId: *home, snssaiList: [{ sst: 1, sd: 123456 }] }]
  supportDnnList: [iot, ims]
  t3513: { expireTime: 2s, maxRetryTimes: 1 }
  locality: north",
    )
    .await;
    let slices = json!([{ "sst": 1, "sd": "123456" }]);
    let network = &amf["network"];
    assert_eq!(
        network["plmns"],
        json!([{ "plmn": { "mcc": "208", "mnc": "01" }, "tacs": ["00000a", "000010"], "slices": slices }])
    );
    assert_eq!(
        json!([network["default_dnn"], network["paging_attempts"], network["timers"]["t3513"]]),
        json!(["iot", 2, "2s"])
    );
    assert_eq!(
        json!([amf["amf"]["region"], amf["amf"]["set"], amf["amf"]["guamis"]]),
        json!([10, 5, [{ "pointer": 3 }]])
    );
    assert_eq!(json!([amf["sbi"]["nrf"], front["n2"]["multihoming"]]), json!(["http://127.0.0.9:8000", ["127.0.1.8"]]));
    assert!(notes.contains("supportDnnList[1]") && notes.contains("line 9: `configuration.locality`"), "{notes}");
}
