//! A packet in the pipeline: its copy-on-write frame, and its pipeline fields.

use core::marker::PhantomData;

use sof_match::Packet;
use sof_wire::openflow::{Port, QueueId};

use crate::PacketFormat;
use crate::memory::Lists;

/// An Ethernet frame that is being processed, with its [`Context`]. The bytes are copied only when
/// an action first changes them.
pub struct InFlight<'f, M: Lists> {
    arrived: &'f [u8],
    /// The frame as it was parsed on arrival, if it was and no action has changed it since.
    parsed: Option<&'f Packet<'f>>,
    #[cfg(feature = "ethernet")]
    rewritten: Option<M::Frame>,
    memory: PhantomData<M>,
    pub context: Context,
}

/// The values that accompany a packet through the pipeline but are not in its bytes.
#[derive(Clone, Copy)]
pub struct Context {
    pub in_port: Port,
    pub metadata: u64,
    pub tunnel_id: u64,
    pub queue: Option<QueueId>,
    /// Whether an action has set the Ethernet addresses or the EtherType.
    pub has_new_header: bool,
}

impl<'f, M: Lists> InFlight<'f, M> {
    pub fn new(in_port: Port, frame: &'f [u8]) -> Self {
        let context =
            Context { in_port, metadata: 0, tunnel_id: 0, queue: None, has_new_header: false };
        Self::with_context(context, frame)
    }

    /// A packet from a port, whose `frame` has been parsed as `packet`.
    pub fn parsed(in_port: Port, frame: &'f [u8], packet: &'f Packet<'f>) -> Self {
        Self { parsed: Some(packet), ..Self::new(in_port, frame) }
    }

    fn with_context(context: Context, arrived: &'f [u8]) -> Self {
        Self {
            arrived,
            parsed: None,
            #[cfg(feature = "ethernet")]
            rewritten: None,
            memory: PhantomData,
            context,
        }
    }

    /// A copy of the packet in its present state, which a group's bucket can change independently.
    pub fn fork(&self) -> InFlight<'_, M> {
        InFlight { parsed: self.parsed, ..InFlight::with_context(self.context, self.frame()) }
    }

    pub fn frame(&self) -> &[u8] {
        #[cfg(feature = "ethernet")]
        if let Some(rewritten) = &self.rewritten {
            return rewritten;
        }
        self.arrived
    }

    /// The frame for rewriting, or `None` if it is too long to be copied.
    #[cfg(feature = "ethernet")]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn frame_mut(&mut self, spares: &mut M::Spares) -> Option<&mut M::Frame> {
        use crate::memory::{Bounded, Spares};

        if self.rewritten.is_none() && self.arrived.len() <= M::Frame::LIMIT {
            self.parsed = None;
            self.rewritten.insert(spares.take()).append(self.arrived);
        }
        self.rewritten.as_mut()
    }

    /// Ends the packet's processing, and keeps the memory of its rewritten frame for another.
    #[cfg_attr(not(feature = "ethernet"), expect(unused_variables))]
    #[inline(always)]
    pub fn finish(self, spares: &mut M::Spares) {
        #[cfg(feature = "ethernet")]
        if let Some(frame) = self.rewritten {
            crate::memory::Spares::put(spares, frame);
        }
    }

    /// Calls `read` with the packet as a match sees it, which is parsed only if it has changed.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn read<T>(&self, read: impl FnOnce(&Packet<'_>) -> Option<T>) -> Option<T> {
        match self.parsed.filter(|_| self.context.metadata | self.context.tunnel_id == 0) {
            Some(packet) => read(packet),
            None => read(&self.packet()?),
        }
    }

    /// The sensor packet in the frame, if it has one.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn sensor_bytes(&self) -> Option<&[u8]> {
        self.parsed.map_or_else(|| self.packet()?.sensor_bytes(), Packet::sensor_bytes)
    }

    #[inline(never)]
    pub fn packet(&self) -> Option<Packet<'_>> {
        let Context { in_port, metadata, tunnel_id, .. } = self.context;
        let packet = Packet::ethernet(in_port, self.frame());
        Some(packet?.with_metadata(metadata).with_tunnel_id(tunnel_id))
    }

    /// The bytes that a port of the sensor format `format` would carry: the sensor packet without
    /// its Ethernet header. `None` if the receiver could not make the same frame of them again,
    /// because this is no sensor packet, has a VLAN tag, or has been given other addresses.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn sensor_packet(&self, format: PacketFormat) -> Option<&[u8]> {
        let packet = self.sensor_bytes()?;
        let header = self.frame().get(..self.frame().len() - packet.len())?;
        let is_whole = match self.context.has_new_header {
            true => header == Packet::sensor_header(format.addresses(packet)),
            false => header.len() == Packet::HEADER_LEN,
        };
        (is_whole || !cfg!(feature = "ethernet")).then_some(packet)
    }
}
