//! Tunnels, QoS flows and usage reports.

use std::net::IpAddr;

use oxirush_ngap::ngap as asn;

use crate::{
    BitRate, Cause, NtpSeconds,
    per::Decode,
    per::{Bits, Codec, Input, Int, IntExt, List, Only, Result, Writer, unknown_value},
};

/// QoS Flow Identifier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Qfi(pub u8);

newtypes! {
    Qfi as IntExt<0, 63>,
}

enumerations! {
    PduSessionType { Ipv4, Ipv6, Ipv4v6, Ethernet, Unstructured; ... }
    PreemptionCapability { ShallNotTrigger, MayTrigger; ... }
    PreemptionVulnerability { NotPreemptable, Preemptable; ... }
    FlowDirection { Uplink, Downlink; ... }
    SecondaryRat { Nr, Eutra; ... NrUnlicensed, EutraUnlicensed }
}

sequences! {
    #[derive(Copy, PartialOrd, Ord, Hash)]
    GtpTunnel {
        M address: IpAddr,
        M teid: u32 as Bits<32>,
    }

    TunnelFlows {
        M tunnel: GtpTunnel as Only,
        M flows: Vec<AssociatedFlow> as List<64>,
    }

    #[derive(Copy)]
    AssociatedFlow {
        M qfi: Qfi,
        O only: Option<FlowDirection>,
    }

    #[derive(Copy)]
    AdmittedFlow {
        M qfi: Qfi,
        O forwarding_accepted: bool,
    }

    #[derive(Copy)]
    QosFlow {
        M qfi: Qfi,
        M qos: QosParameters => [asn::ERABID],
    }

    #[derive(Copy)]
    QosFlowChange {
        M qfi: Qfi,
        O qos: Option<QosParameters> => [asn::ERABID],
    }

    #[derive(Copy)]
    QosFlowWithCause {
        M qfi: Qfi,
        M cause: Cause,
    }

    #[derive(Copy)]
    QosParameters {
        M five_qi: u8 as NonDynamic5qi,
        M arp: Arp,
        O gbr: Option<Gbr> => [asn::ReflectiveQosAttribute, asn::AdditionalQosFlowInformation],
    }

    /// Allocation and Retention Priority.
    #[derive(Copy)]
    Arp {
        M priority: u8 as Int<1, 15>,
        M capability: PreemptionCapability,
        M vulnerability: PreemptionVulnerability,
    }

    /// In bit/s.
    #[derive(Copy)]
    Gbr {
        M maximum_downlink: u64 as BitRate,
        M maximum_uplink: u64 as BitRate,
        M guaranteed_downlink: u64 as BitRate,
        M guaranteed_uplink: u64 as BitRate => [asn::NotificationControl, asn::PacketLossRate, asn::PacketLossRate],
    }

    /// Secondary RAT Usage Information (9.3.1.114).
    SecondaryRatUsage {
        O session: Option<SessionUsage>,
        O flows: Vec<FlowUsage> as List<64>,
    }

    SessionUsage {
        M rat: SecondaryRat,
        M volumes: Vec<TimedVolume> as List<2>,
    }

    FlowUsage {
        M qfi: Qfi,
        M rat: SecondaryRat,
        M volumes: Vec<TimedVolume> as List<2>,
    }

    #[derive(Copy)]
    TimedVolume {
        M start: NtpSeconds,
        M end: NtpSeconds,
        M uplink_octets: u64 as Int<0, { u64::MAX }>,
        M downlink_octets: u64 as Int<0, { u64::MAX }>,
    }
}

/// QoS characteristics given by a 5QI. A dynamic descriptor is not understood.
struct NonDynamic5qi;

impl Codec<u8> for NonDynamic5qi {
    fn read(input: &mut Input<'_>) -> Result<u8> {
        match asn::QosCharacteristics::decode(input)? {
            asn::QosCharacteristics::nonDynamic5QI(descriptor) => crate::per::narrow(descriptor.five_qi.0),
            _ => Err(unknown_value()),
        }
    }

    fn write(five_qi: &u8, out: &mut Writer<'_>) -> Result {
        out.index(0, 3, false);
        // No extension, and none of the four optional members.
        out.bits(0, 5);
        IntExt::<0, 255>::write(five_qi, out)
    }
}
