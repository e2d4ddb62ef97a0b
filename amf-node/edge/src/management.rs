//! The interface management procedures that a RAN node starts (TS 38.413 8.7 and 8.8).

use std::{sync::Arc, time::Duration};

use amfset_ngap::{
    Cause, ConnectionIds, DownlinkRanConfigurationTransfer, Message, NgReset, NgResetAcknowledge, NgSetupFailure,
    NgSetupRequest, NgSetupResponse, PlmnSupport, RanConfigurationUpdate, RanConfigurationUpdateAcknowledge,
    RanConfigurationUpdateFailure, ResetType, SupportedTa, TimeToWait,
};
use amfset_types::GlobalRanNodeId;
use amfset_udsf::Error;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::{
    Announcer, Downlinks, Interfaces, RanNode, Ues,
    announce::Announced,
    association::refuse,
    interfaces::{self, Association, NON_UE_STREAM},
    ran_node::InterfaceEvent,
};

/// Some gNBs never repeat a failed NG Setup, so a store that is electing its leader is waited for.
const STORE_PATIENCE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(50);
const RESET_WIDTH: usize = 64;

pub struct Management {
    pub amf_name: String,
    pub interfaces: Arc<Interfaces>,
    pub announcer: Arc<Announcer>,
    pub downlinks: Arc<Downlinks>,
    pub ues: Arc<dyn Ues>,
}

impl Management {
    /// `node` is the interface that the association belongs to, which the first procedure on it decides.
    pub async fn handle(&self, association: &Arc<Association>, node: &mut Option<GlobalRanNodeId>, message: Message) {
        let answer: Message = match (message, *node) {
            (Message::NgSetupRequest(request), _) => match self.ng_setup(association, node, &request).await {
                Ok(()) => return,
                Err(cause) => {
                    warn!(node = %request.node, "NG Setup fails: {cause}");
                    NgSetupFailure { cause, time_to_wait: Some(time_to_wait(cause)), diagnostics: None }.into()
                }
            },
            (Message::RanConfigurationUpdate(update), _) => {
                match self.ran_configuration_update(association, node, &update).await {
                    Ok(()) => RanConfigurationUpdateAcknowledge::default().into(),
                    Err(cause) => {
                        warn!(peer = %association.peer, "RAN Configuration Update fails: {cause}");
                        let time_to_wait = Some(time_to_wait(cause));
                        RanConfigurationUpdateFailure { cause, time_to_wait, diagnostics: None }.into()
                    }
                }
            }
            (Message::AmfConfigurationUpdateAcknowledge(acknowledge), Some(node)) => {
                for failed in &acknowledge.tnlas_failed {
                    warn!(%node, address = %failed.address.ip, "the node could not add a TNLA: {}", failed.cause);
                }
                self.interfaces.with_announced(Some(node), |_, announced| announced.acknowledged());
                return self.announcer.announce(Some(node));
            }
            (Message::AmfConfigurationUpdateFailure(failure), Some(node)) => {
                warn!(%node, "AMF Configuration Update is refused: {}", failure.cause);
                let (wait, now) = (failure.time_to_wait, Instant::now());
                return self.interfaces.with_announced(Some(node), |_, announced| announced.refused(wait, now));
            }
            (Message::UplinkRanConfigurationTransfer(transfer), Some(_)) => {
                let target = transfer.son.as_ref().and_then(|son| son.target());
                if let Some((target, pdu)) =
                    target.zip(interfaces::encode(DownlinkRanConfigurationTransfer { son: transfer.son }))
                {
                    self.downlinks.send_to_nodes(&[target.node], &pdu).await;
                }
                return;
            }
            (Message::ErrorIndication(error), _) => {
                let cause = error.cause.map(tracing::field::display);
                return warn!(peer = %association.peer, cause, "Error Indication");
            }
            (Message::NgResetAcknowledge(_), Some(_)) => return,
            (other, _) => return refuse(association, NON_UE_STREAM, &other),
        };
        association.send(NON_UE_STREAM, answer);
    }

    /// 8.7.1.
    async fn ng_setup(
        &self,
        association: &Arc<Association>,
        node: &mut Option<GlobalRanNodeId>,
        request: &NgSetupRequest,
    ) -> Result<(), Cause> {
        check_support(&self.announcer.configuration().plmns, &request.supported_tas)?;
        if let Some(former) = node.replace(request.node) {
            self.interfaces.detach(former, association);
        }
        self.interfaces.replace(request.node, association.clone());

        let describe = |record: &mut RanNode| {
            (record.name, record.tas) = (request.name.clone(), request.supported_tas.clone());
            let after_failure = record.suspended.iter().any(|(link, _)| link.address == association.local);
            (request.ues_retained && record.has_connections(), after_failure)
        };
        let event = InterfaceEvent::Setup { ues_retained: request.ues_retained };
        let bound = persistently(|| self.interfaces.bind(request.node, event, describe)).await;
        let Ok((ues_retained, after_failure)) = bound else {
            self.interfaces.detach(request.node, association);
            *node = None;
            return Err(Cause::CONTROL_PROCESSING_OVERLOAD);
        };
        let ours = self.announcer.configuration();
        let response =
            NgSetupResponse::new(self.amf_name.clone(), ours.guamis.clone(), ours.capacity, ours.plmns.clone());
        association.send(NON_UE_STREAM, NgSetupResponse { ues_retained, ..response });
        self.interfaces.set_announced(request.node, Announced::by_setup(ours, after_failure));
        self.announcer.announce(Some(request.node));
        info!(node = %request.node, name = ?request.name, peer = %association.peer, "NG Setup");
        Ok(())
    }

    /// 8.7.2. As an association's first message, it adds the association to the node's interface.
    async fn ran_configuration_update(
        &self,
        association: &Arc<Association>,
        node: &mut Option<GlobalRanNodeId>,
        update: &RanConfigurationUpdate,
    ) -> Result<(), Cause> {
        let id = node.or(update.node).ok_or(Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE)?;
        if !update.supported_tas.is_empty() {
            check_support(&self.announcer.configuration().plmns, &update.supported_tas)?;
        }
        if node.is_none() {
            if !self.interfaces.attach(id, association.clone()) {
                return Err(Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE);
            }
            *node = Some(id);
        }
        for other in self.interfaces.associations(id).iter().filter(|other| !Arc::ptr_eq(other, association)) {
            let is = |named: amfset_ngap::TnlAddress, address: std::net::SocketAddr| {
                named.ip == address.ip() && named.port.is_none_or(|port| port == address.port())
            };
            let mut removed = update.tnlas_to_remove.iter();
            if removed
                .any(|tnla| is(tnla.ran_address, other.peer) && tnla.amf_address.is_none_or(|a| is(a, other.local)))
            {
                other.sender.close();
            }
        }
        let describe = |record: &mut RanNode| {
            record.name = update.name.clone().or(record.name.take());
            if !update.supported_tas.is_empty() {
                record.tas.clone_from(&update.supported_tas);
            }
        };
        let bound = persistently(|| self.interfaces.bind(id, InterfaceEvent::Other, describe)).await;
        bound.map_err(|_| Cause::CONTROL_PROCESSING_OVERLOAD)
    }

    /// 8.7.4.2.2.
    pub async fn ng_reset(self: Arc<Self>, association: Arc<Association>, node: GlobalRanNodeId, reset: NgReset) {
        info!(%node, cause = %reset.cause, "NG Reset");
        // A node need not repeat it, so it is kept for as long as the association lasts.
        let is_attached = || self.interfaces.associations(node).iter().any(|it| Arc::ptr_eq(it, &association));
        loop {
            match persistently(|| self.reset_connections(node, &reset)).await {
                Ok(acknowledge) => return association.send(NON_UE_STREAM, acknowledge),
                Err(Error::Unavailable(_) | Error::Fenced) if is_attached() => {}
                Err(error) => return warn!(%node, "NG Reset is not acknowledged: {error}"),
            }
        }
    }

    /// Once it is in the store the release is certain, so a whole reset is acknowledged at once.
    async fn reset_connections(&self, node: GlobalRanNodeId, reset: &NgReset) -> Result<NgResetAcknowledge, Error> {
        let ResetType::Part(listed) = &reset.reset_type else {
            self.interfaces.bind(node, InterfaceEvent::Reset, |_| ()).await?;
            return Ok(NgResetAcknowledge::default());
        };
        let connections: Vec<_> = listed.iter().copied().filter(|ids| *ids != ConnectionIds::default()).collect();
        let each = stream::iter(connections.clone()).map(Ok);
        each.try_for_each_concurrent(RESET_WIDTH, |ids| self.ues.reset(node, ids)).await?;
        Ok(NgResetAcknowledge { connections, diagnostics: None })
    }
}

fn time_to_wait(cause: Cause) -> TimeToWait {
    if cause == Cause::CONTROL_PROCESSING_OVERLOAD { TimeToWait::V1s } else { TimeToWait::V10s }
}

async fn persistently<T, F: Future<Output = Result<T, Error>>>(attempt: impl Fn() -> F) -> Result<T, Error> {
    let deadline = Instant::now() + STORE_PATIENCE;
    loop {
        match attempt().await {
            Err(Error::Unavailable(_) | Error::Fenced) if Instant::now() < deadline => sleep(RETRY).await,
            result => return result,
        }
    }
}

/// 8.7.1.4: the node needs a PLMN and a slice in common with the AMF.
fn check_support(ours: &[PlmnSupport], tas: &[SupportedTa]) -> Result<(), Cause> {
    let theirs = tas.iter().flat_map(|ta| &ta.plmns);
    let mut pairs =
        theirs.filter_map(|theirs| Some((ours.iter().find(|ours| ours.plmn == theirs.plmn)?, theirs))).peekable();
    pairs.peek().ok_or(Cause::UNKNOWN_PLMN_OR_SNPN)?;
    let shared = pairs.any(|(ours, theirs)| ours.slices.iter().any(|a| theirs.slices.iter().any(|b| a.matches(*b))));
    shared.then_some(()).ok_or(Cause::SLICE_NOT_SUPPORTED)
}
