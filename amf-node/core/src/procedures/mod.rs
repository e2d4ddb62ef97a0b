//! The procedures of TS 23.502 and TS 24.501, one to a file.
//!
//! A function is named for the event that it handles. A module's `advance` runs after every event, and goes on with
//! whatever no longer has to wait.

pub(crate) mod am_policy;
pub(crate) mod amf_change;
pub(crate) mod an_release;
pub(crate) mod authentication;
pub(crate) mod ciot;
pub(crate) mod configuration_update;
pub(crate) mod context_setup;
pub(crate) mod context_transfer;
pub(crate) mod deregistration;
pub(crate) mod event_exposure;
pub(crate) mod identification;
pub(crate) mod late_release;
pub(crate) mod late_usage;
pub(crate) mod n1n2_message_transfer;
pub(crate) mod n2_handover;
pub(crate) mod paging;
pub(crate) mod pdu_session;
pub(crate) mod reachability;
pub(crate) mod registration;
pub(crate) mod security_mode;
pub(crate) mod service_gap;
pub(crate) mod service_request;
pub(crate) mod slice_selection;
pub(crate) mod subscription;
pub(crate) mod takeover;
pub(crate) mod xn_handover;
