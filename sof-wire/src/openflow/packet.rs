//! Packets on their way to and from the controller.

use super::{Action, MatchFields, Port, TableId};
use crate::codec::{Checker, Emit, Layout, View, Writer};
use crate::{List, Part};

number! {
    /// A packet that the switch keeps while the controller decides.
    pub struct BufferId(u32) {
        /// No packet is kept.
        NONE = 0xffff_ffff,
    }
}

record! {
    /// A packet for the controller.
    pub struct PacketIn<'a> {
        /// Where the switch keeps the whole packet.
        pub buffer: BufferId,
        /// The whole packet's length.
        pub total_len: u16,
        /// Why it was sent.
        pub reason: PacketInReason,
        /// The table that sent it.
        pub table: TableId,
        /// The cookie of the flow that sent it, or all ones.
        pub cookie: u64,
        /// What the packet's bytes do not tell, such as the port that it came in on.
        pub match_fields: MatchFields<'a> [pad 2],
        /// The Ethernet frame, or its start.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}

number! {
    /// Why a [`PacketIn`] was sent.
    pub struct PacketInReason(u8) {
        /// A table-miss flow sent it.
        NO_MATCH = 0,
        /// Another flow, a group or a packet-out sent it.
        ACTION = 1,
        /// Its time to live ran out.
        INVALID_TTL = 2,
    }
}

value! {
    /// A packet from the controller.
    pub struct PacketOut<'a> {
        /// A packet that the switch kept, to use in place of `data`.
        pub buffer: BufferId,
        /// The port that it counts as coming from.
        pub in_port: Port,
        /// What to do with it.
        pub actions: List<'a, Action<'a>>,
        /// The Ethernet frame.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}

impl<'a> PacketOut<'a> {
    /// Applies `actions` to a frame that comes from the controller itself.
    pub fn new(actions: impl Into<List<'a, Action<'a>>>, data: &'a [u8]) -> Self {
        Self { buffer: BufferId::NONE, in_port: Port::CONTROLLER, actions: actions.into(), data }
    }
}

// The only list in OpenFlow whose length stands apart from it.
impl<'a> Layout<'a> for PacketOut<'a> {
    #[inline]
    fn check(bytes: &'a [u8], checker: &mut Checker<'a>) -> Option<&'a [u8]> {
        let rest = checker.skip(bytes, 16)?;
        let actions_len = View::new(bytes.get(8..)?).get::<u16>().into();
        let data = checker.skip(rest, actions_len)?;
        let actions = rest.get(..actions_len)?;
        checker.within(Part::Action, actions, |checker| checker.list(actions, Action::check))?;
        <&[u8]>::check(data, checker)
    }

    #[inline]
    fn view(view: &mut View<'a>) -> Self {
        let (buffer, in_port, actions_len) = (view.get(), view.get(), view.get::<u16>());
        view.skip(6);
        let actions = List::from_encoded(view.bytes(actions_len.into()));
        Self { buffer, in_port, actions, data: view.get() }
    }
}

impl Emit for PacketOut<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        self.buffer.emit(writer);
        self.in_port.emit(writer);
        let length_at = writer.position();
        writer.zeros(8);
        self.actions.emit(writer);
        writer.patch_length(length_at, length_at + 8);
        writer.put(self.data);
    }
}
