//! The channel over a link of datagrams, in place of source routing over the radio.
//!
//! A datagram is the device's address, any padding, and one segment. It is the same in both
//! directions. `docs/devices.md` has the layouts.

use core::time::Duration;

use sof_wire::bare::Buffer;

use super::segment::Segment;
use crate::config::is_mote;
use crate::packet::PacketBuffer;
use crate::time::{MILLISECOND, Micros};

/// The smallest size of datagram that a link may have, in bytes. LoRaWAN's slowest rate in Europe
/// carries 51.
pub const MIN_DATAGRAM_LEN: usize = 50;

/// The longest datagram that is ever sent, in bytes, however much the link could carry.
pub const MAX_DATAGRAM_LEN: usize = sof_wire::ieee802154::MAX_LEN;

pub(crate) const ADDRESS_LEN: usize = 2;

/// The longest datagram that offers or refuses a session: a header, a token and a tag. The
/// controller sends one only in answer to a datagram that is at least as long, so that nobody can
/// use it to amplify traffic towards a forged source.
pub(crate) const ANSWER_LEN: usize = ADDRESS_LEN + 5 + 10 + 8;

/// The byte that pads a datagram. No segment starts with it.
const PADDING: u8 = 0x7f;

/// A datagram that has not been authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    device: u16,
    pub(crate) segment: &'a [u8],
    /// The length of the whole datagram, with its padding.
    pub(crate) len: usize,
}

impl<'a> Datagram<'a> {
    /// `None` unless `bytes` have a device's address and a segment's header, and are no longer than
    /// [`MAX_DATAGRAM_LEN`].
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&address, rest) = bytes.split_first_chunk()?;
        let segment = rest.get(rest.iter().position(|&byte| byte != PADDING)?..)?;
        let (device, len) = (u16::from_be_bytes(address), bytes.len());
        let is_sound = is_mote(device) && len <= MAX_DATAGRAM_LEN;
        Segment::parse(segment).filter(|_| is_sound).map(|_| Self { device, segment, len })
    }

    /// The address of the device that the datagram claims to come from, or is for.
    pub const fn device(&self) -> u16 {
        self.device
    }

    /// Writes the datagram for a segment to `buffer`, padded to at least `min_len` bytes.
    pub(crate) fn write<'b>(
        device: u16,
        segment: &[u8],
        min_len: usize,
        buffer: &'b mut [u8; MAX_DATAGRAM_LEN],
    ) -> Option<&'b [u8]> {
        let out: &mut PacketBuffer = &mut Buffer::new();
        out.put_u16(device);
        (ADDRESS_LEN + segment.len()..min_len).for_each(|_| out.put_u8(PADDING));
        out.put(segment);
        let length = sof_wire::bare::copy(buffer, out);
        buffer.get(..length)
    }
}

/// What a device says of its link and its ports, at the end of its
/// [capabilities](super::extension::CAPABILITIES).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    /// The first retransmission timeout in milliseconds, from 1 to `MAX_TIMEOUT_MS`.
    pub(crate) timeout_ms: u32,
    /// The longest datagram, from [`MIN_DATAGRAM_LEN`] to [`MAX_DATAGRAM_LEN`].
    pub(crate) datagram_len: u8,
    /// How many ports of its own the device has.
    pub ports: u8,
    /// Whether its packets have a format of the user's choice, and not SDWSN's forwarding header.
    pub has_own_format: bool,
}

impl Profile {
    pub(crate) const LEN: usize = 7;

    /// The longest timeout, of ten minutes. It allows for a link that may be used 1% of the time.
    pub(crate) const MAX_TIMEOUT_MS: u32 = 600_000;

    /// What a controller assumes until the device has spoken, which is safe on any link.
    pub const UNKNOWN: Self = Self {
        timeout_ms: 10_000,
        datagram_len: MIN_DATAGRAM_LEN as u8,
        ports: 0,
        has_own_format: false,
    };

    /// Reads the start of `bytes`. `None` if they are too few, or a value is out of its range.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let &[a, b, c, d, datagram_len, ports, flags] = bytes.first_chunk()?;
        let timeout_ms = u32::from_be_bytes([a, b, c, d]);
        let is_sound = (1..=Self::MAX_TIMEOUT_MS).contains(&timeout_ms)
            && usize::from(datagram_len) >= MIN_DATAGRAM_LEN;
        // A later device may take longer datagrams than this end can make.
        let datagram_len = datagram_len.min(MAX_DATAGRAM_LEN as u8);
        is_sound.then_some(Self { timeout_ms, datagram_len, ports, has_own_format: flags & 1 != 0 })
    }

    pub(crate) const fn to_bytes(self) -> [u8; Self::LEN] {
        let [a, b, c, d] = self.timeout_ms.to_be_bytes();
        [a, b, c, d, self.datagram_len, self.ports, self.has_own_format as u8]
    }

    /// The first retransmission timeout.
    pub const fn timeout(self) -> Duration {
        Duration::from_millis(self.timeout_ms as u64)
    }

    pub(crate) const fn round_trip(self) -> Micros {
        self.timeout_ms * MILLISECOND
    }

    /// The longest segment that fits in a datagram, in bytes.
    pub(crate) const fn segment_room(self) -> usize {
        self.datagram_len as usize - ADDRESS_LEN
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_datagram_is_read_back_whatever_its_padding(
            device in (1..0xfeff_u16).prop_filter("a device's", |&it| is_mote(it)),
            kind in 0..6_u8,
            rest in vec(any::<u8>(), 14..MAX_DATAGRAM_LEN - ADDRESS_LEN),
            min_len in 0..=MAX_DATAGRAM_LEN,
        ) {
            let (segment, buffer) = ([&[kind], &rest[..]].concat(), &mut [0; MAX_DATAGRAM_LEN]);
            let bytes = Datagram::write(device, &segment, min_len, buffer).unwrap();
            let len = min_len.max(ADDRESS_LEN + segment.len());
            prop_assert_eq!(Datagram::parse(bytes), Some(Datagram { device, segment: &segment, len }));
        }

        #[test]
        fn a_profile_is_read_back(
            timeout_ms in 1..=Profile::MAX_TIMEOUT_MS,
            datagram_len in MIN_DATAGRAM_LEN as u8..=MAX_DATAGRAM_LEN as u8,
            (ports, has_own_format) in any::<(u8, bool)>(),
        ) {
            let profile = Profile { timeout_ms, datagram_len, ports, has_own_format };
            prop_assert_eq!(Profile::parse(&profile.to_bytes()), Some(profile));
        }
    }

    #[test]
    fn a_datagram_needs_a_devices_address_a_whole_header_and_a_bounded_length() {
        let up = |address: u16, length| [&address.to_be_bytes()[..], &[4; 200][..length]].concat();
        assert!(Datagram::parse(&up(7, 5)).is_some() && Datagram::parse(&up(7, 125)).is_some());
        for (address, length) in [(7, 0), (7, 4), (7, 126), (0, 20), (257, 20), (0xfeff, 20)] {
            assert_eq!(Datagram::parse(&up(address, length)), None, "{address}, {length}");
        }
        assert_eq!(Datagram::parse(&[PADDING; 30]), None);
    }

    #[test]
    fn a_profile_that_would_stall_or_flood_the_link_is_refused() {
        for bytes in [[0, 0, 0, 0, 50, 0, 0], [1, 0, 0, 0, 50, 0, 0], [0, 0, 0, 1, 49, 0, 0]] {
            assert_eq!(Profile::parse(&bytes), None, "{bytes:?}");
        }
    }
}
