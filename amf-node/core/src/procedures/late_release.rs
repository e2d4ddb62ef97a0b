//! A PDU Session Resource Release Response for a session whose release nobody has commanded.
//!
//! It belongs to an earlier session with that ID. If the Response was held up, the newer session is sound. If the
//! Command was, the node has released the newer one, whose SMF counts on its tunnel. Only the node knows which, so it
//! is asked with a modification that modifies nothing, which fails for a session that it lacks (TS 38.413 8.2.3.4).

use amfset_ngap::{self as ngap, SessionTransfer, transfer::ModifyRequestTransfer};

use crate::{context::ConnectionId, n2, step::Step};

/// Whether the report is such a one. It is then kept until the node has answered.
pub(crate) fn doubt(s: &mut Step, id: ConnectionId, report: &SessionTransfer) -> bool {
    let is_in_use = s.ue.session(report.id).is_some_and(|it| it.user_plane == Some(id) && !it.release_commanded);
    let Some(n2) = s.ue.connection_mut(id).filter(|_| is_in_use) else { return false };
    // A release of the connection deactivates the session in either case.
    if n2.is_live()
        && n2.ran.doubted.iter().all(|earlier| earlier.id != report.id)
        && let Ok(nothing) = ModifyRequestTransfer::default().encode()
    {
        n2.ran.doubted.push(report.clone());
        let item = ngap::SessionToModify::new(report.id, nothing);
        n2::send(s, id, |amf, ran| ngap::PduSessionResourceModifyRequest::new(amf, ran, vec![item]));
    }
    true
}

/// Of the items of a Modify Response: those that answer an SMF, and the reports that were kept for the others.
pub(crate) fn answered(
    s: &mut Step,
    id: ConnectionId,
    items: &[SessionTransfer],
) -> (Vec<SessionTransfer>, Vec<SessionTransfer>) {
    let has = |list: &[SessionTransfer], item: &SessionTransfer| list.iter().any(|it| it.id == item.id);
    let doubted = s.ue.connection_mut(id).into_iter().map(|n2| &mut n2.ran.doubted);
    let reports: Vec<_> = doubted.flat_map(|doubted| doubted.extract_if(.., |report| has(items, report))).collect();
    (items.iter().filter(|item| !has(&reports, item)).cloned().collect(), reports)
}
