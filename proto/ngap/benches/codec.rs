//! The cost of the messages of an AN Release and a Service Request: `cargo bench -p amfset-ngap`.

use std::{error::Error, hint::black_box, time::Instant};

use amfset_ngap::*;
use amfset_types::*;
use bytes::Bytes;

/// Nanoseconds a call, in the fastest of many batches: the others were disturbed.
fn time<T>(mut call: impl FnMut() -> T) -> u128 {
    const BATCH: u128 = 200;
    let batches = (0..200).map(|_| {
        let start = Instant::now();
        (0..BATCH).for_each(|_| drop(black_box(call())));
        start.elapsed().as_nanos() / BATCH
    });
    batches.min().unwrap_or_default()
}

fn messages() -> [Message; 6] {
    let (amf, ran, id, plmn) = (AmfUeNgapId(1 << 36), RanUeNgapId(70_000), PduSessionId(1), Plmn::TEST);
    let location = UserLocation::nr(NrCgi::new(plmn, 16), Tai { plmn, tac: Tac(1) });
    let guami = Guami { plmn, amf_id: AmfId::from_bits(0x02_0041) };
    let slice = Snssai { sst: 1, sd: None };
    let capabilities = UeSecurityCapabilities::new(0xe000, 0xe000, 0, 0);
    let octets = Bytes::from_static(&[0; 48]);
    let cause = Cause::USER_INACTIVITY;
    [
        UeContextReleaseRequest { sessions: vec![id], ..UeContextReleaseRequest::new(amf, ran, cause) }.into(),
        UeContextReleaseCommand::new(UeNgapIds::pair(amf, ran), cause).into(),
        UeContextReleaseComplete {
            location: Some(location.clone()),
            sessions: vec![ReleasedSession::new(id)],
            ..UeContextReleaseComplete::new(amf, ran)
        }
        .into(),
        InitialUeMessage {
            s_tmsi: Some(Guti { guami, tmsi: Tmsi(1) }.s_tmsi()),
            ..InitialUeMessage::new(ran, octets.clone(), location, RrcEstablishmentCause::MoData)
        }
        .into(),
        InitialContextSetupRequest {
            ue_ambr: Some(Ambr::new(1 << 30, 1 << 30)),
            sessions: vec![SessionToSetup::new(id, slice, octets.clone())],
            nas_pdu: Some(octets.clone()),
            ..InitialContextSetupRequest::new(amf, ran, guami, vec![slice], capabilities, SecurityKey([0; 32]))
        }
        .into(),
        InitialContextSetupResponse {
            sessions: vec![SessionTransfer::new(id, octets)],
            ..InitialContextSetupResponse::new(amf, ran)
        }
        .into(),
    ]
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("{:<28} {:>6} {:>10} {:>10}", "message", "octets", "decode ns", "encode ns");
    for message in messages() {
        let pdu = message.encode()?;
        Message::decode(&pdu)?;
        let (decode, encode) = (time(|| Message::decode(black_box(&pdu))), time(|| black_box(&message).encode()));
        println!("{:<28} {:>6} {decode:>10} {encode:>10}", message.name(), pdu.len());
    }
    Ok(())
}
