//! Both directions of a 6LoWPAN port, and the neighbours for which Ethernet addresses stand.

use sof_match::Addresses;
use sof_table::Instant;
use sof_wire::ieee802154::{Address, ExtendedAddress, FCS_LEN, Frame, MAX_LEN, Version};
use sof_wire::openflow::Port;
use sof_wire::sixlowpan::Compressed;
use sof_wire::{Encode, MacAddress};

use super::{Cause, Contexts, Drops, Error, Link, Received, Receiver, ethernet, mac_address};
use crate::{PacketFormat, PortSpec};

/// Converts between a radio's 6LoWPAN frames and the Ethernet frames of one port.
///
/// It puts up to `PACKETS` packets together at a time, carries packets of at most `MTU` bytes, and
/// remembers the last `NEIGHBOURS` extended addresses that it has heard.
///
/// Checksums, acknowledgements, retransmissions and the filtering of frames are left to the radio.
#[derive(Debug)]
pub struct Interface<const PACKETS: usize, const NEIGHBOURS: usize, const MTU: usize = 1280> {
    /// The receiving half, which has the contexts of both and counts the frames that it drops.
    pub receiver: Receiver<PACKETS, MTU>,
    pan: u16,
    address: Address,
    /// The most recently heard is last.
    neighbours: heapless::Vec<ExtendedAddress, NEIGHBOURS>,
    /// The numbers of the next frame and of the next packet.
    sequence: u8,
    tag: u16,
    unsent: Drops,
}

impl<const PACKETS: usize, const NEIGHBOURS: usize, const MTU: usize>
    Interface<PACKETS, NEIGHBOURS, MTU>
{
    /// The interface of the radio with `address` in the network `pan`.
    pub const fn new(pan: u16, address: Address, contexts: Contexts) -> Self {
        let receiver = Receiver::new(contexts);
        let neighbours = heapless::Vec::new();
        Self { receiver, pan, address, neighbours, sequence: 0, tag: 0, unsent: Drops::NONE }
    }

    /// The interface as a port to [add](crate::Agent::add_port) to an agent.
    pub fn port(&self, port: Port) -> PortSpec {
        PortSpec::new(port, PacketFormat::ETHERNET)
            .address(mac_address(self.address))
            .name("lowpan")
    }

    /// Does what [`Receiver::receive`] does, and remembers the packet's sender as a neighbour.
    pub fn receive<'b>(
        &mut self,
        now: Instant,
        frame: &Frame<'_>,
        buffer: &'b mut [u8],
    ) -> Result<Option<Received<'b>>, Error> {
        let received = self.receiver.receive(now, frame, buffer)?;
        // The originator in a mesh header is no neighbour: no frame can be sent straight to it.
        if let (Some(_), Some(Address::Extended(sender))) = (received, frame.source) {
            self.add_neighbour(sender);
        }
        Ok(received)
    }

    /// Remembers a neighbour, so that packets can be sent to its [Ethernet address](mac_address).
    /// If there is no room, the one that has been silent longest is forgotten.
    pub fn add_neighbour(&mut self, neighbour: ExtendedAddress) {
        self.neighbours.retain(|&known| known != neighbour);
        if self.neighbours.is_full() && NEIGHBOURS != 0 {
            self.neighbours.remove(0);
        }
        _ = self.neighbours.push(neighbour);
    }

    /// Compresses the IPv6 packet in an Ethernet frame, and calls `transmit` with each of its radio
    /// frames, until that returns `false`. A failure is counted as [unsent](Self::unsent).
    ///
    /// The frames come from this interface's address. They go to the neighbour for which the
    /// Ethernet destination stands, or to all if that is a multicast address.
    pub fn send(
        &mut self,
        ethernet: &[u8],
        mut transmit: impl FnMut(&Frame<'_>) -> bool,
    ) -> Result<(), Cause> {
        self.send_frames(ethernet, &mut transmit).inspect_err(|&cause| self.unsent.add(cause, 1))
    }

    /// How many packets were not sent, or only in part, by cause.
    pub const fn unsent(&self) -> &Drops {
        &self.unsent
    }

    fn send_frames(
        &mut self,
        ethernet: &[u8],
        transmit: &mut dyn FnMut(&Frame<'_>) -> bool,
    ) -> Result<(), Cause> {
        let (destination, packet) = ethernet::split(ethernet).ok_or(Cause::NotIpv6)?;
        if packet.len() > MTU {
            return Err(Cause::TooLong);
        }
        let destination = self.resolve(destination, packet).ok_or(Cause::UnknownNeighbour)?;
        let link = Link { source: Some(self.address), destination: Some(destination) };
        let mut compressed = Compressed::new(packet, link, &self.receiver.contexts, self.tag)?;
        self.tag = self.tag.wrapping_add(1);

        let header = Frame {
            version: Version::V2006,
            ack_request: destination != Address::BROADCAST,
            source: link.source,
            destination: link.destination,
            ..Frame::data(self.pan, 0, 0, &[])
        };
        let mut buffer = [0; MAX_LEN - FCS_LEN];
        let room = buffer.get_mut(header.encoded_len()..).unwrap_or_default();
        while let Some(payload) = compressed.next_payload(room)? {
            let frame = Frame { sequence: Some(self.sequence), payload, ..header };
            self.sequence = self.sequence.wrapping_add(1);
            if !transmit(&frame) {
                return Err(Cause::RadioBusy);
            }
        }
        Ok(())
    }

    /// The radio address for which `mac`, the Ethernet destination of the IPv6 `packet`, stands.
    fn resolve(&self, mac: MacAddress, packet: &[u8]) -> Option<Address> {
        let MacAddress([first, ..]) = mac;
        if first & ethernet::GROUP_BIT != 0 {
            return Some(Address::BROADCAST);
        }
        // Several extended addresses can share an Ethernet address. The likeliest is a neighbour
        // that the packet is addressed to, and then the one that was heard last.
        let implied = ethernet::implied_destination(packet);
        let heard = self.neighbours.iter().rev().copied();
        let candidates = implied.filter(|it| self.neighbours.contains(it)).into_iter().chain(heard);
        let mut candidates = candidates.chain(implied).map(Address::Extended);
        Addresses::of_mac(mac)
            .map(Address::Short)
            .or_else(|| candidates.find(|&candidate| mac_address(candidate) == mac))
    }
}
