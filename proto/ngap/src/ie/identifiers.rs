//! The encodings of the shared identifiers, and the pairs of IDs that name a connection.

use amfset_types::{
    AmfId, AmfUeNgapId, Guami, PduSessionId, Plmn, RanUeNgapId, STmsi, Sd, Snssai, Tac, Tai, Tmsi, stored_struct,
};

use crate::per::{
    Bits, Codec, Input, Int, Per, Preamble, Result, Writer, read_sequence, unknown_value, write_sequence,
};

pub(crate) type AmfSetId = Bits<10>;
type AmfPointer = Bits<6>;

newtypes! {
    AmfUeNgapId as Int<0, 0xff_ffff_ffff>,
    RanUeNgapId as Int<0, 0xffff_ffff>,
    PduSessionId as Int<0, 255>,
    Tac as Bits<24>,
    Sd as Bits<24>,
    Tmsi as Bits<32>,
}

impl Per for Plmn {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        input.octet_array().map(Self)
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.octet_array(&self.0);
        Ok(())
    }
}

impl Per for Tai {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        read_sequence(input, |input| Ok(Self { plmn: Per::read(input)?, tac: Per::read(input)? }))
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        write_sequence(out, |out| {
            self.plmn.write(out)?;
            self.tac.write(out)
        })
    }
}

impl Per for Guami {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        read_sequence(input, |input| {
            Ok(Self { plmn: Per::read(input)?, amf_id: AmfId::from_bits(Bits::<24>::read(input)?) })
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        write_sequence(out, |out| {
            self.plmn.write(out)?;
            Bits::<8>::write(&self.amf_id.region, out)?;
            AmfSetId::write(&self.amf_id.set, out)?;
            AmfPointer::write(&self.amf_id.pointer, out)
        })
    }
}

impl Per for STmsi {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        read_sequence(input, |input| {
            Ok(Self { set: AmfSetId::read(input)?, pointer: AmfPointer::read(input)?, tmsi: Per::read(input)? })
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        write_sequence(out, |out| {
            AmfSetId::write(&self.set, out)?;
            AmfPointer::write(&self.pointer, out)?;
            self.tmsi.write(out)
        })
    }
}

impl Per for Snssai {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let mut preamble = Preamble::read(input, 1)?;
        let slice = Self { sst: Bits::<8>::read(input)?, sd: preamble.take().then(|| Sd::read(input)).transpose()? };
        preamble.finish(input, &mut |_, _| Ok(false))?;
        Ok(slice)
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bits(u64::from(self.sd.is_some()) << 1, 3);
        Bits::<8>::write(&self.sst, out)?;
        self.sd.map_or(Ok(()), |sd| sd.write(out))
    }
}

sequences! {
    /// What is known of the IDs of a UE-associated logical NG-connection (9.3.3.25).
    #[derive(Copy)]
    ConnectionIds {
        O amf: Option<AmfUeNgapId>,
        O ran: Option<RanUeNgapId>,
    }
}

stored_struct!(ConnectionIds { 1: amf, 2: ran });

/// The ID pair, or the AMF's ID alone (9.2.2.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UeNgapIds {
    pub amf: AmfUeNgapId,
    pub ran: Option<RanUeNgapId>,
}

impl UeNgapIds {
    pub fn pair(amf: AmfUeNgapId, ran: RanUeNgapId) -> Self {
        Self { amf, ran: Some(ran) }
    }
}

impl From<UeNgapIds> for ConnectionIds {
    fn from(ids: UeNgapIds) -> Self {
        Self { amf: Some(ids.amf), ran: ids.ran }
    }
}

impl Per for UeNgapIds {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        match input.choice(3, 0, false)? {
            0 => read_sequence(input, |input| Ok(Self::pair(Per::read(input)?, Per::read(input)?))),
            1 => Ok(Self { amf: Per::read(input)?, ran: None }),
            _ => Err(unknown_value()),
        }
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.index(self.ran.is_none().into(), 3, false);
        let Some(ran) = self.ran else { return self.amf.write(out) };
        write_sequence(out, |out| {
            self.amf.write(out)?;
            ran.write(out)
        })
    }
}
