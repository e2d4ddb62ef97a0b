//! What the two ends of an NG interface tell each other about themselves.

use std::net::{IpAddr, SocketAddr};

use amfset_types::{Guami, Plmn, Snssai, Tac, stored_struct};

use crate::{
    Cause, ConnectionIds, Criticality,
    per::{
        Bits, Codec, Input, Int, Item, List, Only, Per, Result, Writer, read_extensions, read_field, unknown_value,
        write_field,
    },
};

type Slices = List<1024, Item>;
pub(crate) type Connections = List<65536>;

enumerations! {
    RatInformation { Unlicensed, NbIot; ... NrLeo, NrMeo, NrGeo, NrOtherSat }
    GuamiType { Native, Mapped; ... }
    TimeToWait { V1s, V2s, V5s, V10s, V20s, V60s; ... }
    TnlaUsage { Ue, NonUe, Both; ... }
    /// 9.3.1.105.
    OverloadAction {
        RejectNonEmergencyMoData, RejectSignalling, PermitEmergencyAndMtOnly, PermitHighPriorityAndMtOnly; ...
    }
}

impl TimeToWait {
    pub fn duration(self) -> std::time::Duration {
        std::time::Duration::from_secs(match self {
            Self::V1s => 1,
            Self::V2s => 2,
            Self::V5s => 5,
            Self::V10s => 10,
            Self::V20s => 20,
            Self::V60s => 60,
        })
    }
}

sequences! {
    SupportedTa {
        M tac: Tac,
        M plmns: Vec<PlmnSupport> as List<12>,
        + 179 Reject rat: Option<RatInformation>,
    }

    /// A PLMN that a cell broadcasts or an AMF supports, with its slices.
    PlmnSupport {
        M plmn: Plmn,
        M slices: Vec<Snssai> as Slices,
    }

    ServedGuami {
        M guami: Guami,
        O backup_amf_name: Option<String>,
        + 176 Ignore guami_type: Option<GuamiType>,
    }

    UnavailableGuami {
        M guami: Guami,
        O timer_approach: bool,
        O backup_amf_name: Option<String>,
    }

    #[derive(Copy)]
    TnlaToAdd {
        M address: TnlAddress,
        O usage: Option<TnlaUsage>,
        M weight: u8 as Int<0, 255>,
    }

    #[derive(Copy)]
    TnlaToUpdate {
        M address: TnlAddress,
        O usage: Option<TnlaUsage>,
        O weight: Option<u8> as Int<0, 255>,
    }

    #[derive(Copy)]
    TnlaToRemove {
        M address: TnlAddress,
        + 168 Reject ran_address: Option<TnlAddress>,
    }

    #[derive(Copy)]
    TnlaFailed {
        M address: TnlAddress,
        M cause: Cause,
    }

    SliceOverload {
        M slices: Vec<Snssai> as Slices,
        O action: Option<OverloadAction> as Only,
        O reduction_percent: Option<u8> as Int<1, 99>,
    }
}

stored_struct!(SupportedTa { 1: tac, 2: plmns, 3: rat });
stored_struct!(PlmnSupport { 1: plmn, 2: slices });
stored_struct!(ServedGuami { 1: guami, 2: backup_amf_name, 3: guami_type });
stored_struct!(UnavailableGuami { 1: guami, 2: timer_approach, 3: backup_amf_name });
stored_struct!(TnlAddress { 1: ip, 2: port });

/// CP Transport Layer Information (9.3.2.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TnlAddress {
    pub ip: IpAddr,
    /// A port travels in an extension of criticality `reject`, which an early gNB does not know.
    pub port: Option<u16>,
}

impl From<IpAddr> for TnlAddress {
    fn from(ip: IpAddr) -> Self {
        Self { ip, port: None }
    }
}

impl From<SocketAddr> for TnlAddress {
    fn from(address: SocketAddr) -> Self {
        Self { ip: address.ip(), port: Some(address.port()) }
    }
}

const ENDPOINT_IP_ADDRESS_AND_PORT: u16 = 169;

/// This SEQUENCE has no extension marker.
impl Per for SocketAddr {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let extensions = input.bit()?;
        let address = Self::new(Per::read(input)?, Bits::<16>::read(input)?);
        if extensions {
            read_extensions(input, &mut |_, _| Ok(false))?;
        }
        Ok(address)
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bit(false);
        self.ip().write(out)?;
        Bits::<16>::write(&self.port(), out)
    }
}

impl Per for TnlAddress {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        if !input.bit()? {
            return IpAddr::read(input).map(Self::from);
        }
        read_field(input, |id, _, value| match id {
            ENDPOINT_IP_ADDRESS_AND_PORT => SocketAddr::read(value).map(Self::from),
            _ => Err(unknown_value()),
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bit(self.port.is_some());
        let Some(port) = self.port else { return self.ip.write(out) };
        let address = SocketAddr::new(self.ip, port);
        write_field::<codec!(), _>(ENDPOINT_IP_ADDRESS_AND_PORT, Criticality::Reject, Some(&address), out)
    }
}

/// An association that the RAN node is about to remove.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RanTnlaToRemove {
    pub ran_address: TnlAddress,
    pub amf_address: Option<TnlAddress>,
}

/// This SEQUENCE has no extension marker.
impl Per for RanTnlaToRemove {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let (has_amf_address, extensions) = (input.bit()?, input.bit()?);
        let ran_address = Per::read(input)?;
        let amf_address = has_amf_address.then(|| Per::read(input)).transpose()?;
        if extensions {
            read_extensions(input, &mut |_, _| Ok(false))?;
        }
        Ok(Self { ran_address, amf_address })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bit(self.amf_address.is_some());
        out.bit(false);
        self.ran_address.write(out)?;
        self.amf_address.map_or(Ok(()), |address| address.write(out))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ResetType {
    All,
    Part(Vec<ConnectionIds>),
}

impl Per for ResetType {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        match input.choice(3, 0, false)? {
            0 => bool::read(input).map(|_| Self::All),
            1 => Connections::read(input).map(Self::Part),
            _ => Err(unknown_value()),
        }
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.index((*self != Self::All).into(), 3, false);
        match self {
            Self::All => true.write(out),
            Self::Part(connections) => Connections::write(connections, out),
        }
    }
}
