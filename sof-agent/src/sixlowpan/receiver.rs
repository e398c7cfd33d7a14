//! From radio frames to the Ethernet frames that the agent takes.

use core::fmt;

use sof_match::Packet;
use sof_table::Instant;
use sof_wire::ieee802154::Frame;
use sof_wire::sixlowpan;

use super::reassembly::{Complete, Reassembly};
use super::{Contexts, Drops, Error, Link, ethernet};

/// Decompresses 6LoWPAN, and puts the fragments of up to `PACKETS` packets together at a time, each
/// of at most `MTU` bytes.
///
/// Every frame ends up in a packet, [waiting](Self::waiting) or [dropped](Self::drops). The receiver
/// needs no timer: each frame's arrival gives up the packets that have been incomplete for a minute.
pub struct Receiver<const PACKETS: usize, const MTU: usize = 1280> {
    /// The network's contexts, which may change between frames.
    pub contexts: Contexts,
    reassembly: Reassembly<PACKETS, MTU>,
    drops: Drops,
}

/// An IPv6 packet from the radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received<'b> {
    /// The uncompressed packet behind an Ethernet header, for
    /// [`Agent::handle_packet`](crate::Agent::handle_packet).
    pub ethernet: &'b [u8],
    /// The radio's addresses, for which those in the Ethernet header [stand](super::mac_address).
    pub link: Link,
    /// How many frames the packet came in, without duplicates.
    pub frames: u16,
    /// The contexts that gave prefixes to its addresses: bit 0 for context 0, and so on.
    pub contexts: u16,
}

impl<'b> Received<'b> {
    /// The uncompressed packet alone.
    pub fn ipv6(&self) -> &'b [u8] {
        self.ethernet.get(Packet::HEADER_LEN..).unwrap_or_default()
    }
}

impl<const PACKETS: usize, const MTU: usize> Receiver<PACKETS, MTU> {
    /// A receiver that has no fragments yet.
    pub const fn new(contexts: Contexts) -> Self {
        Self { contexts, reassembly: Reassembly::EMPTY, drops: Drops::NONE }
    }

    /// Takes a frame whose checksum was right. If that completes a packet, it is written to
    /// `buffer`, which should have room for `MTU` bytes and an Ethernet header of 14.
    ///
    /// The result is `None` for any other fragment. A frame that fails is counted as dropped.
    pub fn receive<'b>(
        &mut self,
        now: Instant,
        frame: &Frame<'_>,
        buffer: &'b mut [u8],
    ) -> Result<Option<Received<'b>>, Error> {
        self.reassembly.expire(Some(now), &mut self.drops);
        self.read(now, frame, buffer).inspect_err(|&error| self.drops.add(error.into(), 1))
    }

    fn read<'b>(
        &mut self,
        now: Instant,
        frame: &Frame<'_>,
        buffer: &'b mut [u8],
    ) -> Result<Option<Received<'b>>, Error> {
        let packet @ sixlowpan::Packet { link, fragment, .. } = sixlowpan::Packet::parse(frame)?;
        let (header, room) = buffer.split_first_chunk_mut().ok_or(Error::TooLong)?;
        let (room, _) = room.split_at_mut(room.len().min(MTU));
        if fragment.is_some_and(|fragment| usize::from(fragment.size) > room.len()) {
            return Err(Error::TooLong);
        }
        let part = packet.decompress(&self.contexts, room)?;
        let (mut length, mut frames, mut contexts) = (part.bytes.len(), 1, part.contexts);
        if let Some(fragment) = fragment {
            let Some(whole) = self.reassembly.add(now, link, fragment, &part, &mut self.drops)
            else {
                return Ok(None);
            };
            Complete { frames, contexts, .. } = whole;
            length = whole.bytes.len();
            let (ipv6, _) = room.split_at_mut(length);
            ipv6.copy_from_slice(whole.bytes);
            if let Some(checksum) = whole.checksum {
                checksum.restore(ipv6);
            }
        }
        *header = ethernet::header(link, room);
        let (ethernet, _) = buffer.split_at(Packet::HEADER_LEN + length);
        Ok(Some(Received { ethernet, link, frames, contexts }))
    }

    /// Gives up all packets that are not complete, as at the end of a capture.
    pub fn flush(&mut self) {
        self.reassembly.expire(None, &mut self.drops);
    }

    /// How many frames are kept for packets that are not complete.
    pub fn waiting(&self) -> u64 {
        self.reassembly.waiting()
    }

    /// How many frames have become part of no packet, by cause.
    pub const fn drops(&self) -> &Drops {
        &self.drops
    }
}

impl<const PACKETS: usize, const MTU: usize> fmt::Debug for Receiver<PACKETS, MTU> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("waiting", &self.waiting())
            .field("drops", &self.drops)
            .finish_non_exhaustive()
    }
}
