//! The bodies of the functions that motes and leaves share.
//!
//! C has a family of functions for each role, so that a leaf links no routing. Every function here
//! has the safety contract of those: its pointers must be null or valid.

use core::ffi::c_void;
use core::marker::PhantomData;

use sof_radio::driver::Firmware;
use sof_radio::{Application, Flow, Instant, JoinStatus, MAX_FRAME_LEN, Mote, Role, Step};

use super::config::{
    Callbacks, SOF_JOIN_DONE, SOF_JOIN_NO_ANSWER, SOF_JOIN_NO_NEIGHBOUR, SOF_JOIN_NO_ROUTE,
    SOF_JOIN_OTHER_PAN, sof_mote_config, sof_mote_status,
};
use super::radio::{self, Driver, sof_radio_config, sof_sent};
use super::{sof_step, sof_work};
use crate::capacity::{BUFFER, MESSAGE, MoteAgent};
use crate::common::{delivery, instant, sof_delivery, sof_time};
use crate::flow;
use crate::format::sof_format;
use crate::pointers::{bytes, growing_input, growing_output, output};
use crate::result::{
    Result, SOF_ERR_INVALID, SOF_ERR_NULL, SOF_ERR_TOO_LONG, code, of_payload, require, sof_result,
};
use crate::storage::{Handle, Storage, call};

/// A mote with `N` neighbours and the role `R`.
pub(super) type Node<const N: usize, R> = Mote<MoteAgent, N, BUFFER, MESSAGE, R>;

/// The functions for the storage `S`, which holds a [`Node`].
pub(super) struct Calls<S>(PhantomData<S>);

impl<S, const N: usize, R> Calls<S>
where
    S: Storage<State = Node<N, R>, Callbacks = Callbacks>,
    R: Role<N, BUFFER>,
{
    pub unsafe fn init(
        mote: *mut S,
        size: usize,
        now: sof_time,
        config: *const sof_mote_config,
        can_be_sink: bool,
    ) -> sof_result {
        code(|| {
            // SAFETY: The pointers are valid, and so are those in the configuration.
            let (mote, given, config, format) = unsafe {
                let (mote, given) = (Handle::new(mote)?, growing_input(config)?);
                (mote, given, given.read()?, sof_format::read(given.format)?)
            };
            require(can_be_sink || !config.is_sink, SOF_ERR_INVALID)?;
            let format = sof_format::of_mote(format)?;
            mote.init(size, given.callbacks(), || {
                #[cfg(feature = "any-format")]
                return Mote::with_format(instant(now), config, format);
                #[cfg(not(feature = "any-format"))]
                {
                    _ = format;
                    Mote::new(instant(now), config)
                }
            })
        })
    }

    /// Like [`call`], for the functions that stand in for the library's loop. Within that loop they
    /// would take its frames from it, so `work` may not call them.
    unsafe fn drive(
        mote: *mut S,
        body: impl FnOnce(&mut Node<N, R>, &mut Callbacks) -> Result,
    ) -> sof_result {
        code(|| {
            // SAFETY: The pointer is valid.
            let mote = unsafe { Handle::new(mote) }?;
            mote.require_unused()?;
            mote.enter(body)
        })
    }

    pub unsafe fn run(mote: *mut S, radio: *const sof_radio_config, work: sof_work) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            Self::drive(mote, |node, &mut callbacks| {
                let driver = &mut Driver::new(growing_input(radio)?)?;
                let (work, context) = (work.ok_or(SOF_ERR_NULL)?, driver.context());
                let firmware = &mut Worker { mote: Handle::new(mote)?, callbacks, work, context };
                let settings = driver.settings();
                let Err(error) = node.run(driver, settings, firmware);
                Err(radio::refusal(error))
            })
        }
    }

    pub unsafe fn poll(
        mote: *mut S,
        now: sof_time,
        step: *mut sof_step,
        size: usize,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            Self::drive(mote, |node, callbacks| {
                let step = growing_output(step, size)?.write(sof_step::ZERO);
                match node.poll(instant(now), &mut step.frame, callbacks) {
                    Step::Transmit(transmission) => {
                        step.length = transmission.frame.len();
                        step.carrier_sense_us = transmission.carrier_sense;
                        step.wants_ack = transmission.wants_ack;
                        step.deadline = now;
                    }
                    Step::Wait(until) => step.deadline = until.as_micros(),
                }
                Ok(())
            })
        }
    }

    pub unsafe fn get_listening(
        mote: *mut S,
        now: sof_time,
        from: *mut sof_time,
        until: *mut sof_time,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, _| {
                let (from, until) = (output(from)?, output(until)?);
                let listening = node.listening(instant(now));
                from.write(listening.start.as_micros());
                until.write(listening.end.as_micros());
                Ok(())
            })
        }
    }

    pub unsafe fn handle_sent(mote: *mut S, now: sof_time, sent: sof_sent) -> sof_result {
        // SAFETY: The pointer is valid.
        unsafe {
            Self::drive(mote, |node, _| {
                node.handle_sent(instant(now), radio::sent(sent).ok_or(SOF_ERR_INVALID)?);
                Ok(())
            })
        }
    }

    pub unsafe fn handle_frame(
        mote: *mut S,
        now: sof_time,
        frame: *const u8,
        length: usize,
        rssi_dbm: i8,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            Self::drive(mote, |node, callbacks| {
                require(length <= MAX_FRAME_LEN, SOF_ERR_TOO_LONG)?;
                node.handle_frame(instant(now), bytes(frame, length)?, rssi_dbm, callbacks);
                Ok(())
            })
        }
    }

    pub unsafe fn send_reading(
        mote: *mut S,
        now: sof_time,
        reading: *const u8,
        length: usize,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, _| {
                node.send_reading(instant(now), bytes(reading, length)?).map_err(of_payload)
            })
        }
    }

    pub unsafe fn poll_delivery(
        mote: *mut S,
        now: sof_time,
        outcome: *mut sof_delivery,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, _| {
                output(outcome)?.write(delivery(node.poll_delivery(instant(now))));
                Ok(())
            })
        }
    }

    pub unsafe fn send_payload(
        mote: *mut S,
        now: sof_time,
        destination: u16,
        payload: *const u8,
        length: usize,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, callbacks| {
                let payload = bytes(payload, length)?;
                node.send_payload(instant(now), destination, payload, callbacks).map_err(of_payload)
            })
        }
    }

    pub unsafe fn send_packet(
        mote: *mut S,
        now: sof_time,
        packet: *const u8,
        length: usize,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, callbacks| {
                node.send_packet(instant(now), bytes(packet, length)?, callbacks)
                    .map_err(of_payload)
            })
        }
    }

    pub unsafe fn send_record(
        mote: *mut S,
        now: sof_time,
        destination: u16,
        values: [u16; 2],
    ) -> sof_result {
        // SAFETY: The pointer is valid.
        unsafe {
            call(mote, |node, callbacks| {
                node.handle_reading(instant(now), destination, values, callbacks);
                Ok(())
            })
        }
    }

    pub unsafe fn add_flow(
        mote: *mut S,
        now: sof_time,
        flow: impl FnOnce() -> Result<Flow>,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, callbacks| {
                node.add_flow(instant(now), &flow()?, callbacks).map_err(flow::refusal)
            })
        }
    }

    pub unsafe fn set_energy(mote: *mut S, millijoules: u32) -> sof_result {
        // SAFETY: The pointer is valid.
        unsafe {
            call(mote, |node, _| {
                node.set_energy(millijoules);
                Ok(())
            })
        }
    }

    pub unsafe fn get_status(
        mote: *mut S,
        status: *mut sof_mote_status,
        size: usize,
    ) -> sof_result {
        // SAFETY: The pointers are valid.
        unsafe {
            call(mote, |node, _| {
                growing_output(status, size)?.write(Self::status(node));
                Ok(())
            })
        }
    }

    fn status(node: &Node<N, R>) -> sof_mote_status {
        let (join, other_pan) = match node.join_status() {
            JoinStatus::Joined => (SOF_JOIN_DONE, 0),
            JoinStatus::NoNeighbour => (SOF_JOIN_NO_NEIGHBOUR, 0),
            JoinStatus::OtherPan(pan) => (SOF_JOIN_OTHER_PAN, pan),
            JoinStatus::NoRoute => (SOF_JOIN_NO_ROUTE, 0),
            _ => (SOF_JOIN_NO_ANSWER, 0),
        };
        let losses = node.losses();
        sof_mote_status {
            join,
            parent: node.parent().unwrap_or(0),
            other_pan,
            packets: node.agent().counts().into(),
            refused: losses.refused,
            queue_full: losses.queue_full,
            undelivered: losses.undelivered,
            looped: losses.looped,
            floods: losses.floods,
            unfit: losses.unfit,
        }
    }
}

/// The firmware's side of the library's loop, for the mote in `mote`.
struct Worker<S: Storage> {
    mote: Handle<S>,
    callbacks: Callbacks,
    work: unsafe extern "C" fn(*mut c_void, sof_time) -> sof_time,
    context: *mut c_void,
}

impl<S: Storage> Application for Worker<S> {
    fn receive(&mut self, packet: &[u8]) {
        self.callbacks.receive(packet);
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        self.callbacks.receive_command(command)
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.callbacks.send_to_controller(packet);
    }
}

impl<S: Storage> Firmware<S::State> for Worker<S> {
    fn work(&mut self, node: &mut S::State, now: Instant) -> Instant {
        // SAFETY: The loop passes the mote on which `run` started it, which is that of `self.mote`.
        // C gave `work` and its context together.
        instant(unsafe { self.mote.lend(node, || (self.work)(self.context, now.as_micros())) })
    }
}
