//! The latest messages between the gNBs and the AMFs, as a sequence that can be read.

use std::{collections::VecDeque, fmt, net::SocketAddr, sync::Arc, time::Duration};

use amfset_nas as nas;
use amfset_ngap as ngap;
use amfset_peers::{
    peers::{Peers, SmfChange},
    ran::{Direction, Event, GnbId, Ran, Ue, UeId},
};
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::time::Instant;

/// Clones are the same trace.
#[derive(Clone)]
pub struct Trace(Arc<Mutex<Ring>>);

struct Ring {
    start: Instant,
    capacity: usize,
    entries: VecDeque<Entry>,
    supis: Vec<amfset_types::Supi>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    /// Since the trace began.
    pub at: Duration,
    pub ue: Option<UeId>,
    pub what: What,
}

#[derive(Debug, Clone, PartialEq)]
pub enum What {
    Ngap {
        gnb: GnbId,
        direction: Direction,
        amf: SocketAddr,
        name: &'static str,
        pdu: Bytes,
    },
    Nas {
        direction: Direction,
        message: Box<nas::Message>,
    },
    Smf {
        session: amfset_types::PduSessionId,
        change: SmfChange,
    },
    /// Such as a fault.
    Note(String),
    /// What only a simulation can see of the nodes.
    Inside(String),
}

impl Ring {
    fn push(&mut self, ue: Option<UeId>, what: What) {
        self.entries.push_back(Entry { at: self.start.elapsed(), ue, what });
        if self.entries.len() > self.capacity {
            self.entries.pop_front();
        }
    }
}

impl Trace {
    /// Attach it before the first UE is added.
    pub fn attach(ran: &Ran, capacity: usize) -> Self {
        let ring = Ring { start: Instant::now(), capacity, entries: VecDeque::new(), supis: Vec::new() };
        let trace = Self(Arc::new(Mutex::new(ring)));
        let ring = trace.0.clone();
        ran.observe(move |seen| {
            let what = match seen.event {
                Event::Added { supi, .. } => return ring.lock().supis.push(supi.clone()),
                Event::Ngap { gnb, direction, amf, pdu, message, .. } => {
                    What::Ngap { gnb, direction, amf, name: message.name(), pdu: pdu.clone() }
                }
                Event::Nas { direction, message, .. } => What::Nas { direction, message: Box::new(message.clone()) },
                Event::AssociationLost { gnb, amf, .. } => What::Note(format!("gnb{} has lost {}", gnb.0, amf.ip())),
                Event::Finished { procedure, result: Err(why), .. } => {
                    What::Note(format!("{procedure:?} failed: {why}"))
                }
                _ => return,
            };
            ring.lock().push(seen.event.ue(), what);
        });
        trace
    }

    /// Adds what the SMF sees. It looks each UE up in a list, so it is for a few UEs.
    pub fn follow(&self, peers: &Peers) {
        let ring = self.0.clone();
        peers.observe(move |event| {
            let mut ring = ring.lock();
            let ue = ring.supis.iter().position(|supi| supi == event.supi).map(|index| UeId(index as u32));
            ring.push(ue, What::Smf { session: event.session, change: event.change.clone() });
        });
    }

    pub fn note(&self, ue: Option<UeId>, text: impl Into<String>) {
        self.0.lock().push(ue, What::Note(text.into()));
    }

    pub fn inside(&self, text: String) {
        self.0.lock().push(None, What::Inside(text));
    }

    pub fn clear(&self) {
        self.take();
    }

    pub fn take(&self) -> Vec<Entry> {
        std::mem::take(&mut self.0.lock().entries).into()
    }

    pub fn entries(&self) -> Vec<Entry> {
        self.0.lock().entries.iter().cloned().collect()
    }

    fn about<T>(&self, ue: &Ue, pick: impl Fn(&What) -> Option<T>) -> Vec<T> {
        self.0.lock().entries.iter().filter(|it| it.ue == Some(ue.id())).filter_map(|it| pick(&it.what)).collect()
    }

    /// The names of a UE's NGAP messages.
    pub fn names(&self, ue: &Ue) -> Vec<&'static str> {
        self.about(ue, |what| if let What::Ngap { name, .. } = what { Some(*name) } else { None })
    }

    pub fn ngap(&self, ue: &Ue) -> Vec<ngap::Message> {
        self.about(ue, What::ngap)
    }

    pub fn nas(&self, ue: &Ue) -> Vec<nas::Message> {
        self.about(ue, |what| if let What::Nas { message, .. } = what { Some((**message).clone()) } else { None })
    }
}

impl What {
    pub fn ngap(&self) -> Option<ngap::Message> {
        let Self::Ngap { pdu, .. } = self else { return None };
        ngap::Message::decode(pdu).ok().map(|decoded| decoded.message)
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arrow = |direction: &Direction| if *direction == Direction::Uplink { "->" } else { "<-" };
        let ue = self.ue.map(|ue| format!("ue{}", ue.0)).unwrap_or_default();
        write!(f, "{:9.3} {ue:<5} ", self.at.as_secs_f64())?;
        match &self.what {
            What::Ngap { gnb, direction, amf, name, .. } => {
                write!(f, "gnb{} {} {} {name}", gnb.0, arrow(direction), amf.ip())?;
                self.what.ngap().map_or(Ok(()), |message| details(f, &message))
            }
            What::Nas { direction, message } => write!(f, "  ue {} {}", arrow(direction), message.name()),
            What::Smf { session, change } => write!(f, " smf session {session}: {change}"),
            What::Note(text) => write!(f, "== {text}"),
            What::Inside(text) => write!(f, "        {text}"),
        }
    }
}

fn details(f: &mut fmt::Formatter<'_>, message: &ngap::Message) -> fmt::Result {
    let ngap::ConnectionIds { amf, ran } = message.connection_ids();
    amf.map_or(Ok(()), |id| write!(f, " amf={id}"))?;
    ran.map_or(Ok(()), |id| write!(f, " ran={id}"))?;
    match message {
        ngap::Message::UeContextReleaseRequest(ngap::UeContextReleaseRequest { cause, .. })
        | ngap::Message::UeContextReleaseCommand(ngap::UeContextReleaseCommand { cause, .. })
        | ngap::Message::ErrorIndication(ngap::ErrorIndication { cause: Some(cause), .. }) => write!(f, " {cause}"),
        _ => Ok(()),
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.lock().entries.iter().try_for_each(|entry| writeln!(f, "{entry}"))
    }
}
