//! The events that a network reports to its observer.

use sof_radio::Delivery;
use sof_table::Instant;

use super::traffic::ReadingId;
use crate::cause::Cause;
use crate::scenario::consumers::ConsumerSet;

/// Something that has happened in a [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A radio starts to transmit a frame.
    Frame {
        /// The address of the sending mote.
        sender: u16,
        /// An IEEE 802.15.4 frame, without its FCS.
        frame: &'a [u8],
    },
    /// A mote has made a reading.
    Reading {
        /// The mote's address.
        mote: u16,
        /// The reading's sequence number at that mote, which wraps around.
        sequence: u16,
        /// The address that the reading is for. The controller's address stands for any sink, and
        /// [`CONSUMERS`](sof_radio::CONSUMERS) for whoever has asked for the reading.
        destination: u16,
    },
    /// A flow has given a packet to a mote's application.
    Arrival {
        /// The mote's address.
        mote: u16,
        /// The packet, with its forwarding header.
        packet: &'a [u8],
    },
    /// A mote's battery has run out.
    Death {
        /// The mote's address.
        mote: u16,
    },
    /// A mote has learnt the outcome of an attempt to send a reading that the gateway must confirm
    /// (`confirmed` in the scenario). It repeats the reading unless the outcome is
    /// [`Delivery::Confirmed`].
    Delivery {
        /// The mote's address.
        mote: u16,
        /// The sequence number from the [`Event::Reading`], which is also in bytes 3 and 4 of the
        /// payload. It is not the number that the control channel gives the reading.
        sequence: u16,
        /// The outcome.
        delivery: Delivery,
    },
    /// A mote has lost a reading that it was keeping until the gateway confirmed it. If the reading
    /// was being sent, it may have arrived nonetheless.
    ReadingLost {
        /// The mote's address.
        mote: u16,
        /// The sequence number from the [`Event::Reading`].
        sequence: u16,
        /// Why the reading was lost.
        cause: LossCause,
    },
    /// A mote's application has received a command from the controller, over its control channel.
    Command {
        /// The mote's address.
        mote: u16,
        /// The command's payload.
        command: &'a [u8],
        /// The application's answer. It accepts every command but an empty one.
        is_accepted: bool,
    },
}

/// Why a mote has [lost a reading](Event::ReadingLost).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LossCause {
    /// The mote's queue of readings that await the gateway's confirmation was full, and a newer
    /// reading took the place.
    QueueFull,
    /// The mote was stopped or restarted, or its battery ran out.
    PowerOff,
}

/// What a network reports to. A closure gets only the events.
pub trait Observer {
    fn report(&mut self, now: Instant, event: Event<'_>);

    /// A mote has made the reading that the next [`Event::Reading`] reports. `askers` are those who
    /// want it, if it is for consumers.
    fn note_made(&mut self, _: Instant, _: ReadingId, _askers: Option<ConsumerSet>) {}

    /// A mote has lost its copy of a reading. Other copies may remain.
    fn note_drop(&mut self, _: ReadingId, _: Cause) {}

    /// A packet-out has brought a reading from the controller back to a mote.
    fn note_packet_out(&mut self, _: ReadingId) {}
}

impl<F: FnMut(Instant, Event<'_>)> Observer for F {
    fn report(&mut self, now: Instant, event: Event<'_>) {
        self(now, event);
    }
}
