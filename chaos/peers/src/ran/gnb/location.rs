//! Where a node's UEs are (TS 38.413 9.3.1.16). Each node has one cell.

use amfset_ngap::{
    EutraCgi, EutraLocation, GlobalLineId, N3iwfLocation, NrCgi, TrustedLocation, UserLocation, WirelineLocation,
};
use amfset_types::{RanNodeKind, Tac, Tai};
use bytes::Bytes;

use super::node::Node;

const IKE_PORT: u16 = 4500;

impl Node {
    pub fn tai(&self) -> Tai {
        let ta = self.config.tas.first();
        let plmn = ta.and_then(|ta| ta.plmns.first()).map_or(self.config.node.plmn, |support| support.plmn);
        Tai { plmn, tac: ta.map_or(Tac(0), |ta| ta.tac) }
    }

    /// A cell's identity starts with its node's.
    fn cell(&self, bits: u8) -> u64 {
        u64::from(self.config.node.id) << bits.saturating_sub(self.config.node.bits) | 1
    }

    pub(super) fn eutra_cgi(&self) -> EutraCgi {
        EutraCgi::new(self.config.node.plmn, (self.cell(28) & 0xfff_ffff) as u32)
    }

    pub(super) fn location(&self) -> UserLocation {
        let (node, ip, tai) = (self.config.node, self.config.local, self.tai());
        let trusted = || TrustedLocation::new(Bytes::from_static(b"access"), ip);
        match node.kind {
            RanNodeKind::Gnb => UserLocation::nr(NrCgi::new(node.plmn, self.cell(36)), tai),
            RanNodeKind::NgEnb => UserLocation::Eutra(EutraLocation::new(self.eutra_cgi(), tai)),
            RanNodeKind::N3iwf => UserLocation::N3iwf(N3iwfLocation::new(ip, IKE_PORT)),
            RanNodeKind::Tngf => UserLocation::Tngf(trusted()),
            RanNodeKind::Twif => UserLocation::Twif(trusted()),
            RanNodeKind::Wagf => {
                UserLocation::Wagf(WirelineLocation::GlobalLine(GlobalLineId::new(Bytes::from_static(b"line"))))
            }
        }
    }
}
