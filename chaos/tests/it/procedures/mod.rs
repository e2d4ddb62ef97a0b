//! The AMF's procedures for a UE, as its RAN nodes and its peer NFs see them.

#[macro_use]
mod net;

mod amf_change;
mod an_release;
mod authentication;
mod bad_input;
mod conformance;
mod deregistration;
mod events;
mod failover;
mod handover;
mod interface;
mod local_release;
mod other_set;
mod paging;
mod power_saving;
mod races;
mod registration;
mod sessions;
mod slices;
mod wire;

use std::time::Duration;

use amfset_chaos::{
    checker::Promise,
    peers::{Fault, Matcher, Phase, Slice, Subscriber, UpCnxState},
    ran::{Failure, Gnb, GnbConfig, Release, Rule, Ue, UeConfig},
    world::WorldConfig,
};
use amfset_nas::{self as nas, RegistrationKind};
use amfset_ngap::{self as ngap, Cause, Message};
use amfset_sbi_model::{NfType, Request};
use amfset_types::{AccessType, PduSessionId, Plmn, RanNodeKind, Snssai, Tac};
use bytes::Bytes;
use net::*;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};
