//! Keeping a profile registered (TS 29.510 5.2.2.2 to 5.2.2.4).

use std::{sync::Arc, time::Duration};

use amfset_sbi_model::{
    ApiRoot, Body, NfInstanceId, Request, Service, media,
    nrf::{NfProfile, NfStatus},
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{sync::Notify, time::timeout};
use tokio_util::task::AbortOnDropHandle;

use super::NrfError;
use crate::Client;

const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);

/// Brings the NRF into line with a profile and keeps it so, through outages and restarts of the NRF.
///
/// Dropping it only stops the heartbeats, which the NRF takes for a failure.
pub struct Registration {
    shared: Arc<Shared>,
    _task: AbortOnDropHandle<()>,
}

struct Shared {
    state: Mutex<State>,
    changed: Notify,
    settled: Notify,
}

struct State {
    profile: NfProfile,
    wanted: bool,
    held: Held,
}

/// What the NRF has.
#[derive(Clone, PartialEq)]
enum Held {
    Unknown,
    Nothing,
    Profile(Arc<NfProfile>),
}

impl State {
    fn goal(&self) -> Held {
        if self.wanted { Held::Profile(self.profile.clone().into()) } else { Held::Nothing }
    }
}

impl Registration {
    pub fn start(client: Arc<dyn Client>, nrf: ApiRoot, profile: NfProfile) -> Self {
        let instance = profile.nf_instance_id.clone();
        let state = Mutex::new(State { profile, wanted: true, held: Held::Unknown });
        let shared = Arc::new(Shared { state, changed: Notify::new(), settled: Notify::new() });
        let keeper = Keeper { client, nrf, instance, period: DEFAULT_HEARTBEAT, is_ours: false };
        Self { _task: AbortOnDropHandle::new(tokio::spawn(keeper.run(shared.clone()))), shared }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.shared.state.lock());
        self.shared.changed.notify_one();
    }

    /// Changes anything but the instance ID.
    pub fn update(&self, change: impl FnOnce(&mut NfProfile)) {
        self.change(|state| change(&mut state.profile));
    }

    pub fn set_status(&self, status: NfStatus) {
        self.update(|profile| profile.nf_status = status);
    }

    /// The NRF takes this for a planned removal.
    pub fn deregister(&self) {
        self.change(|state| state.wanted = false);
    }

    /// Undoes [`Self::deregister`].
    pub fn register(&self) {
        self.change(|state| state.wanted = true);
    }

    /// Whether the NRF has confirmed all that was asked for.
    pub fn is_settled(&self) -> bool {
        let state = self.shared.state.lock();
        state.held == state.goal()
    }

    /// Waits for [`Self::is_settled`]. After `patience` it returns false, and the attempts go on.
    pub async fn settle(&self, patience: Duration) -> bool {
        let settled = async {
            loop {
                let progress = self.shared.settled.notified();
                if self.is_settled() {
                    break;
                }
                progress.await;
            }
        };
        timeout(patience, settled).await.is_ok()
    }
}

struct Keeper {
    client: Arc<dyn Client>,
    nrf: ApiRoot,
    instance: NfInstanceId,
    period: Duration,
    /// What the NRF has of this instance came from here.
    is_ours: bool,
}

impl Keeper {
    async fn run(mut self, shared: Arc<Shared>) {
        let mut retry = None;
        loop {
            let (goal, reached) = {
                let mut state = shared.state.lock();
                let goal = state.goal();
                let reached = state.held == goal;
                if !reached {
                    state.held = Held::Unknown;
                }
                (goal, reached)
            };
            let outcome = match &goal {
                Held::Profile(profile) if reached => self.heartbeat(profile).await,
                Held::Profile(profile) => self.put(profile).await,
                _ if reached => Ok(()),
                _ => self.delete().await,
            };
            match outcome {
                Ok(()) => {
                    shared.state.lock().held = goal;
                    shared.settled.notify_waiters();
                    retry = None;
                }
                Err(error) => {
                    if retry.is_none() {
                        tracing::warn!(nrf = %self.nrf, %error, "the NRF is not up to date; trying again");
                    }
                    retry = Some(retry.map_or(FIRST_RETRY, |last| LAST_RETRY.min(last * 2)));
                }
            }
            // Early, so that a heartbeat that is held up still arrives within its period.
            timeout(retry.unwrap_or(self.period * 3 / 4), shared.changed.notified()).await.ok();
        }
    }

    async fn put(&mut self, profile: &NfProfile) -> Result<(), NrfError> {
        let request = Request::put(path(&self.instance)).with_json(profile);
        let mut response = self.client.call(&self.nrf, request.clone()).await?.success()?;
        // This NRF tells its subscribers of a new address only if the profile is new.
        if !self.is_ours && response.status == 200 && response.is_from_open5gs() {
            self.delete().await?;
            response = self.client.call(&self.nrf, request).await?.success()?;
        }
        self.is_ours = true;
        let granted = response.json::<Value>().ok().and_then(|profile| profile.get("heartBeatTimer")?.as_u64());
        self.period = granted.map_or(self.period, |seconds| Duration::from_secs(seconds.clamp(1, 3600)));
        tracing::info!(nrf = %self.nrf, status = ?profile.nf_status, "profile registered with the NRF");
        Ok(())
    }

    async fn heartbeat(&mut self, profile: &NfProfile) -> Result<(), NrfError> {
        match replace_status(&*self.client, &self.nrf, &self.instance, profile.nf_status).await {
            Err(NrfError::Answer(problem)) if problem.status == 404 => self.put(profile).await,
            outcome => outcome,
        }
    }

    async fn delete(&mut self) -> Result<(), NrfError> {
        self.is_ours = false;
        let response = self.client.call(&self.nrf, Request::delete(path(&self.instance))).await?;
        if response.is_success() || response.status == 404 { Ok(()) } else { Err(response.problem().into()) }
    }
}

/// Marks another instance as failed, so that discovery yields its backup without waiting for missed heartbeats.
/// If the instance is alive after all, its next heartbeat undoes this.
pub async fn suspend(client: &dyn Client, nrf: &ApiRoot, instance: &NfInstanceId) -> Result<(), NrfError> {
    match replace_status(client, nrf, instance, NfStatus::Suspended).await {
        Err(NrfError::Answer(problem)) if problem.status == 404 => Ok(()),
        outcome => outcome,
    }
}

/// Whether this NRF's NFs never look for the backup of an instance that has gone.
pub async fn ignores_backups(client: &dyn Client, nrf: &ApiRoot, instance: &NfInstanceId) -> Result<bool, NrfError> {
    Ok(client.call(nrf, Request::get(path(instance))).await?.is_from_open5gs())
}

/// Registers a profile, unless the NRF has one of that instance.
pub(crate) async fn enrol(client: &dyn Client, nrf: &ApiRoot, profile: &NfProfile) -> Result<(), NrfError> {
    let path = path(&profile.nf_instance_id);
    if client.call(nrf, Request::get(&path)).await?.status == 404 {
        client.call(nrf, Request::put(path).with_json(profile)).await?.success()?;
    }
    Ok(())
}

async fn replace_status(
    client: &dyn Client,
    nrf: &ApiRoot,
    instance: &NfInstanceId,
    status: NfStatus,
) -> Result<(), NrfError> {
    let patch = Body::json_as(media::JSON_PATCH, &json!([{ "op": "replace", "path": "/nfStatus", "value": status }]));
    client.call(nrf, Request::patch(path(instance)).with_body(patch)).await?.success()?;
    Ok(())
}

fn path(instance: &NfInstanceId) -> String {
    format!("{}/nf-instances/{instance}", Service::NnrfNfm.base())
}
