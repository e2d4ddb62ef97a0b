//! N2 SM transfers. Each is checked to decode to itself as it is made.

use amfset_ngap::{NtpSeconds, transfer::*};
use bytes::Bytes;

use crate::values::*;

// These have no type here.
pub const NOTIFY: Bytes = Bytes::from_static(&[0x40, 0x0, 0x48]);
pub const MODIFY_INDICATION: Bytes =
    Bytes::from_static(&[0x0, 0xf, 0x80, 0xc0, 0x0, 0x2, 0x1, 0x0, 0x0, 0x0, 0x1, 0x0, 0x1]);
pub const MODIFY_CONFIRM: Bytes = Bytes::from_static(&[0x0, 0x0, 0x20, 0x3e, 0xc0, 0x0, 0x2, 0x1, 0x0, 0x0, 0x0, 0x1]);
pub const RAN_STATUS: Bytes = Bytes::from_static(&[0x0, 0x0, 0x0, 0x0, 0x7, 0x0, 0x0, 0x0, 0x0, 0x8, 0x0, 0x0]);

macro_rules! transfers {
    ($($function:ident: $name:ident $fields:tt)*) => {
        $(pub fn $function() -> Bytes {
            let transfer = $name $fields;
            let encoded = transfer.encode().unwrap();
            assert_eq!($name::decode(&encoded), Ok(transfer));
            encoded
        })*

        /// Each transfer, with a function that tells whether octets decode as its type.
        pub fn all() -> Vec<(Bytes, Decodes)> {
            vec![$(($function(), |octets| $name::decode(octets).is_ok())),*]
        }
    };
}

type Decodes = fn(&Bytes) -> bool;

transfers! {
    setup_request: SetupRequestTransfer {
        session_ambr: Some(AMBR),
        uplink_tunnel: tunnel(1),
        session_type: PduSessionType::Ipv4v6,
        flows: vec![QosFlow::new(Qfi(1), QosParameters::new(9, ARP)), QosFlow::new(Qfi(2), GBR)],
    }
    setup_response: SetupResponseTransfer {
        downlink: TunnelFlows::new(tunnel(2), vec![AssociatedFlow { qfi: Qfi(1), only: Some(FlowDirection::Downlink) }]),
        failed_flows: failed(),
    }
    unsuccessful: UnsuccessfulTransfer { cause: CAUSE, diagnostics: diagnostics() }
    cause_only: CauseTransfer { cause: CAUSE }
    release_response: ReleaseResponseTransfer { usage: usage() }
    usage_report: UsageReportTransfer { usage: usage() }
    modify_request: ModifyRequestTransfer {
        session_ambr: Some(AMBR),
        flows: vec![QosFlowChange { qfi: Qfi(2), qos: Some(GBR) }],
        released_flows: failed(),
    }
    modify_response: ModifyResponseTransfer { downlink_tunnel: Some(tunnel(2)), flows: vec![Qfi(2)], failed_flows: failed() }
    path_switch: PathSwitchRequestTransfer { downlink_tunnel: tunnel(2), flows: vec![Qfi(1)] }
    path_switch_acknowledge: PathSwitchRequestAcknowledgeTransfer { uplink_tunnel: Some(tunnel(1)) }
    handover_required: HandoverRequiredTransfer { direct_forwarding_path: true }
    handover_acknowledge: HandoverRequestAcknowledgeTransfer {
        downlink_tunnel: tunnel(2),
        forwarding_tunnel: Some(tunnel(3)),
        flows: vec![AdmittedFlow { qfi: Qfi(1), forwarding_accepted: true }],
        failed_flows: failed(),
    }
    handover_command: HandoverCommandTransfer { forwarding_tunnel: Some(tunnel(3)), forwarded_flows: vec![Qfi(1)] }
}

const ARP: Arp = Arp {
    priority: 15,
    capability: PreemptionCapability::MayTrigger,
    vulnerability: PreemptionVulnerability::NotPreemptable,
};
const GBR: QosParameters = QosParameters {
    five_qi: 1,
    arp: ARP,
    gbr: Some(Gbr { maximum_downlink: 400, maximum_uplink: 300, guaranteed_downlink: 200, guaranteed_uplink: 100 }),
};

fn tunnel(teid: u32) -> GtpTunnel {
    GtpTunnel::new(ipv4(), teid)
}

fn failed() -> Vec<QosFlowWithCause> {
    vec![QosFlowWithCause::new(Qfi(63), CAUSE)]
}

fn usage() -> Option<SecondaryRatUsage> {
    let volumes = vec![TimedVolume::new(NtpSeconds(1), NtpSeconds(2), 3, u64::MAX)];
    Some(SecondaryRatUsage {
        session: Some(SessionUsage::new(SecondaryRat::Eutra, volumes.clone())),
        flows: vec![FlowUsage::new(Qfi(1), SecondaryRat::NrUnlicensed, volumes)],
    })
}
