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

    fn with_context(context: Context, arrived: &'f [u8]) -> Self {
        Self {
            arrived,
            #[cfg(feature = "ethernet")]
            rewritten: None,
            memory: PhantomData,
            context,
        }
    }

    /// A copy of the packet in its present state, which a group's bucket can change independently.
    pub fn fork(&self) -> InFlight<'_, M> {
        InFlight::with_context(self.context, self.frame())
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
    pub fn frame_mut(&mut self) -> Option<&mut M::Frame> {
        if self.rewritten.is_none() {
            self.rewritten = crate::memory::copy_frame::<M>(self.arrived);
        }
        self.rewritten.as_mut()
    }

    pub fn packet(&self) -> Option<Packet<'_>> {
        let Context { in_port, metadata, tunnel_id, .. } = self.context;
        let packet = Packet::ethernet(in_port, self.frame());
        Some(packet?.with_metadata(metadata).with_tunnel_id(tunnel_id))
    }

    /// The bytes that a port of the sensor format `format` would carry: the sensor packet without
    /// its Ethernet header. `None` if the receiver could not make the same frame of them again,
    /// because this is no sensor packet, has a VLAN tag, or has been given other addresses.
    pub fn sensor_packet(&self, format: PacketFormat) -> Option<&[u8]> {
        let packet = self.packet()?.sensor_bytes()?;
        let header = self.frame().get(..self.frame().len() - packet.len())?;
        let is_whole = match self.context.has_new_header {
            true => header == Packet::sensor_header(format.addresses(packet)),
            false => header.len() == Packet::HEADER_LEN,
        };
        (is_whole || !cfg!(feature = "ethernet")).then_some(packet)
    }
}
