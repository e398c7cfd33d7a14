//! Counts the signs of what ends one sniffer's radio frames, and weighs them.

use std::ops::RangeInclusive;

use etherparse::Ipv6HeaderSlice;
use sof_wire::ieee802154::{self, FCS_LEN, Frame, FrameType, Trailer, Version};
use sof_wire::sdwsn;

const UNCHECKED: Trailer = Trailer::Unchecked(FCS_LEN as u8);

/// A checksum that is right in one frame of this many is real. By chance, one in 65,536 is right.
const RAREST_REAL: u64 = 64;

/// With fewer frames than this, damage to all of them is as likely as an odd sniffer.
const FEW: u64 = 3;

/// After this many frames that all end alike, more would not change the guess.
const PLENTY: u64 = 32;

/// The channels of the 2.4 GHz band.
const CHANNELS: RangeInclusive<u8> = 11..=26;

/// The signal strengths that TI's radios report: dBm, on some chips plus an offset of up to 76.
const TI_STRENGTHS: RangeInclusive<i8> = -110..=80;

/// The correlation values that TI's radios report as the link quality of a frame that they heard.
const TI_CORRELATIONS: RangeInclusive<u8> = 40..=110;

/// How many frames showed each sign.
#[derive(Debug, Default)]
pub struct Evidence {
    frames: u64,
    right_fcs16: u64,
    right_fcs32: u64,
    /// They end with 0x0000 or 0xffff, or with an FCS whose bytes are swapped.
    filler: u64,
    /// They end with a channel number, beside a zero or a negative signal strength.
    channel: u64,
    like_ti: u64,
    /// Their last bit is the one with which TI's radios vouch for a frame.
    ti_approved: u64,
    /// Their own layout shows that two bytes follow them.
    with_trailer: u64,
    /// Their own layout shows that nothing follows them.
    without_trailer: u64,
}

impl Evidence {
    /// Counts all the signs in a frame with its trailer.
    pub fn add(&mut self, bytes: &[u8]) {
        self.add_checksums(bytes);
        let Some((frame, &[first, last])) = bytes.split_last_chunk() else { return };
        let is_channel = |one, other| CHANNELS.contains(&one) && matches!(other, 0 | 0x80..);
        let is_approved = Trailer::TiMetadata.strip(bytes).is_ok();
        let is_filler = matches!([first, last], [0, 0] | [0xff, 0xff]);
        self.filler += u64::from(is_filler || [last, first] == ieee802154::fcs(frame));
        self.channel += u64::from(is_channel(first, last) || is_channel(last, first));
        self.ti_approved += u64::from(is_approved);
        self.like_ti += u64::from(
            TI_STRENGTHS.contains(&(first as i8))
                && (is_approved || TI_CORRELATIONS.contains(&last)),
        );
        match (Frame::parse(frame), Frame::parse(bytes)) {
            (Err(_), Ok(_)) => self.without_trailer += 1,
            (_, Ok(whole)) if ends_exactly(&whole) => self.without_trailer += 1,
            (Ok(shorter), _) if ends_exactly(&shorter) => self.with_trailer += 1,
            _ => {}
        }
    }

    /// Counts only the signs that [`proven`](Self::proven) needs.
    pub fn add_checksums(&mut self, bytes: &[u8]) {
        self.frames += 1;
        // The 16-bit FCS of zeros is zero, so it is right by no merit of the sniffer.
        let is_right = |fcs: Trailer| !bytes.ends_with(&[0, 0]) && fcs.strip(bytes).is_ok();
        self.right_fcs16 += u64::from(is_right(Trailer::Fcs16));
        self.right_fcs32 += u64::from(is_right(Trailer::Fcs32));
    }

    /// The kind of FCS that was right too often for chance.
    pub fn proven(&self) -> Option<Trailer> {
        self.checksum(FEW)
    }

    /// Whether there are so few frames that all of them may be damaged.
    pub const fn is_scant(&self) -> bool {
        self.frames < FEW
    }

    /// Whether more frames would hardly change the [`likeliest`](Self::likeliest) trailer.
    pub fn is_clear(&self) -> bool {
        // Payloads often end with zeros too, so filler is clear only if something shows a trailer.
        let is_filled = self.is_nearly_all(self.filler.max(self.channel)) && self.with_trailer > 0;
        self.frames >= PLENTY && (is_filled || self.is_nearly_all(self.like_ti))
            || self.without_trailer >= PLENTY && self.with_trailer == 0
    }

    /// The trailer that explains the frames best. In doubt, a few frames are taken to be damaged,
    /// and more to have no trailer, which loses none of their bytes.
    pub fn likeliest(&self, declared: Trailer) -> Trailer {
        let is_ti = self.is_nearly_all(self.like_ti) && 2 * self.ti_approved >= self.frames;
        match self.checksum(1) {
            Some(fcs) => fcs,
            None if declared == Trailer::Fcs32 => declared,
            None if declared == Trailer::TiMetadata && self.ti_approved > 0 => declared,
            None if self.without_trailer > self.with_trailer => Trailer::Absent,
            None if self.is_nearly_all(self.filler) => UNCHECKED,
            None if is_ti && self.frames > 1 => Trailer::TiMetadata,
            None if self.is_nearly_all(self.channel) && self.frames > 1 => UNCHECKED,
            None if self.is_scant() => declared,
            None if self.with_trailer > 0 || declared == Trailer::TiMetadata => UNCHECKED,
            None => Trailer::Absent,
        }
    }

    /// The kind of FCS that was right at least `least` times, and not too rarely.
    fn checksum(&self, least: u64) -> Option<Trailer> {
        let (right, fcs) =
            (self.right_fcs16, Trailer::Fcs16).max((self.right_fcs32, Trailer::Fcs32));
        (right >= least && right * RAREST_REAL >= self.frames).then_some(fcs)
    }

    fn is_nearly_all(&self, count: u64) -> bool {
        10 * count >= 9 * self.frames
    }
}

/// Whether the frame is of a kind whose length is known, and has that length.
fn ends_exactly(frame: &Frame<'_>) -> bool {
    const DATA_REQUEST: u8 = 4;
    const BEACON_REQUEST: u8 = 7;
    const UNCOMPRESSED_IPV6: u8 = 0x41;
    match (frame.frame_type, frame.payload) {
        _ if frame.secured => false,
        (FrameType::Ack, []) => frame.version < Version::V2015,
        (FrameType::Command, [DATA_REQUEST | BEACON_REQUEST]) => true,
        (FrameType::Data, [UNCOMPRESSED_IPV6, packet @ ..]) => Ipv6HeaderSlice::from_slice(packet)
            .is_ok_and(|ip| packet.len() == ip.header_len() + usize::from(ip.payload_length())),
        (FrameType::Data, packet) => sdwsn::Header::parse(packet)
            .is_ok_and(|header| packet.len() == usize::from(header.length)),
        _ => false,
    }
}
