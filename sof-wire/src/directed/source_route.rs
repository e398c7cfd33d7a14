//! Paths that the controller chooses.

use crate::codec::{Emit, Parse, Reader, Writer, addresses};
use crate::{DecodeError, List};

value! {
    /// The relays between a packet's source and destination, and the body that they carry.
    ///
    /// It has no cursor: each relay finds itself in the list. So no relay changes it, and the
    /// source can authenticate all of it.
    pub struct SourceRoute<'a> {
        /// The relays, from the source on. None may appear twice.
        pub relays: List<'a, u16>,
        /// The protocol number of the payload.
        pub protocol: u8,
        /// What the destination reads.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub payload: &'a [u8],
    }
}

impl SourceRoute<'_> {
    /// The neighbour to which `relay` passes a packet for `destination`, if it is on the route.
    ///
    /// ```
    /// use sof_wire::List;
    /// use sof_wire::directed::SourceRoute;
    ///
    /// let route = SourceRoute { relays: List::new(&[2, 5]), protocol: 99, payload: b"" };
    /// assert_eq!(route.next_hop(2, 9), Some(5));
    /// assert_eq!(route.next_hop(5, 9), Some(9));
    /// assert_eq!(route.next_hop(4, 9), None);
    /// ```
    pub fn next_hop(&self, relay: u16, destination: u16) -> Option<u16> {
        let mut relays = self.relays.iter();
        relays.any(|listed| listed == relay).then(|| relays.next().unwrap_or(destination))
    }
}

impl<'a> Parse<'a> for SourceRoute<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let relays = addresses::read(reader, "relay count")?;
        Ok(Self { relays, protocol: reader.read()?, payload: reader.read()? })
    }
}

impl Emit for SourceRoute<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        addresses::emit(self.relays, writer);
        self.protocol.emit(writer);
        writer.put(self.payload);
    }
}
