//! What the AMF sends in all the other tests, judged by programs that are not ours.

use std::{collections::BTreeSet, env, fs, path::PathBuf, process::Command, sync::Arc};

use amfset_chaos::{
    openapi,
    ran::{Direction, Event},
    world::World,
};
use amfset_sctp::pcap;
use parking_lot::Mutex;

use super::*;

/// Names the folder in which each test leaves what it has seen.
const FOLDER: &str = "AMFSET_TEST_RECORDINGS";

/// One JSON line for each SBI exchange, and one line in hex for each downlink PDU.
pub struct Recorder {
    folder: PathBuf,
    lines: Arc<Mutex<Vec<String>>>,
}

impl Recorder {
    pub fn attach(world: &World) -> Option<Self> {
        let recorder = Self { folder: env::var_os(FOLDER)?.into(), lines: Arc::default() };
        let (sbi, ngap) = (recorder.lines.clone(), recorder.lines.clone());
        world.sbi.tap(Arc::new(move |exchange| {
            let wrong_on_purpose = exchange.client.contains(other_nf().host()) && !exchange.response.is_success();
            // A test's fault makes the stand-in AUSF answer so, and its OpenAPI file has no such answer.
            let fault = exchange.request.path.starts_with("/nausf-auth/") && exchange.response.status == 503;
            if exchange.server.ends_with(":7777") && !wrong_on_purpose && !fault {
                sbi.lock().push(exchange.to_json().to_string());
            }
        }));
        world.ran.observe(move |seen| {
            if let Event::Ngap { direction: Direction::Downlink, pdu, .. } = seen.event {
                ngap.lock().push(hex::encode(pdu));
            }
        });
        Some(recorder)
    }

    pub fn save(self) {
        let (_, path) = tempfile::NamedTempFile::new_in(self.folder).unwrap().keep().unwrap();
        fs::write(path, self.lines.lock().join("\n")).unwrap();
    }
}

/// Runs the tests of the procedures again, and returns their distinct SBI exchanges and PDUs.
fn record() -> &'static (Vec<String>, Vec<String>) {
    static RECORDED: std::sync::OnceLock<(Vec<String>, Vec<String>)> = std::sync::OnceLock::new();
    RECORDED.get_or_init(|| {
        let folder = tempfile::tempdir().unwrap();
        let mut tests = Command::new(env::current_exe().unwrap());
        // Those that are skipped repeat the same messages many times.
        tests.args(["procedures::", "--skip", "failover", "--skip", "at_the_set_rate"]).env(FOLDER, folder.path());
        let output = tests.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
        let files = fs::read_dir(&folder).unwrap().map(|file| fs::read_to_string(file.unwrap().path()).unwrap());
        let lines: BTreeSet<_> = files.flat_map(|text| Vec::from_iter(text.lines().map(String::from))).collect();
        lines.into_iter().partition(|line| line.starts_with('{'))
    })
}

#[test]
#[ignore = "needs ../shared and Python's jsonschema"]
fn every_sbi_body_validates_against_the_openapi_files() {
    let exchanges = &record().0;
    let verdict = openapi::check(&exchanges.join("\n")).unwrap();
    assert!(verdict.problems.is_empty(), "{}", Vec::from_iter(BTreeSet::from_iter(verdict.problems)).join("\n"));
    assert_eq!(verdict.checked, exchanges.len());
    println!("{} exchanges", exchanges.len());
    let operations = [
        "5g-aka-confirmation",
        "eap-session",
        "amf-3gpp-access",
        "amf-non-3gpp-access",
        "sdm-subscriptions",
        "/policies/",
        "/modify",
        "/release",
        "/send-mo-data",
        "/n1-n2-messages",
        "/callback/n1n2-failure",
        "/callback/events",
        "/ue-reachind",
        "/transfer\"",
        "/transfer-update",
    ];
    for operation in operations {
        assert!(exchanges.iter().any(|line| line.contains(operation)), "no test has {operation}");
    }
}

/// For some messages, what tshark must find in at least one.
const INTENDED: &[&str] = &[
    "ngap.UEContextReleaseCommand_element && ngap.uE_NGAP_ID_pair_element && ngap.radioNetwork == 20",
    "ngap.UEContextReleaseCommand_element && ngap.UE_NGAP_IDs == 1 && ngap.radioNetwork == 5",
    "ngap.UEContextReleaseCommand_element && ngap.radioNetwork == 44",
    "ngap.UEContextReleaseCommand_element && ngap.nas == 2",
    "ngap.UEContextReleaseCommand_element && ngap.misc == 3",
    "ngap.Paging_element && ngap.RecommendedCellItem_element && ngap.pagingAttemptCount == 1 && ngap.id == 207",
    "ngap.Paging_element && ngap.nR_paging_eDRX_Cycle == 3 && ngap.nR_paging_Time_Window == 1",
    "ngap.InitialContextSetupRequest_element && ngap.IndexToRFSP == 7 && ngap.PDUSessionResourceSetupItemCxtReq_element",
    "ngap.InitialContextSetupRequest_element && ngap.sST == 02 && ngap.sD == ab:cd:ef",
    "ngap.PathSwitchRequestAcknowledge_element && ngap.nextHopChainingCount == 2",
    "ngap.HandoverRequest_element && ngap.nextHopChainingCount == 3",
    "ngap.HandoverPreparationFailure_element && ngap.radioNetwork == 12",
    "ngap.RerouteNASRequest_element && ngap.AMFSetID == 02:40",
    "ngap.UEContextModificationRequest_element && ngap.id == 162 && ngap.indexLength10",
    "ngap.ErrorIndication_element && ngap.protocol == 1 && ngap.procedureCode == 250",
    "nas_5gs.mm.message_type == 0x4d && nas_5gs.mm.5gmm_cause == 9",
    "nas_5gs.mm.message_type == 0x5d && nas_5gs.mm.nas_sec_algo_enc == 3 && nas_5gs.mm.nas_sec_algo_ip == 1",
    "nas_5gs.mm.message_type == 0x56 && eap.type == 50",
];

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_every_ngap_message_as_intended() {
    let pdus: Vec<Bytes> = record().1.iter().map(|line| hex::decode(line).unwrap().into()).collect();
    let capture = tempfile::NamedTempFile::new().unwrap();
    let mut writer = pcap::Writer::new(capture.reopen().unwrap()).unwrap();
    for pdu in &pdus {
        writer.write(Duration::ZERO, ([127, 0, 2, 1], 38412).into(), ([127, 0, 3, 1], 40000).into(), 1, pdu).unwrap();
    }
    writer.finish().unwrap();
    let tshark = |filter: &str, fields: &[&str]| {
        let mut command = Command::new("tshark");
        command.arg("-r").arg(capture.path()).args(["-Y", filter, "-T", "fields", "-E", "occurrence=f"]);
        // The test gNB's transparent containers and radio capabilities are not real RRC.
        command.args([
            "-o",
            "ngap.dissect_container:FALSE",
            "--disable-protocol",
            "nr-rrc",
            "--disable-protocol",
            "lte_rrc",
        ]);
        let output = command.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    };
    assert_eq!(tshark("_ws.malformed || _ws.expert.severity == error", &["_ws.col.Info", "_ws.expert.message"]), "");

    let read = tshark("ngap", &["ngap.NGAP_PDU", "ngap.procedureCode", "ngap.AMF_UE_NGAP_ID"]);
    assert_eq!(read.lines().count(), pdus.len());
    let mut names = BTreeSet::new();
    for (line, pdu) in read.lines().zip(&pdus) {
        let message = Message::decode(pdu).unwrap().message;
        let ours = [message.header().kind as u64, message.header().procedure_code.into()];
        let ours = Vec::from_iter(ours.into_iter().chain(message.amf_ue_ngap_id().map(|id| id.0)));
        let theirs = Vec::from_iter(line.split_whitespace().map(|field| field.parse::<u64>().unwrap()));
        assert!(theirs.starts_with(&ours), "{line} for {message:?}");
        names.insert(message.name());
    }
    println!("{} PDUs of {} types: {names:?}", pdus.len(), names.len());
    for filter in INTENDED {
        assert_ne!(tshark(filter, &["frame.number"]), "", "no PDU matches {filter}");
    }
}
