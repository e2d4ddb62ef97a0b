//! The interface management procedures that a RAN node starts (TS 38.413 8.7 and 8.8).

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup};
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

use super::{
    announce::{self, Offer, Told},
    association::refuse,
    downlink,
    interfaces::{self, Association, Interface, NON_UE_STREAM},
    ran_node::{Happened, RanNode},
};
use crate::{
    amf::Amf,
    ue::{Verdict, record, route},
};

/// Some gNBs never repeat a failed NG Setup, so a store that is electing its leader is waited for.
const STORE_PATIENCE: Duration = Duration::from_secs(10);
const RESET_WIDTH: usize = 64;
/// The most that TS 38.413 lets an AMF add to one interface.
const MOST_ASSOCIATIONS: usize = 32;

/// `node` is the interface that the association belongs to, which the first procedure on it decides.
pub async fn handle(
    amf: &Arc<Amf>,
    association: &Arc<Association>,
    node: &mut Option<GlobalRanNodeId>,
    message: Message,
) {
    let answer: Message = match (message, *node) {
        (Message::NgSetupRequest(request), _) => match ng_setup(amf, association, node, &request).await {
            Ok(()) => return,
            Err(cause) => {
                warn!(node = %request.node, "NG Setup fails: {cause}");
                NgSetupFailure { cause, time_to_wait: Some(time_to_wait(cause)), diagnostics: None }.into()
            }
        },
        (Message::RanConfigurationUpdate(update), _) => {
            match ran_configuration_update(amf, association, node, &update).await {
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
            amf.n2.with_told(node, Told::acknowledged);
            return announce::reconcile_one(amf, node);
        }
        (Message::AmfConfigurationUpdateFailure(failure), Some(node)) => {
            warn!(%node, "AMF Configuration Update is refused: {}", failure.cause);
            return amf.n2.with_told(node, |told| told.refused(failure.time_to_wait));
        }
        (Message::UplinkRanConfigurationTransfer(transfer), Some(_)) => {
            let target = transfer.son.as_ref().and_then(|son| son.target());
            if let Some((target, pdu)) =
                target.zip(interfaces::encode(DownlinkRanConfigurationTransfer { son: transfer.son }))
            {
                downlink::send_to_node(amf, target.node, pdu).await;
            }
            return;
        }
        (Message::ErrorIndication(error), _) => {
            return warn!(peer = %association.peer, cause = error.cause.map(tracing::field::display), "Error Indication");
        }
        (Message::NgResetAcknowledge(_), Some(_)) => return,
        (other, _) => return refuse(association, NON_UE_STREAM, &other),
    };
    association.send(NON_UE_STREAM, answer);
}

fn time_to_wait(cause: Cause) -> TimeToWait {
    if cause == Cause::CONTROL_PROCESSING_OVERLOAD { TimeToWait::V1s } else { TimeToWait::V10s }
}

async fn persistently<T, F: Future<Output = Result<T, Error>>>(attempt: impl Fn() -> F) -> Result<T, Error> {
    let deadline = Instant::now() + STORE_PATIENCE;
    loop {
        match attempt().await {
            Err(Error::Unavailable(_) | Error::Fenced) if Instant::now() < deadline => sleep(route::RETRY * 5).await,
            result => return result,
        }
    }
}

/// 8.7.1.
async fn ng_setup(
    amf: &Arc<Amf>,
    association: &Arc<Association>,
    node: &mut Option<GlobalRanNodeId>,
    request: &NgSetupRequest,
) -> Result<(), Cause> {
    check_support(&Offer::of(amf, &amf.set.view()).plmns, &request.supported_tas)?;
    if let Some(former) = node.replace(request.node) {
        amf.n2.detach(former, association);
    }
    // The newer association wins, and nobody waits for the older to answer.
    let interface = Interface { associations: vec![association.clone()], told: None };
    let replaced = amf.n2.by_node.lock().insert(request.node, interface);
    replaced.into_iter().flat_map(|old| old.associations).for_each(|old| old.sender.abort());

    let describe = |record: &mut RanNode| {
        (record.name, record.tas) = (request.name.clone(), request.supported_tas.clone());
        request.ues_retained && record.has_connections()
    };
    let happened = Happened::Setup { ues_retained: request.ues_retained };
    let Ok(ues_retained) = persistently(|| interfaces::bind(amf, request.node, happened, describe)).await else {
        amf.n2.detach(request.node, association);
        *node = None;
        return Err(Cause::CONTROL_PROCESSING_OVERLOAD);
    };
    let offer = Offer::of(amf, &amf.set.view());
    let response =
        NgSetupResponse::new(amf.config.amf_name(), offer.guamis.clone(), offer.capacity, offer.plmns.clone());
    association.send(NON_UE_STREAM, NgSetupResponse { ues_retained, ..response });
    if let Some(interface) = amf.n2.by_node.lock().get_mut(&request.node) {
        interface.told = Some(Told::by_setup(offer));
    }
    announce::reconcile_one(amf, request.node);
    info!(node = %request.node, name = ?request.name, peer = %association.peer, "NG Setup");
    Ok(())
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

/// 8.7.2. As an association's first message, it adds the association to the node's interface.
async fn ran_configuration_update(
    amf: &Arc<Amf>,
    association: &Arc<Association>,
    node: &mut Option<GlobalRanNodeId>,
    update: &RanConfigurationUpdate,
) -> Result<(), Cause> {
    let id = node.or(update.node).ok_or(Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE)?;
    if !update.supported_tas.is_empty() {
        check_support(&Offer::of(amf, &amf.set.view()).plmns, &update.supported_tas)?;
    }
    if node.is_none() {
        let mut interfaces = amf.n2.by_node.lock();
        let interface = interfaces.get_mut(&id).filter(|found| found.associations.len() <= MOST_ASSOCIATIONS);
        interface.ok_or(Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE)?.associations.push(association.clone());
        *node = Some(id);
    }
    for other in amf.n2.associations(id).iter().filter(|other| !Arc::ptr_eq(other, association)) {
        let is = |named: amfset_ngap::TnlAddress, address: std::net::SocketAddr| {
            named.ip == address.ip() && named.port.is_none_or(|port| port == address.port())
        };
        let mut removed = update.tnlas_to_remove.iter();
        if removed.any(|tnla| is(tnla.ran_address, other.peer) && tnla.amf_address.is_none_or(|a| is(a, other.local))) {
            other.sender.close();
        }
    }
    let describe = |record: &mut RanNode| {
        record.name = update.name.clone().or(record.name.take());
        if !update.supported_tas.is_empty() {
            record.tas.clone_from(&update.supported_tas);
        }
    };
    let bound = persistently(|| interfaces::bind(amf, id, Happened::Nothing, describe)).await;
    bound.map_err(|_| Cause::CONTROL_PROCESSING_OVERLOAD)
}

/// 8.7.4.2.2.
pub async fn ng_reset(amf: Arc<Amf>, association: Arc<Association>, node: GlobalRanNodeId, reset: NgReset) {
    info!(%node, cause = %reset.cause, "NG Reset");
    match persistently(|| reset_connections(&amf, node, &reset)).await {
        Ok(acknowledge) => association.send(NON_UE_STREAM, acknowledge),
        Err(error) => warn!(%node, "NG Reset is not acknowledged: {error}"),
    }
}

/// Once it is in the store the release is certain, so a whole reset is acknowledged at once.
async fn reset_connections(
    amf: &Arc<Amf>,
    node: GlobalRanNodeId,
    reset: &NgReset,
) -> Result<NgResetAcknowledge, Error> {
    let ResetType::Part(listed) = &reset.reset_type else {
        interfaces::bind(amf, node, Happened::Reset, |_| ()).await?;
        return Ok(NgResetAcknowledge::default());
    };
    let connections: Vec<_> = listed.iter().copied().filter(|ids| *ids != ConnectionIds::default()).collect();
    let each = stream::iter(connections.clone()).map(Ok);
    each.try_for_each_concurrent(RESET_WIDTH, |ids| reset_connection(amf, node, ids)).await?;
    Ok(NgResetAcknowledge { connections, diagnostics: None })
}

async fn reset_connection(amf: &Arc<Amf>, node: GlobalRanNodeId, ids: ConnectionIds) -> Result<(), Error> {
    let tag = ids.amf.map(record::ngap_id_tag).or(ids.ran.map(|ran| record::ran_ue_tag(node, ran)));
    let Some(tag) = tag else { return Ok(()) };
    for key in route::search(amf, tag).await? {
        let Some(Ok(ue)) = amf.store.get(&record::id(&key)).await?.as_ref().map(record::context) else { continue };
        // A node may reset only its own connections.
        let own = ue.connections().filter(|connection| connection.link.node == node);
        let named: Vec<_> = own.filter(|own| ids.amf.map_or(own.ran == ids.ran, |amf| own.amf == amf)).collect();
        for connection in named {
            let reset = Arc::new(Event::Reset(connection.amf));
            if route::deliver(amf, Lookup::Key(key.clone()), &reset, None).await == Verdict::Retry {
                return Err(Error::Unavailable("no member takes the UE".into()));
            }
        }
    }
    Ok(())
}
