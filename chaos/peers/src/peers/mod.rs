//! Stand-in AUSF, UDM, PCF and SMF, as one [`Handler`] for real HTTP/2 and the simulated network alike.
//!
//! They read JSON with their own types and refuse what the standard forbids, so that one mistake
//! cannot stand on both sides of a test. What they saw is in [`UeView`] and [`Peers::complaints`].

mod amfs;
mod ausf;
mod config;
pub mod eap;
mod events;
mod faults;
mod json;
mod lab;
mod observation;
mod pcf;
mod smf;
mod state;
#[cfg(test)]
mod tests;
mod udm;
mod view;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

pub use amfs::Delivery;
use amfset_sbi::{ClientOptions, Handler, HttpClient, Limits, async_trait, nrf::Registration};
use amfset_sbi_model::{ApiRoot, NfInstanceId, NfType, ProblemDetails, Request, Response};
use amfset_types::Supi;
pub use config::{Duties, PeersConfig, Slice, Subscriber, home_network_key};
pub use events::EventReport;
pub use faults::{Fault, FaultGuard, Matcher};
pub use observation::{SmfChange, SmfEvent};
use parking_lot::Mutex;
use state::{State, push_bounded};
use tokio::{net::TcpListener, time::Instant};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
pub use view::*;

const MAX_COMPLAINTS: usize = 100;

type Answer = Result<Response, ProblemDetails>;

#[derive(Clone)]
pub struct Peers(Arc<Shared>);

struct Shared {
    config: PeersConfig,
    client: Arc<dyn amfset_sbi::Client>,
    state: Mutex<State>,
    /// From here their time of day follows tokio's clock, which may be simulated.
    started: (SystemTime, Instant),
    faults: faults::Faults,
    observers: observation::Observers,
    registrations: Vec<Registration>,
    _nrf_subscription: Option<AbortOnDropHandle<()>>,
}

impl Peers {
    /// Starts to register with the NRF. The caller serves the result at `config.root`.
    pub fn new(config: PeersConfig, client: Arc<dyn amfset_sbi::Client>) -> Self {
        Self::starting_at(SystemTime::now(), config, client)
    }

    fn starting_at(time: SystemTime, config: PeersConfig, client: Arc<dyn amfset_sbi::Client>) -> Self {
        let register = |nrf: &ApiRoot| {
            let start = |profile| Registration::start(client.clone(), nrf.clone(), profile);
            config.profiles().map(start).collect()
        };
        let subscribe =
            |nrf| AbortOnDropHandle::new(tokio::spawn(amfs::follow_nrf(client.clone(), nrf, config.root.clone())));
        Self(Arc::new(Shared {
            state: Mutex::new(State::new(config.seed)),
            started: (time, Instant::now()),
            faults: faults::Faults::default(),
            observers: observation::Observers::default(),
            registrations: config.nrf.as_ref().map(register).unwrap_or_default(),
            _nrf_subscription: config.nrf.clone().filter(|_| config.duties.nrf_subscription).map(subscribe),
            config,
            client,
        }))
    }

    /// Like [`Self::new`] on a simulated network, and serves there.
    pub fn simulated(config: PeersConfig, network: &amfset_sbi::memory::Network) -> Self {
        let client = network.client(&config.root);
        // A simulation must not depend on when it is run.
        let peers = Self::starting_at(SystemTime::UNIX_EPOCH, config, client);
        network.bind(peers.root(), Arc::new(peers.clone()));
        peers
    }

    /// Like [`Self::new`] over HTTP/2, and serves on `listener` until `stop`.
    pub fn listening(config: PeersConfig, listener: TcpListener, stop: CancellationToken) -> Self {
        let options = ClientOptions::for_nf(NfType::Smf, &config.instance(NfType::Smf));
        let peers = Self::new(config, Arc::new(HttpClient::new(options)));
        tokio::spawn(amfset_sbi::serve(listener, Arc::new(peers.clone()), Limits::default(), None, stop));
        peers
    }

    /// Whether the NRF has every profile, within `patience` for each.
    pub async fn registered(&self, patience: Duration) -> bool {
        let all = self.0.registrations.iter().map(|registration| registration.settle(patience));
        futures::future::join_all(all).await.into_iter().all(|settled| settled)
    }

    pub fn root(&self) -> &ApiRoot {
        &self.0.config.root
    }

    pub fn instance(&self, nf_type: NfType) -> NfInstanceId {
        self.0.config.instance(nf_type)
    }

    /// A copy of all that is known of a UE. It is empty if the UE was never seen.
    pub fn ue(&self, supi: &Supi) -> UeView {
        self.with_ue(supi, UeView::clone)
    }

    /// Like [`Self::ue`] without the copy, for polling. `read` must not call back into the stand-ins.
    pub fn with_ue<T>(&self, supi: &Supi, read: impl FnOnce(&UeView) -> T) -> T {
        match self.0.state.lock().ues.get(supi) {
            Some(ue) => read(&ue.view),
            None => read(&UeView::default()),
        }
    }

    /// The latest requests that broke the standard, with the reasons. A sound AMF causes none.
    pub fn complaints(&self) -> Vec<String> {
        self.0.state.lock().complaints.iter().cloned().collect()
    }

    /// A resource's URI. Its last segment names the UE, which spares an index.
    fn resource(&self, collection: &str, number: u64, supi: &Supi) -> String {
        self.root().uri(&format!("{collection}/{number}-{supi}"))
    }

    fn route(&self, request: &Request) -> Answer {
        match &request.segments()[..] {
            ["nsmf-pdusession", "v1", "sm-contexts", rest @ ..] => self.smf(request, rest),
            ["nausf-auth", "v1", "ue-authentications", rest @ ..] => self.ausf(request, rest),
            ["nudm-uecm", "v1", supi, "registrations", access] => self.uecm(request, supi, access),
            ["nudm-sdm", "v2", supi, rest @ ..] => self.sdm(request, supi, rest),
            ["npcf-am-policy-control", "v1", "policies", rest @ ..] => self.pcf(request, rest),
            ["callback", rest @ ..] if request.method == amfset_sbi_model::Method::Post => match rest {
                ["amf-status"] => self.on_amf_status(request),
                ["nf-status"] => self.on_nf_status(request),
                ["n1n2-failure", context] => self.on_transfer_failure(request, context),
                ["events"] => self.on_events(request),
                _ => Err(ProblemDetails::no_such_path()),
            },
            _ => Err(ProblemDetails::no_such_path()),
        }
    }

    fn answer(&self, request: &Request) -> Response {
        self.route(request).unwrap_or_else(|problem| {
            if matches!(problem.status, 400 | 415) || problem == ProblemDetails::no_such_path() {
                let complaint = format!("{} {}: {problem}", request.method, request.path);
                tracing::warn!(complaint, "stand-in refuses a request");
                push_bounded(&mut self.0.state.lock().complaints, complaint, MAX_COMPLAINTS);
            }
            smf::error_response(request, problem)
        })
    }
}

#[async_trait]
impl Handler for Peers {
    async fn handle(&self, request: Request) -> Response {
        if request.path.starts_with("/lab/") {
            return self.lab(&request).await.unwrap_or_else(Response::from);
        }
        self.0.faults.apply(&request, || self.answer(&request)).await
    }
}
