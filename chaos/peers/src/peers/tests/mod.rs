//! The stand-ins and the NRF, driven by hand-written requests and answered by scripted AMFs.

mod home;
mod reselection;
mod sessions;

use std::collections::VecDeque;

use amfset_nas::gsm;
use amfset_nrf::Nrf;
use amfset_sbi::{Client, Clock, memory::Network};
use amfset_sbi_model::{
    Body, Service, media,
    multipart::Part,
    nrf::{AmfInfo, Discovery, NfProfile},
};
use amfset_types::{AmfId, Guami, PduSessionId, Plmn, Timestamp};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::*;
use crate::openapi::Recording;

const MINUTE: Duration = Duration::from_secs(60);
const SESSION: PduSessionId = PduSessionId(5);

fn supi() -> Supi {
    "imsi-001010000000001".parse().unwrap()
}

/// Keeps what it gets, and gives the answers that it was handed, or else a plain success.
struct Amf {
    name: String,
    root: ApiRoot,
    guami: Guami,
    received: Mutex<Vec<Request>>,
    answers: Mutex<VecDeque<Response>>,
}

#[async_trait]
impl Handler for Amf {
    async fn handle(&self, request: Request) -> Response {
        self.received.lock().push(request.clone());
        let location = self.root.uri(&format!("{}/1", request.path));
        match request.segments()[..] {
            ["namf-comm", _, "subscriptions"] => Response::created(location, &request.json::<Value>().unwrap()),
            ["namf-evts", ..] => {
                let subscription = request.json::<Value>().unwrap()["subscription"].take();
                Response::created(&location, &json!({ "subscription": subscription, "subscriptionId": location }))
            }
            ["namf-mt", ..] => Response::ok(&json!({ "reachability": "REACHABLE" })),
            ["namf-comm", ..] => {
                let initiated = Response::ok(&json!({ "cause": "N1_N2_TRANSFER_INITIATED" }));
                self.answers.lock().pop_front().unwrap_or(initiated)
            }
            _ => Response::no_content(),
        }
    }
}

impl Amf {
    fn id(&self) -> NfInstanceId {
        NfInstanceId::from_name(&self.name)
    }

    /// The JSON of the requests whose path ends so.
    fn got(&self, end: &str) -> Vec<Value> {
        self.received.lock().iter().filter(|it| it.path.ends_with(end)).map(|it| it.json().unwrap()).collect()
    }

    fn introduction(&self) -> Value {
        json!({
            "servingNfId": self.id(), "guami": self.guami, "servingNetwork": Plmn::TEST,
            "smContextStatusUri": self.root.uri("/sm-status"),
        })
    }
}

struct Lab {
    network: Network,
    client: Arc<dyn Client>,
    peers: Peers,
    amfs: [Arc<Amf>; 3],
    registrations: Vec<Registration>,
}

fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn n1(body: impl Into<gsm::Body>) -> Part {
    Part::new("n1", media::NAS, gsm::Message::new(SESSION, 1, body).encode().unwrap())
}

impl Lab {
    async fn start(config: PeersConfig, recording: &Recording) -> Self {
        let (network, nrf) = (Network::new(1), config.nrf.clone().unwrap());
        network.tap(recording.tap());
        let clock = Clock::simulated(Timestamp(1_800_000_000_000));
        network.bind(&nrf, Nrf::new(nrf.clone(), &Default::default(), network.client(&nrf), clock).unwrap());
        let peers = Peers::simulated(config, &network);
        assert!(peers.registered(MINUTE).await);
        let amfs = [1, 2, 3].map(|pointer| {
            let name = format!("amf-{pointer}.example.org");
            let (root, amf_id) = (format!("http://{name}:80").parse().unwrap(), AmfId { region: 2, set: 1, pointer });
            let guami = Guami { plmn: Plmn::TEST, amf_id };
            Arc::new(Amf { name, root, guami, received: Mutex::default(), answers: Mutex::default() })
        });
        let register = |amf: &Arc<Amf>| {
            network.bind(&amf.root, amf.clone());
            let profile = NfProfile::new(amf.id(), NfType::Amf, &amf.root, &[Service::NamfComm]);
            let profile = NfProfile { amf_info: Some(AmfInfo::new(amf.guami)), ..profile };
            Registration::start(network.client(&amf.root), nrf.clone(), profile)
        };
        let registrations = amfs.iter().map(register).collect();
        settle().await;
        Self { client: network.client(&"http://test".parse().unwrap()), network, peers, amfs, registrations }
    }

    async fn call(&self, request: Request) -> Response {
        self.client.call(self.peers.root(), request).await.unwrap()
    }

    async fn post(&self, uri: &str, data: Value) -> Response {
        self.call(Request::post(path_of(uri)).with_json(&data)).await
    }

    fn creation(&self, amf: usize, more: Value) -> Request {
        let data = json!({
            "supi": supi(), "pduSessionId": SESSION, "dnn": "internet", "sNssai": { "sst": 1 },
            "anType": "3GPP_ACCESS", "n1SmMsg": { "contentId": "n1" },
        });
        let data = merged(merged(data, self.amfs[amf].introduction()), more);
        let body = Body::json_with(&data, [n1(gsm::EstablishmentRequest::ipv4())]);
        Request::post("/nsmf-pdusession/v1/sm-contexts").with_body(body)
    }

    /// Returns the path for updates.
    async fn create(&self, amf: usize, more: Value) -> String {
        let created = self.call(self.creation(amf, more)).await.success().unwrap();
        settle().await;
        path_of(created.location().unwrap()) + "/modify"
    }

    fn session(&self) -> Session {
        *self.peers.ue(&supi()).sessions[&SESSION].clone()
    }
}

fn path_of(uri: &str) -> String {
    ApiRoot::split(uri).map_or(uri.into(), |(_, path)| path)
}

/// On the paused clock, this ends once all that is under way has.
async fn settle() {
    sleep(Duration::from_secs(2)).await;
}

/// Each scenario is a test, and all of them together are checked against the OpenAPI files.
macro_rules! scenarios {
    ($($module:ident::$name:ident),* $(,)?) => {
        $(
            #[tokio::test(start_paused = true)]
            async fn $name() {
                $module::$name(&Recording::default()).await;
            }
        )*

        #[tokio::test(start_paused = true)]
        #[ignore = "needs ../shared and Python's jsonschema"]
        async fn all_bodies_are_valid() {
            let recording = Recording::default();
            $($module::$name(&recording).await;)*
            assert!(recording.verify().unwrap() > 200);
        }
    };
}

scenarios! {
    home::aka_resynchronises_and_reveals_a_suci,
    home::eap_aka_prime_gives_the_peers_key,
    home::the_udm_tells_the_old_amf,
    home::policies_and_events_reach_their_callbacks,
    sessions::the_cause_of_a_release_decides_on_the_gbr_flow,
    sessions::downlink_data_pages_or_learns_why_not,
    sessions::a_handover_moves_the_tunnel_at_its_end,
    sessions::a_release_waits_for_the_ue_and_the_ran,
    sessions::a_second_creation_replaces_the_first,
    reselection::each_duty_finds_another_amf,
    reselection::a_redirect_holds_for_one_transaction,
}

#[tokio::test(start_paused = true)]
async fn what_the_standard_forbids_is_a_complaint() {
    let lab = Lab::start(PeersConfig::default(), &Recording::default()).await;
    let path = lab.create(0, json!({})).await;
    let mistakes = [
        json!({ "servingNfId": lab.amfs[1].id(), "guami": lab.amfs[1].guami }),
        json!({ "upCnxState": "DEACTIVATE" }),
        json!({ "upCnxState": "DEACTIVATED", "ngApCause": { "group": 5, "value": 0 } }),
        json!({ "upCnxState": "DEACTIVATED", "ueLocation": { "nrLocation": {} } }),
        json!({ "n2SmInfo": { "contentId": "absent" }, "n2SmInfoType": "PDU_RES_SETUP_RSP" }),
    ];
    for mistake in &mistakes {
        assert_eq!(lab.post(&path, mistake.clone()).await.status, 400, "{mistake}");
    }
    assert_eq!(lab.peers.complaints().len(), mistakes.len());
    assert!(lab.session().updates.is_empty() && lab.session().up == UpCnxState::Activating);
}

#[tokio::test(start_paused = true)]
async fn faults_strike_only_what_they_match() {
    let lab = Lab::start(PeersConfig::default(), &Recording::default()).await;
    let path = lab.create(0, json!({})).await;
    let set = async |state| lab.post(&path, json!({ "upCnxState": state })).await.status;
    let deactivations = Matcher::to(NfType::Smf).about(&supi()).containing("DEACTIVATED");
    for (fault, status) in [(Fault::Down, 503), (Fault::NotFound, 404)] {
        let _fault = lab.peers.inject(deactivations.clone().times(1), fault);
        assert_eq!([set("ACTIVATING").await, set("DEACTIVATED").await], [200, status]);
        assert_eq!(lab.session().up, UpCnxState::Activating);
        assert_eq!(set("DEACTIVATED").await, 200);
    }
    for (fault, meanwhile) in
        [(Fault::HoldAnswer, UpCnxState::Deactivated), (Fault::HoldRequest, UpCnxState::Activating)]
    {
        set("ACTIVATING").await;
        let (held, start) = (lab.peers.inject(deactivations.clone(), fault), tokio::time::Instant::now());
        let release = async {
            held.struck().await;
            settle().await;
            assert_eq!((held.hits(), lab.session().up), (1, meanwhile));
            drop(held);
        };
        let answered = async { (set("DEACTIVATED").await, start.elapsed().as_secs()) };
        assert_eq!(tokio::join!(answered, release).0, (200, 2));
        assert_eq!(lab.session().up, UpCnxState::Deactivated);
    }
}

#[test]
fn a_seed_replays() {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let recording = Recording::default();
        runtime.block_on(reselection::each_duty_finds_another_amf(&recording));
        runtime.block_on(home::eap_aka_prime_gives_the_peers_key(&recording));
        recording.json_lines()
    };
    assert!(run() == run());
}

#[tokio::test]
async fn it_all_runs_over_real_http_too() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let bind = async || {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        (ApiRoot::http(listener.local_addr().unwrap()), listener)
    };
    let ((nrf, nrf_listener), (root, listener), stop) = (bind().await, bind().await, CancellationToken::new());
    let stop_nrf = stop.clone();
    tokio::spawn(async move { amfset_nrf::run_on(nrf_listener, &Default::default(), stop_nrf).await });
    let config = PeersConfig { root: root.clone(), nrf: Some(nrf.clone()), ..PeersConfig::default() };
    assert!(Peers::listening(config, listener, stop).registered(MINUTE).await);

    let client = HttpClient::new(ClientOptions { timeout: MINUTE, ..ClientOptions::default() });
    let found = amfset_sbi::nrf::discover(&client, &nrf, NfType::Amf, &Discovery::new(Service::NudmSdm)).await.unwrap();
    let udm = found.nf_instances[0].api_root(Service::NudmSdm).unwrap();
    let nssai = client.call(&udm, Request::get(format!("/nudm-sdm/v2/{}/nssai", supi()))).await.unwrap();
    assert_eq!(nssai.json(), Ok(json!({ "defaultSingleNssais": [{ "sst": 1 }] })));

    let (mut stream, mut answer) = (tokio::net::TcpStream::connect(root.authority()).await.unwrap(), String::new());
    let request = format!("GET /lab/ues/{} HTTP/1.1\r\nHost: lab\r\nConnection: close\r\n\r\n", supi());
    stream.write_all(request.as_bytes()).await.unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 200") && answer.contains(r#""sessions":[]"#), "{answer}");
}
