//! Global RAN Node ID (9.3.1.5).

use amfset_types::{GlobalRanNodeId, RanNodeKind};

use crate::{
    Criticality,
    per::{
        Codec, Error, Input, Per, Result, Writer, narrow, read_bits, read_field, read_sequence, unknown_value,
        write_bits, write_field, write_sequence,
    },
};

/// The alternatives of the CHOICE, before its extension.
const ROOT: [RanNodeKind; 3] = [RanNodeKind::Gnb, RanNodeKind::NgEnb, RanNodeKind::N3iwf];
const EXTENSIONS: [(u16, RanNodeKind); 3] =
    [(240, RanNodeKind::Tngf), (241, RanNodeKind::Twif), (242, RanNodeKind::Wagf)];

/// The length of each alternative of a kind's ID. A gNB has one alternative, of a varying length.
fn lengths(kind: RanNodeKind) -> &'static [u8] {
    match kind {
        RanNodeKind::NgEnb => &[20, 18, 21],
        RanNodeKind::N3iwf | RanNodeKind::Wagf => &[16],
        RanNodeKind::Gnb | RanNodeKind::Tngf | RanNodeKind::Twif => &[32],
    }
}

fn read_node(input: &mut Input<'_>, kind: RanNodeKind) -> Result<GlobalRanNodeId> {
    read_sequence(input, |input| {
        let plmn = Per::read(input)?;
        let alternative = input.choice(lengths(kind).len() as u64 + 1, 0, false)?;
        let mut bits = *lengths(kind).get(alternative as usize).ok_or_else(unknown_value)?;
        if kind == RanNodeKind::Gnb {
            bits = input.size(22, 32)? as u8;
        } else if !ROOT.contains(&kind) && input.bit()? {
            return Err(unknown_value());
        }
        Ok(GlobalRanNodeId { plmn, kind, id: narrow(read_bits(input, bits.into())?)?, bits })
    })
}

/// The SEQUENCE of a PLMN and an ID. Read by itself, it is the Global ng-eNB ID (9.3.1.8).
pub(crate) struct PlmnAndId;

impl Codec<GlobalRanNodeId> for PlmnAndId {
    fn read(input: &mut Input<'_>) -> Result<GlobalRanNodeId> {
        read_node(input, RanNodeKind::NgEnb)
    }

    fn write(node: &GlobalRanNodeId, out: &mut Writer<'_>) -> Result {
        write_sequence(out, |out| {
            node.plmn.write(out)?;
            if node.kind == RanNodeKind::Gnb {
                out.bit(false);
                out.size(node.bits.into(), 22, 32)?;
            } else {
                let lengths = lengths(node.kind);
                let Some(alternative) = lengths.iter().position(|bits| *bits == node.bits) else {
                    return Err(Error::value(format!("no {:?} ID has {} bits", node.kind, node.bits)));
                };
                out.index(alternative as u64, lengths.len() as u64 + 1, false);
                if !ROOT.contains(&node.kind) {
                    out.bit(false);
                }
            }
            write_bits(node.id.into(), node.bits.into(), out)
        })
    }
}

impl Per for GlobalRanNodeId {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        match ROOT.get(input.choice(4, 0, false)? as usize) {
            Some(kind) => read_node(input, *kind),
            None => read_field(input, |id, _, value| {
                let (_, kind) = EXTENSIONS.iter().find(|extension| extension.0 == id).ok_or_else(unknown_value)?;
                read_node(value, *kind)
            }),
        }
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.index(ROOT.iter().position(|kind| *kind == self.kind).unwrap_or(ROOT.len()) as u64, 4, false);
        match EXTENSIONS.iter().find(|extension| extension.1 == self.kind) {
            Some((id, _)) => write_field::<PlmnAndId, _>(*id, Criticality::Reject, Some(self), out),
            None => PlmnAndId::write(self, out),
        }
    }
}
