//! Reliable transfer (RFC 9260 6 and 7), by a `dcsctp` socket that is born established and sees only DATA and SACK.

use std::time::Duration;

use bytes::{Buf, BufMut};
use dcsctp::api::{
    self, DcSctpSocket, HandoverReadiness, Options, PpId, SendOptions, Socket, SocketEvent, SocketTime, StreamId,
    handover::{HandoverSocketState, SocketHandoverState},
};

use super::init::Agreement;
use crate::{
    Message, NGAP_PPID, Settings,
    link::RECEIVE_WINDOW,
    packet::{self, Chunk, HEADER_LENGTH, Header, is_after, kind},
    settings::SACK_DELAY,
};

/// When its buffer is nearly full `dcsctp` drops even the chunk that would empty it, so the buffer is far larger
/// than the window that we announce.
const REASSEMBLY_BUFFER: usize = 5 * RECEIVE_WINDOW;
/// `dcsctp` counts its window from nine tenths of the buffer.
const REASSEMBLY_WINDOW: usize = REASSEMBLY_BUFFER / 10 * 9;
/// Keeps the 16-bit stream sequence numbers in flight unambiguous.
const MAX_CHUNKS_IN_FLIGHT: u32 = 1 << 14;

/// A SACK without its window, which is filled in as it leaves.
#[derive(Clone)]
struct Sack {
    cumulative_tsn: u32,
    /// The two counts, the gap blocks and the duplicate TSNs.
    reports: Vec<u8>,
}

impl Sack {
    const NO_REPORTS: [u8; 4] = [0; 4];

    fn plain(cumulative_tsn: u32) -> Self {
        Self { cumulative_tsn, reports: Self::NO_REPORTS.to_vec() }
    }

    fn value(&self, window: u32) -> Vec<u8> {
        let mut value = Vec::with_capacity(8 + self.reports.len());
        value.put_u32(self.cumulative_tsn);
        value.put_u32(window);
        value.put_slice(&self.reports);
        value
    }
}

pub(super) struct Transfer {
    socket: Socket,
    header: Header,
    /// DATA chunks that are ready to leave.
    data: Vec<u8>,
    sacks: Vec<Sack>,
    last_sack: Sack,
    /// Bytes that wait for reassembly or for their turn.
    held: usize,
    highest_sent: u32,
    acknowledged: u32,
    peer_window: u32,
}

impl Transfer {
    pub fn new(agreement: &Agreement, mtu: usize, settings: &Settings, now: Duration) -> Self {
        let Agreement { ours, theirs } = agreement;
        let options = Options {
            mtu,
            max_message_size: settings.max_message_size,
            max_receiver_window_buffer_size: REASSEMBLY_BUFFER,
            rto_initial: settings.rto_min,
            rto_min: settings.rto_min,
            rto_max: settings.rto_max,
            max_timer_backoff_duration: Some(settings.rto_max),
            delayed_ack_max_timeout: SACK_DELAY,
            max_burst: 16,
            enable_partial_reliability: false,
            disable_checksum_verification: true,
            // The association watches the peer: `dcsctp` would count probes of a closed window as failures.
            heartbeat_interval: Duration::ZERO,
            max_retransmissions: None,
            ..Options::default()
        };
        let mut state = SocketHandoverState {
            socket_state: HandoverSocketState::Connected,
            my_verification_tag: ours.tag,
            my_initial_tsn: ours.tsn,
            peer_verification_tag: theirs.tag,
            peer_initial_tsn: theirs.tsn,
            ..SocketHandoverState::default()
        };
        state.tx.next_tsn = ours.tsn;
        state.tx.cwnd = (options.cwnd_mtus_initial * mtu) as u32;
        (state.tx.rwnd, state.tx.ssthresh) = (theirs.window, theirs.window);
        state.rx.last_cumulative_acked_tsn = theirs.tsn.wrapping_sub(1);

        let mut socket = Socket::new("", &options);
        socket.advance_time(SocketTime::zero() + now);
        // Only a socket that has been used refuses.
        _ = socket.restore_from_state(&state);
        Self {
            socket,
            header: Header { source_port: options.remote_port, destination_port: options.local_port, tag: ours.tag },
            data: Vec::new(),
            sacks: Vec::new(),
            last_sack: Sack::plain(theirs.tsn.wrapping_sub(1)),
            held: 0,
            highest_sent: ours.tsn.wrapping_sub(1),
            acknowledged: ours.tsn.wrapping_sub(1),
            peer_window: theirs.window,
        }
    }

    pub fn advance(&mut self, now: Duration) {
        self.socket.advance_time(SocketTime::zero() + now);
        self.collect();
    }

    pub fn deadline(&self) -> Duration {
        self.socket.poll_timeout() - SocketTime::zero()
    }

    /// Takes the DATA chunks of one packet.
    pub fn receive_data(&mut self, chunks: &[Chunk<'_>]) {
        if !chunks.is_empty() {
            self.input(chunks);
        }
    }

    pub fn receive_sack(&mut self, chunk: Chunk<'_>) {
        let mut value = chunk.value;
        let (Ok(tsn), Ok(window), Ok(gaps), Ok(duplicates)) =
            (value.try_get_u32(), value.try_get_u32(), value.try_get_u16(), value.try_get_u16())
        else {
            return;
        };
        let in_range = tsn.wrapping_sub(self.acknowledged) <= self.highest_sent.wrapping_sub(self.acknowledged);
        if in_range && value.len() == 4 * (usize::from(gaps) + usize::from(duplicates)) {
            (self.acknowledged, self.peer_window) = (tsn, window);
            self.input(&[chunk]);
        }
    }

    /// Takes the cumulative TSN of a SHUTDOWN.
    pub fn acknowledge(&mut self, tsn: u32) {
        self.receive_sack(Chunk::new(kind::SACK, &Sack::plain(tsn).value(self.peer_window)));
    }

    fn input(&mut self, chunks: &[Chunk<'_>]) {
        let mut packet = self.header.begin();
        chunks.iter().for_each(|chunk| chunk.append_to(&mut packet));
        packet.resize(packet.len().next_multiple_of(4), 0);
        self.socket.handle_input(&packet);
        self.collect();
    }

    pub fn next_message(&mut self) -> Option<Message> {
        let message = self.socket.get_next_message()?;
        // The last SACK counted it as held.
        self.held = self.held.saturating_sub(message.payload.len());
        Some(Message { stream: message.stream_id.0, payload: message.payload.into() })
    }

    /// Whether a message would leave next. `dcsctp` gets one at a time, or it would reorder the streams.
    pub fn can_send(&self) -> bool {
        self.highest_sent.wrapping_sub(self.acknowledged) < MAX_CHUNKS_IN_FLIGHT && !self.has_queued()
    }

    fn has_queued(&self) -> bool {
        self.socket.get_handover_readiness().contains(HandoverReadiness::SEND_QUEUE_NOT_EMPTY)
    }

    pub fn is_peer_window_open(&self) -> bool {
        self.peer_window > 0
    }

    pub fn is_all_acknowledged(&self) -> bool {
        self.acknowledged == self.highest_sent && !self.has_queued()
    }

    pub fn send(&mut self, message: Message) -> Result<(), api::SendError> {
        let message = api::Message::new(StreamId(message.stream), PpId(NGAP_PPID), message.payload.into());
        self.socket.send(message, &SendOptions::default())?;
        self.collect();
        Ok(())
    }

    pub fn held(&self) -> usize {
        self.held
    }

    pub fn cumulative_tsn(&self) -> u32 {
        self.last_sack.cumulative_tsn
    }

    /// Sends a SACK although no DATA was taken, to tell the peer of the window.
    pub fn repeat_sack(&mut self) {
        if self.sacks.is_empty() {
            self.sacks.push(self.last_sack.clone());
        }
    }

    /// Appends the pending SACKs, announcing `window`, and says whether there were any.
    pub fn take_sacks(&mut self, window: usize, chunks: &mut Vec<u8>) -> bool {
        self.sacks.iter().for_each(|sack| Chunk::new(kind::SACK, &sack.value(window as u32)).append_to(chunks));
        self.sacks.drain(..).count() > 0
    }

    pub fn take_data(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.data)
    }

    /// Takes `dcsctp`'s packets apart, to be bundled with everything else that is due.
    fn collect(&mut self) {
        while let Some(event) = self.socket.poll_event() {
            let SocketEvent::SendPacket(packet) = event else { continue };
            for chunk in packet::chunks(packet.get(HEADER_LENGTH..).unwrap_or_default()) {
                match (chunk.kind, chunk.tsn()) {
                    (kind::DATA, Some(tsn)) => {
                        if is_after(tsn, self.highest_sent) {
                            self.highest_sent = tsn;
                        }
                        chunk.append_to(&mut self.data);
                    }
                    (kind::SACK, _) => _ = self.collect_sack(chunk.value),
                    _ => {}
                }
            }
        }
    }

    fn collect_sack(&mut self, mut value: &[u8]) -> Option<()> {
        let (cumulative_tsn, window) = (value.try_get_u32().ok()?, value.try_get_u32().ok()?);
        self.held = REASSEMBLY_WINDOW.saturating_sub(window as usize);
        self.last_sack = Sack { cumulative_tsn, reports: value.to_vec() };
        // A later SACK says all that a plain one did. Those with gaps each count towards fast retransmit.
        self.sacks.pop_if(|sack| sack.reports == Sack::NO_REPORTS);
        self.sacks.push(self.last_sack.clone());
        Some(())
    }
}
