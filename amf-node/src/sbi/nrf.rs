//! This member's profile in the NRF, which follows its state in the Set (TS 23.501 5.21.2.1).

use std::{net::IpAddr, sync::Arc, time::Duration};

use amfset_core::PlmnSettings;
use amfset_sbi::{
    Client,
    nrf::{self, Registration},
};
use amfset_sbi_model::{
    ApiRoot, NfType, Service,
    nrf::{AmfInfo, N2InterfaceAmfInfo, NfProfile, NfStatus},
};
use amfset_set::{Member, Membership, Phase, Reason, State, View, Watched};
use amfset_types::Tai;
use tracing::warn;

pub const SERVICES: [Service; 3] = [Service::NamfComm, Service::NamfEvts, Service::NamfMt];
const SETTLE: Duration = Duration::from_secs(10);

pub struct Nrf {
    pub(super) root: ApiRoot,
    pub(super) set: Arc<Membership>,
    pub(super) client: Arc<dyn Client>,
    plmns: Vec<PlmnSettings>,
    /// Whether the NRF may hold this member's profile.
    registered: Watched<bool>,
}

impl Nrf {
    pub fn new(root: ApiRoot, set: Arc<Membership>, client: Arc<dyn Client>, plmns: Vec<PlmnSettings>) -> Self {
        Self { root, set, client, plmns, registered: Watched::default() }
    }

    pub async fn deregistered(&self) {
        self.registered.until(|registered| !registered).await;
    }

    pub async fn run(self: Arc<Self>) {
        let mut changes = self.set.changes();
        let mut registration = None::<Registration>;
        loop {
            let view = self.set.view();
            let me = self.set.me(&view);
            let left =
                me.is_some_and(|me| matches!(me.state, State::Draining { phase: Phase::Closing, .. } | State::Drained));
            match (me.and_then(|me| self.profile(&view, me, me)), &registration) {
                // A DELETE is what tells the NRF of a planned removal (TS 29.510 6.1.6.2.11).
                (_, Some(registration)) if left => {
                    registration.deregister();
                    tokio::select! {
                        biased;
                        _ = changes.changed() => continue,
                        settled = registration.settle(SETTLE) => self.registered.set(!settled),
                    };
                }
                (_, None) if left => {}
                (Some(profile), Some(registration)) => {
                    self.registered.set(true);
                    registration.update(|registered| *registered = profile);
                    registration.register();
                }
                (Some(profile), None) => {
                    self.registered.set(true);
                    registration = Some(Registration::start(self.client.clone(), self.root.clone(), profile));
                }
                // Out of the Set it sends no heartbeat, which would undo its suspension.
                (None, _) => registration = None,
            }
            changes.changed().await;
        }
    }

    /// This member's profile, under its own NF instance ID or under that of a member that it answers for.
    pub(super) fn profile(&self, view: &View, me: &Member, named: &Member) -> Option<NfProfile> {
        let (own, instance) = (me.amf.as_ref()?, named.amf.as_ref()?.instance.clone());
        let guami_list: Vec<_> = view.guamis(me, Reason::Failure).into_iter().map(|(guami, _)| guami).collect();
        let first = *guami_list.first()?;
        let backed_up = |reason| {
            let guamis = view.members.values().flat_map(|member| view.guamis(member, reason));
            guamis.filter(|(_, backup)| backup.is_some_and(|b| b.name == me.name)).map(|(guami, _)| guami).collect()
        };
        let mut n2 = N2InterfaceAmfInfo { amf_name: Some(me.amf_name.clone()), ..Default::default() };
        for tnla in &me.tnlas {
            match tnla.address.ip() {
                IpAddr::V4(address) => n2.ipv4_endpoint_address.push(address),
                IpAddr::V6(address) => n2.ipv6_endpoint_address.push(address),
            }
        }
        let plmns = &self.plmns;
        let tais = plmns.iter().flat_map(|served| served.tacs.iter().map(|&tac| Tai { plmn: served.plmn, tac }));
        let mut s_nssais: Vec<_> = plmns.iter().flat_map(|served| served.slices.iter().copied()).collect();
        s_nssais.sort_unstable();
        s_nssais.dedup();
        Some(NfProfile {
            nf_status: if me.is_serving() { NfStatus::Registered } else { NfStatus::Undiscoverable },
            plmn_list: plmns.iter().map(|served| served.plmn).collect(),
            s_nssais,
            capacity: Some(own.capacity.into()),
            nf_set_id_list: vec![AmfInfo::nf_set_id(first)],
            amf_info: Some(AmfInfo {
                guami_list,
                tai_list: tais.collect(),
                backup_info_amf_failure: backed_up(Reason::Failure),
                backup_info_amf_removal: backed_up(Reason::Removal),
                n2_interface_amf_info: Some(n2),
                ..AmfInfo::new(first)
            }),
            ..NfProfile::new(instance, NfType::Amf, &own.api_root, &SERVICES)
        })
    }

    /// Marks a failed member. Deleting its profile, as TS 23.501 5.21.2.3 has it, would yield its removal backup.
    pub async fn suspend(self: Arc<Self>, failed: Member) {
        let Some(profile) = &failed.amf else { return };
        if let Err(error) = nrf::suspend(&*self.client, &self.root, &profile.instance).await {
            warn!(member = %failed.name, "the NRF will find the failure by its own timer: {error}");
        }
    }
}
