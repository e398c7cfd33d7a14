//! A captured frame, and its conversion from the capture's link type to Ethernet or IEEE 802.15.4.

use std::borrow::Cow;
use std::time::Duration;

use sof_wire::DecodeError;
use sof_wire::ieee802154::{self, Multipurpose, Trailer};

use super::fcs::FcsGuess;
use super::link::{Link, LinkType};
use super::sniffers::Psdu;

/// One frame of a [`Capture`](super::Capture).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The frame's number in the file, counted from 1 as in Wireshark.
    pub number: u64,
    /// The capture time, since the Unix epoch. A later frame may have an earlier time.
    pub time: Duration,
    /// The kind of link-layer header that `data` starts with.
    pub link_type: LinkType,
    /// The frame's length on the wire, in bytes. It exceeds `data.len()` if the capture truncated
    /// the frame.
    pub original_len: usize,
    /// The bytes captured.
    pub data: Vec<u8>,
    /// The interface that captured the frame, numbered through all sections of the file.
    pub(super) interface: u64,
    /// What ends a radio frame, if that is not what the capture's headers declare.
    pub(crate) trailer: Option<Trailer>,
    pub(super) guess: Option<FcsGuess>,
}

impl Frame {
    /// A frame that is not from a capture, and so has no time and lacks no bytes.
    pub(crate) const fn whole(number: u64, link_type: LinkType, data: Vec<u8>) -> Self {
        let (time, original_len) = (Duration::ZERO, data.len());
        Self {
            number,
            time,
            link_type,
            original_len,
            data,
            interface: 0,
            trailer: None,
            guess: None,
        }
    }

    /// Whether the capture truncated the frame. A radio frame that lacks only its FCS does not
    /// count as truncated.
    pub fn is_truncated(&self) -> bool {
        let Some(Psdu { missing, declared, .. }) = self.psdu() else { return self.missing() > 0 };
        // Some sniffers mark an absent FCS by counting it as not captured.
        missing > self.trailer.unwrap_or(declared).size() && missing != declared.size()
    }

    /// The frame as Ethernet, or `None` if it cannot be converted, as with a radio frame.
    ///
    /// Linux cooked, loopback and raw IP frames get a synthetic Ethernet header with their
    /// EtherType, and with zeros for the addresses that the capture lacks.
    pub fn ethernet(&self) -> Option<Cow<'_, [u8]>> {
        const NO_ADDRESS: &[u8; 6] = &[0; 6];
        match self.link()? {
            Link::Ethernet(frame) => Some(Cow::Borrowed(frame)),
            Link::Network { source, ether_type, packet } => {
                let source = source.unwrap_or(NO_ADDRESS);
                Some([NO_ADDRESS, source, &ether_type.0.to_be_bytes()[..], packet].concat().into())
            }
            Link::Radio(_) => None,
        }
    }

    /// Parses the IEEE 802.15.4 frame that this frame is or carries, as in a ZEP datagram. `None`
    /// if there is none. Its FCS is checked if the capture has it.
    pub fn radio(&self) -> Option<Result<ieee802154::Frame<'_>, DecodeError>> {
        Some(self.radio_bytes()?.and_then(ieee802154::Frame::parse))
    }

    /// Parses a multipurpose IEEE 802.15.4 frame, which [`radio`](Self::radio) refuses. `None` if
    /// there is none, or if its FCS is wrong.
    pub fn multipurpose(&self) -> Option<Result<Multipurpose<'_>, DecodeError>> {
        Multipurpose::parse(self.radio_bytes()?.ok()?)
    }

    /// What the capture's radio frames were found to end with, on the first frame that is read
    /// accordingly. A user should be told, since it is only a guess.
    pub const fn fcs_guess(&self) -> Option<FcsGuess> {
        self.guess
    }

    /// Whether the frame is or carries an IEEE 802.15.4 frame, damaged or not.
    pub(crate) fn is_radio(&self) -> bool {
        self.psdu().is_some()
    }

    /// The radio frame without its trailer.
    fn radio_bytes(&self) -> Option<Result<&[u8], DecodeError>> {
        let Psdu { bytes, missing, declared } = self.psdu()?;
        let trailer = self.trailer.unwrap_or(declared);
        let end =
            bytes.len().saturating_add(missing).saturating_sub(trailer.size()).min(bytes.len());
        Some(if missing == 0 { trailer.strip(bytes) } else { Ok(&bytes[..end]) })
    }

    pub(super) fn psdu(&self) -> Option<Psdu<'_>> {
        Psdu::within(self.link()?, self.missing())
    }

    pub(super) fn link(&self) -> Option<Link<'_>> {
        Link::of(self.link_type, &self.data, self.missing())
    }

    const fn missing(&self) -> usize {
        self.original_len.saturating_sub(self.data.len())
    }
}

#[cfg(test)]
mod tests {
    use sof_wire::ieee802154::FCS_LEN;

    use super::*;

    fn frame(link_type: LinkType, parts: &[&[u8]]) -> Frame {
        Frame::whole(1, link_type, parts.concat())
    }

    #[test]
    fn links_without_an_ethernet_header_gain_one() {
        const SENDER: [u8; 6] = [2, 0, 0, 0, 0, 9];
        const IPV6: &[u8] = &[0x60, 1, 2, 3];
        let links: [(_, &[&[u8]], _); 4] = [
            (LinkType(113), &[&[0, 0, 0, 1, 0, 6], &SENDER, &[0, 0, 0x86, 0xdd], IPV6], SENDER),
            (LinkType(276), &[&[0x86, 0xdd], &[0; 9], &[6], &SENDER, &[0; 2], IPV6], SENDER),
            (LinkType(0), &[&[30, 0, 0, 0], IPV6], [0; 6]),
            (LinkType(101), &[IPV6], [0; 6]),
        ];
        for (link_type, parts, source) in links {
            let expected = [&[0; 6][..], &source, &[0x86, 0xdd], IPV6].concat();
            assert_eq!(frame(link_type, parts).ethernet().unwrap(), expected, "{link_type:?}");
            assert_eq!(frame(link_type, &[&[0]]).ethernet(), None);
        }
    }

    #[test]
    fn a_radio_frame_is_the_same_behind_every_link_type() {
        let sent = ieee802154::Frame::data(1, 2, 3, b"reading");
        let mut buffer = [0; ieee802154::MAX_LEN];
        let with_fcs = sent.encode_with_fcs(&mut buffer).unwrap();
        let without = &with_fcs[..with_fcs.len() - FCS_LEN];
        let channel_then_fcs_type = [0, 0, 20, 0, 3, 0, 3, 0, 11, 0, 0, 0, 0, 0, 1, 0, 1, 0, 0, 0];
        for captured in [
            frame(LinkType(195), &[with_fcs]),
            Frame { original_len: with_fcs.len(), ..frame(LinkType(195), &[without]) },
            frame(LinkType(230), &[without]),
            frame(LinkType(283), &[&channel_then_fcs_type, with_fcs]),
            frame(LinkType(283), &[&[0, 0, 4, 0], without]),
        ] {
            assert_eq!(captured.radio(), Some(Ok(sent)), "{captured:?}");
            assert_eq!(captured.ethernet(), None);
        }
        assert!(frame(LinkType(195), &[without, &[0, 0]]).radio().unwrap().is_err());
        assert!(frame(LinkType(283), &[&[0, 0, 99, 0], with_fcs]).radio().unwrap().is_err());
    }
}
