//! The time to live of IP and MPLS.

use sof_wire::openflow::Field;

use super::field::IPV4_CHECKSUM_AT;
use super::{Fault, checksum, parse};

/// A header with a time to live, by where it starts.
#[derive(Clone, Copy)]
pub enum Place {
    Ipv4(usize),
    Ipv6(usize),
    Mpls(usize),
}

impl Place {
    const fn at(self) -> usize {
        match self {
            Self::Ipv4(start) => start + 8,
            Self::Ipv6(start) => start + 7,
            Self::Mpls(start) => start + 3,
        }
    }

    pub fn read(self, frame: &[u8]) -> Option<u8> {
        frame.get(self.at()).copied()
    }

    pub fn write(self, frame: &mut [u8], ttl: u8) -> Option<()> {
        let old = core::mem::replace(frame.get_mut(self.at())?, ttl);
        if let Self::Ipv4(start) = self {
            checksum::adjust(
                frame,
                start + IPV4_CHECKSUM_AT,
                u32::from(old) << 8,
                u32::from(ttl) << 8,
            )?;
        }
        Some(())
    }

    /// The IP header at `start`. Behind MPLS, only its version tells that it is one.
    fn ip_at(frame: &[u8], start: usize) -> Option<Self> {
        let header = frame.get(start..)?;
        match header.first()? >> 4 {
            4 if header.len() >= 20 => Some(Self::Ipv4(start)),
            6 if header.len() >= 40 => Some(Self::Ipv6(start)),
            _ => None,
        }
    }

    /// The header directly within this one.
    fn inner(self, frame: &[u8]) -> Option<Self> {
        const IP_IN_IP: [u8; 2] = [4, 41];

        let byte = |at| frame.get(at).copied();
        let (protocol, start) = match self {
            Self::Mpls(start) if byte(start + 2)? & 1 == 0 => return Some(Self::Mpls(start + 4)),
            Self::Mpls(start) => return Self::ip_at(frame, start + 4),
            Self::Ipv4(start) => {
                let is_first_fragment = byte(start + 6)? & 0x1f == 0 && byte(start + 7)? == 0;
                (
                    byte(start + 9).filter(|_| is_first_fragment)?,
                    start + usize::from(byte(start)? & 15) * 4,
                )
            }
            Self::Ipv6(start) => (byte(start + 6)?, start + 40),
        };
        Self::ip_at(frame, start).filter(|_| IP_IN_IP.contains(&protocol))
    }
}

pub fn of_ip(frame: &[u8]) -> Option<Place> {
    let packet = parse(frame)?;
    Place::ip_at(frame, packet.locate(Field::IpProto).and(packet.layers().network())?)
}

pub fn of_mpls(frame: &[u8]) -> Option<Place> {
    Some(Place::Mpls(parse(frame)?.locate(Field::MplsLabel)?.bytes().start))
}

pub fn outermost(frame: &[u8]) -> Option<Place> {
    of_mpls(frame).or_else(|| of_ip(frame))
}

pub fn outer_two(frame: &[u8]) -> Option<(Place, Place)> {
    let outer = outermost(frame)?;
    Some((outer, outer.inner(frame)?))
}

pub fn copy(frame: &mut [u8], from: Place, to: Place) -> Option<()> {
    to.write(frame, from.read(frame)?)
}

pub fn decrement(frame: &mut [u8], find: fn(&[u8]) -> Option<Place>) -> Result<(), Fault> {
    match find(frame).and_then(|place| Some((place, place.read(frame)?))) {
        Some((_, 0 | 1)) => return Err(Fault::InvalidTtl),
        Some((place, ttl)) => place.write(frame, ttl - 1),
        None => None,
    };
    Ok(())
}
