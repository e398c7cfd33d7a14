//! The paths that data packets take through a mote if their format is not SDWSN.

use core::fmt;
use core::ops::Deref;

use sof_agent::{PacketCounts, Progress};
use sof_match::{Addresses, Packet, ether_type};
use sof_table::{Capacity, Flow, Instant};
use sof_wire::bare::forwarding::TTL_AT;
use sof_wire::bare::{Buffer, after, after_mut, u8_at, u16_at};
use sof_wire::openflow::{Digest, ErrorCode, GroupId, Port};
use sof_wire::sdwsn::{CONTROLLER, FIRST_TTL};

use super::agents::{Outlet, Switch, delegate};
use super::transport::Outlets;
use super::{Application, Mote, MoteAgent, PayloadError, Role, count};
use crate::format::{self, Carrier, FormatKind, Framed, OtherFormat};
use crate::mac::DataFrame;
use crate::packet::PacketBuffer;
use crate::{Config, DataFormat, MAX_FRAME_LEN, Transmission};

/// The [agent](MoteAgent) `A`, in a mote whose [`DataFormat`] is chosen when it starts. It
/// dereferences to that agent. A mote with a plain agent carries SDWSN, and links no other format.
///
/// This sink takes packets that have only a zone and a temperature, and keeps the hot ones:
///
/// ```
/// use sof_radio::channel::{Epoch, Security};
/// use sof_radio::{AnyFormat, Application, Config, DataFormat, Flow, Instant, LeanAgent, Match};
/// use sof_radio::{Mote, PayloadError, Port, Reading};
///
/// const TEMPERATURE: Reading<i8> = Reading::at(1);
///
/// struct Log(Vec<Vec<u8>>);
///
/// impl Application for Log {
///     fn receive(&mut self, packet: &[u8]) {
///         self.0.push(packet.to_vec());
///     }
/// }
///
/// let mut config = Config::new(1, Security::Unprotected, Epoch::new(1))?;
/// config.is_sink = true;
/// let (now, log) = (Instant::ZERO, &mut Log(Vec::new()));
/// let mut sink = Mote::<AnyFormat<LeanAgent>>::with_format(now, config, DataFormat::ATTRIBUTES);
///
/// let hot = Match::builder().when(TEMPERATURE.greater_than(30)).build()?;
/// sink.add_flow(now, &Flow::new(hot).output(Port::NORMAL), log)?;
/// assert_eq!(sink.send_packet(now, &[7, 25], log), Err(PayloadError::NotForwarded));
/// sink.send_packet(now, &[7, 32], log)?;
/// assert_eq!(log.0, [[7, 32]]);
/// assert_eq!(sink.agent().counts().dropped, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct AnyFormat<A: MoteAgent>(pub(super) A::ForAnyFormat);

impl<A: MoteAgent> Deref for AnyFormat<A> {
    type Target = A::ForAnyFormat;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<A: MoteAgent> fmt::Debug for AnyFormat<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AnyFormat").field("counts", &self.0.counts()).finish_non_exhaustive()
    }
}

impl<A: MoteAgent> MoteAgent for AnyFormat<A> {}

impl<A: MoteAgent> Switch for AnyFormat<A> {
    type Connection = <A::ForAnyFormat as Switch>::Connection;
    type Carrier = Option<OtherFormat>;
    type ForAnyFormat = A::ForAnyFormat;

    const TABLES: u8 = A::TABLES;
    const MAX_MESSAGE_LEN: usize = A::MAX_MESSAGE_LEN;
    const CAPABILITIES: u16 = A::CAPABILITIES;

    #[inline(always)]
    fn of_mote(config: &Config, format: DataFormat) -> Self {
        Self(Switch::of_mote(config, format))
    }

    delegate! {
        0:
        fn capacity(self: &Self) -> Capacity;
        fn digest(self: &Self) -> Digest;
        fn counts(self: &Self) -> PacketCounts;
        fn watched_ports(self: &Self, group: GroupId) -> impl Iterator<Item = Port>;
        fn poll_timeout(self: &Self) -> Option<Instant>;
        fn handle_timeout(self: &mut Self, now: Instant, outlet: &mut impl Outlet);
        fn open(self: &mut Self, now: Instant, outlet: &mut impl Outlet) -> Option<Self::Connection>;
        fn close(self: &mut Self, connection: Self::Connection);
        fn obey(self: &mut Self, now: Instant, connection: Self::Connection, message: &[u8], outlet: &mut impl Outlet) -> Progress;
        fn add_flow(self: &mut Self, now: Instant, flow: &Flow, outlet: &mut impl Outlet) -> Result<(), ErrorCode>;
        fn handle_packet(self: &mut Self, now: Instant, port: Port, packet: &[u8], outlet: &mut impl Outlet);
        fn run_group(self: &mut Self, now: Instant, group: GroupId, in_port: Port, packet: &[u8], outlet: &mut impl Outlet);
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<AnyFormat<A>, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Like [`new`](Self::new), for a mote whose data packets have this format. [`AnyFormat`] has
    /// an example.
    #[inline(always)]
    pub fn with_format(now: Instant, config: Config, format: DataFormat) -> Self {
        Self::start(now, config, format)
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// The format of the mote's data packets.
    #[inline(always)]
    pub(super) fn format(&self) -> DataFormat {
        self.carrier.other_format().unwrap_or(DataFormat::SDWSN)
    }

    /// Decrements the TTL of a neighbour's packet, and runs the packet through the flow table. One
    /// in another format than the mote's is counted as refused.
    #[inline(never)]
    pub(super) fn forward_any_format(
        &mut self,
        sender: u16,
        bytes: &[u8],
        application: &mut dyn Application,
    ) {
        let kind = self.format().kind;
        let Some(framed) = Framed::parse(bytes).filter(|framed| framed.kind() == kind) else {
            return count(&mut self.node.losses.refused);
        };
        if kind == FormatKind::Sdwsn {
            return self.forward(sender, bytes, application);
        }
        let (ttl, copy): (_, &mut PacketBuffer) =
            (framed.ttl().saturating_sub(1), &mut Buffer::new());
        copy.put(framed.packet());
        if let Some(own) = copy.get_mut(TTL_AT).filter(|_| kind == FormatKind::MiniFlow) {
            *own = ttl;
        }
        self.with_ttl(ttl, |mote| mote.run_table(Port(sender.into()), copy, application));
    }

    /// Calls `run`, in which the agent takes one packet, so that its copies get `ttl` in their
    /// shims. If the agent keeps the packet back, that TTL stays for when it lets the packet go.
    pub(super) fn with_ttl(&mut self, ttl: u8, run: impl FnOnce(&mut Self)) {
        let waiting = self.agent.counts().waiting;
        let earlier = self.carrier.other().map(|other| core::mem::replace(&mut other.ttl, ttl));
        run(self);
        if let Some((other, earlier)) = self.carrier.other().zip(earlier)
            && self.agent.counts().waiting <= waiting
        {
            other.ttl = earlier;
        }
    }

    /// Runs a fast-failover group on a packet that has waited for an anycast, with its shim.
    pub(super) fn resume_framed(
        &mut self,
        (group, in_port): (GroupId, Port),
        bytes: &[u8],
        application: &mut dyn Application,
    ) {
        let Some(framed) = Framed::parse(bytes) else { return };
        self.with_ttl(framed.ttl(), |mote| {
            let (agent, now, mut outlets) = mote.borrow_agent(application);
            agent.run_group(now, group, in_port, framed.packet(), &mut outlets);
        });
    }

    /// Writes the frame that is due, and names its receiver as the candidate in a data packet of
    /// MINI-FLOW. No earlier time would do, since a queued packet may yet go to another parent.
    pub(super) fn transmit_any_format<'b>(
        &mut self,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
    ) -> Option<Transmission<'b>> {
        let Transmission { frame, carrier_sense, wants_ack } =
            self.role.transmit(&mut self.node, buffer)?;
        let (length, receiver) = (frame.len(), DataFrame::parse(frame)?.receiver);
        let frame = buffer.get_mut(..length)?;
        format::name_candidate(after_mut(frame, DataFrame::HEADER_LEN), receiver);
        Some(Transmission { frame, carrier_sense, wants_ack })
    }

    /// Sends `payload` in the least packet that a format other than SDWSN has for it.
    #[inline(never)]
    pub(super) fn send_other_payload(
        &mut self,
        now: Instant,
        destination: u16,
        payload: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), PayloadError> {
        let packet = &mut Buffer::new();
        self.wrap(destination, payload, packet)?;
        self.send_packet(now, packet, application)
    }

    /// Sends the record of a reading as the payload of a format other than SDWSN, or counts it as
    /// refused if that format cannot carry it to `destination`.
    #[inline(never)]
    pub(super) fn handle_other_reading(
        &mut self,
        now: Instant,
        destination: u16,
        record: [u16; 4],
        application: &mut dyn Application,
    ) {
        let packet = &mut Buffer::new();
        match self.wrap(destination, record.map(u16::to_be_bytes).as_flattened(), packet) {
            Ok(()) => self.handle_packet(now, packet, application),
            Err(_) => count(&mut self.node.losses.refused),
        }
    }

    fn wrap(
        &self,
        destination: u16,
        payload: &[u8],
        out: &mut PacketBuffer,
    ) -> Result<(), PayloadError> {
        match self.format().kind {
            FormatKind::MiniFlow => {
                let ends = Addresses { source: self.node.address, destination };
                format::start_mini_flow(ends, self.node.route.is_sink(), payload.len(), out);
            }
            FormatKind::Attributes if destination == CONTROLLER => {}
            _ => return Err(PayloadError::WrongFormat),
        }
        out.put(payload);
        Ok(())
    }
}

impl OtherFormat {
    /// Whether the agent may have this message from the controller. It may not have a packet-out of
    /// a sensor packet with the other EtherType, which would leave the mote as one of this format.
    /// Any other packet-out starts with a full TTL.
    pub(super) fn admit(&mut self, message: &[u8]) -> bool {
        const PACKET_OUT: u8 = 13;
        const ACTIONS_LEN_AT: usize = 16;
        const ACTIONS_AT: usize = 24;

        if u8_at(message, 1) != PACKET_OUT {
            return true;
        }
        self.ttl = FIRST_TTL;
        let frame = after(message, ACTIONS_AT + usize::from(u16_at(message, ACTIONS_LEN_AT)));
        let foreign = match self.format.kind {
            FormatKind::Attributes => ether_type::SENSOR_ADDRESSED,
            _ => ether_type::SENSOR_UNADDRESSED,
        };
        u16_at(frame, Packet::HEADER_LEN - 2) != foreign
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R, C>
    Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE, R, C>
where
    R: Role<NEIGHBOURS, BUFFER>,
    C: Carrier,
{
    /// Outputs a packet of another format than SDWSN. Returns `false` if it is dropped.
    #[inline(never)]
    pub(super) fn send_other(&mut self, other: OtherFormat, port: Port, bytes: &[u8]) -> bool {
        let Some((packet, addresses)) = other.format.check(bytes) else { return false };
        let (kind, parent) = (other.format.kind, self.node.route.parent);
        // Only its flows know where a packet without addresses is going. One that they send to the
        // parent is taken to be for a sink.
        let is_for_sink = addresses.destination == CONTROLLER
            && (kind != FormatKind::Attributes
                || [parent, CONTROLLER].map(u32::from).contains(&port.0));
        let framed = &mut Buffer::new();
        Framed::write(kind, (other.ttl, is_for_sink), packet, framed);
        if port != Port::LOCAL {
            return self.send_on_air(port, framed);
        }
        self.node.is_accounted_for = true;
        self.application.receive(packet);
        if !R::IS_LEAF {
            if kind == FormatKind::Own {
                // The gateway cannot read this format, and so is told the packet's addresses.
                framed.put_u16(addresses.source);
                framed.put_u16(addresses.destination);
            }
            self.node.pass_to_gateway::<C>(framed, self.application);
        }
        true
    }

    /// Queues a packet of another format than SDWSN for an anycast. Returns whether it has.
    #[inline(never)]
    pub(super) fn hold_other(
        &mut self,
        other: OtherFormat,
        (group, in_port): (GroupId, Port),
        bytes: &[u8],
    ) -> bool {
        let Some((packet, _)) = other.format.check(bytes) else { return false };
        let framed = &mut Buffer::new();
        Framed::write(other.format.kind, (other.ttl, false), packet, framed);
        self.hold_for_anycast(group, in_port, framed)
    }
}
