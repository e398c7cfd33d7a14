//! The device: a switch whose channel to the gateway crosses any link that carries datagrams.

use core::ffi::{c_char, c_void};
use core::time::Duration;

use sof_radio::Port;
use sof_radio::device::{self, Application, Config, ConfigError, Device};

use crate::capacity::{BUFFER, MESSAGE, NodeAgent, SOF_DEVICE_WORDS};
use crate::common::{
    delivery, instant, millis, quench_timeout, sof_acceptor, sof_delivery, sof_packet_counts,
    sof_port_sender, sof_port_test, sof_time,
};
use crate::flow;
use crate::format::sof_format;
use crate::pointers::{Growing, bytes, growing_input, growing_output, output};
use crate::result::{
    Result, SOF_ERR_ADDRESS, SOF_ERR_DATAGRAM_LEN, SOF_ERR_TIMEOUT, SOF_ERR_UNSUPPORTED, code,
    of_payload, require, sof_result,
};
use crate::security::{self, sof_security};
use crate::storage::{Handle, Storage, call};

/// The most bytes in a device's datagram.
pub const SOF_MAX_DATAGRAM_LEN: usize = 127;

const _: () = assert!(SOF_MAX_DATAGRAM_LEN == device::MAX_DATAGRAM_LEN);

/// A datagram reaches the device only just after it has sent one, as in LoRaWAN's class A.
pub const SOF_DEVICE_SLEEPS: u32 = 1;

/// A switch whose reliable, encrypted channel to `sof gateway` crosses a link of yours, such as UDP
/// or LoRa. That link may lose, repeat and reorder datagrams.
#[derive(Debug)]
#[repr(C)]
pub struct sof_device {
    opaque: [u64; SOF_DEVICE_WORDS],
}

impl Storage for sof_device {
    type State = Device<NodeAgent, BUFFER, MESSAGE>;
    type Callbacks = Callbacks;
    const KIND: usize = 0x50fd_e71d;
}

/// The settings of a `sof_device`. It needs `size`, `address`, `security`, `key`, `epoch` and
/// `timeout_ms`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_device_config {
    /// The size of this struct.
    pub size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// A number that is new at each start, such as a count in flash, of which 48 bits are used.
    /// Using one twice with the same key breaks the encryption.
    pub epoch: u64,
    /// How the channel is protected.
    pub security: *const sof_security,
    /// `SOF_KEY_LEN` bytes, or null with `sof_unprotected`.
    pub key: *const u8,
    /// The format of packets; by default `sof_format_attributes`, in which a packet is one reading.
    pub format: *const sof_format,
    /// Sends a packet to `SOF_PORT_LOCAL`, `SOF_PORT_FLOOD` or one of the device's own ports. By
    /// default such packets are dropped.
    pub send_packet: sof_port_sender,
    /// Gets each of the gateway's commands, at most once. By default all are refused.
    pub receive_command: sof_acceptor,
    /// Whether a fast-failover group may use one of the device's own ports. By default it may.
    pub is_live: sof_port_test,
    /// How long both ends wait before they first send again. Make it longer than a round trip.
    pub timeout_ms: u32,
    /// How long an unanswered packet-in holds back others for its destination; by default 8
    /// timeouts, and at least 10,000.
    pub quench_ms: u32,
    /// Any `SOF_DEVICE_` flags.
    pub flags: u32,
    /// The datapath id, which no mote or other device of the gateway may have.
    pub address: u16,
    /// The most bytes that the link carries at a time, from 50; by default `SOF_MAX_DATAGRAM_LEN`.
    pub datagram_len: u16,
    /// The longest time between the device's reports; by default 100 timeouts, and at least 25.
    pub keepalive_s: u16,
    /// How many ports of its own the device has, which are numbered from 1.
    pub ports: u8,
}

// SAFETY: It is `repr(C)`, starts with its size, and has only integers and nullable pointers.
unsafe impl Growing for sof_device_config {}

impl sof_device_config {
    /// # Safety
    ///
    /// `security`, `key` and `format` must be null or valid.
    unsafe fn read(&self) -> Result<Config> {
        // SAFETY: The caller has the same obligation.
        let ((security, epoch), format) = unsafe {
            (security::read(self.security, self.key, self.epoch)?, sof_format::read(self.format)?)
        };
        require(self.flags & !SOF_DEVICE_SLEEPS == 0, SOF_ERR_UNSUPPORTED)?;
        let length = match self.datagram_len {
            0 => SOF_MAX_DATAGRAM_LEN,
            given => given.into(),
        };
        let timeout = millis(self.timeout_ms).unwrap_or_default();
        let mut config =
            Config::new(self.address, security, epoch, length, timeout).map_err(refusal)?;
        config.format = sof_format::of_device(format)?;
        config.ports = self.ports;
        config.is_always_listening = self.flags & SOF_DEVICE_SLEEPS == 0;
        config.quench_timeout = quench_timeout(self.quench_ms).unwrap_or(config.quench_timeout);
        if self.keepalive_s != 0 {
            config.keepalive = Duration::from_secs(self.keepalive_s.into());
        }
        Ok(config)
    }
}

const fn refusal(error: ConfigError) -> sof_result {
    match error {
        ConfigError::Address(_) => SOF_ERR_ADDRESS,
        ConfigError::DatagramLen => SOF_ERR_DATAGRAM_LEN,
        _ => SOF_ERR_TIMEOUT,
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Callbacks {
    context: *mut c_void,
    send_packet: sof_port_sender,
    receive_command: sof_acceptor,
    is_live: sof_port_test,
}

impl Application for Callbacks {
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
        // SAFETY: C gave this function and its context together, and the bytes outlive the call.
        self.send_packet.is_some_and(|send| unsafe {
            send(self.context, port.0, packet.as_ptr(), packet.len())
        })
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        // SAFETY: C gave this function and its context together, and the bytes outlive the call.
        self.receive_command
            .is_some_and(|accept| unsafe { accept(self.context, command.as_ptr(), command.len()) })
    }

    fn is_live(&self, port: Port) -> bool {
        // SAFETY: C gave this function and its context together.
        self.is_live.is_none_or(|ask| unsafe { ask(self.context, port.0) })
    }
}

/// What a device must do next: send `bytes` and poll again if `length` is not 0, and otherwise wait.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_datagram {
    /// When to poll again at the latest. It may have passed.
    pub deadline: sof_time,
    /// How many of `bytes` to send.
    pub length: usize,
    /// The datagram for the gateway.
    pub bytes: [u8; SOF_MAX_DATAGRAM_LEN],
}

/// The state of a `sof_device`. Its counts wrap.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_device_status {
    /// What the flow table has done.
    pub packets: sof_packet_counts,
    /// Datagrams that were malformed, forged, repeated or for another device.
    pub refused: u32,
    /// Packets for the gateway that found the channel full.
    pub queue_full: u32,
    /// Packets without a session, to or from an unknown port, or that `send_packet` dropped.
    pub undelivered: u32,
    /// Packets that were too long, or that a flow had changed so that no port can carry them.
    pub unfit: u32,
    /// Whether there is a session. An idle device notices its end only at the next report.
    pub is_connected: bool,
}

/// Starts a device, which asks for a session at its first poll. Until it has flows, it drops every
/// packet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_init(
    device: *mut sof_device,
    size: usize,
    now: sof_time,
    config: *const sof_device_config,
) -> sof_result {
    code(|| {
        // SAFETY: The header requires valid pointers.
        let (device, given, config) = unsafe {
            let (device, given) = (Handle::new(device)?, growing_input(config)?);
            (device, given, given.read()?)
        };
        let sof_device_config { context, send_packet, receive_command, is_live, .. } = given;
        let callbacks = Callbacks { context, send_packet, receive_command, is_live };
        device.init(size, callbacks, || Device::new(instant(now), config))
    })
}

/// Does the work that is due, and fills `datagram`, which has `size` bytes. Call it after every
/// other call that is given the time. A link that may not send yet can put the call off.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_poll(
    device: *mut sof_device,
    now: sof_time,
    datagram: *mut sof_datagram,
    size: usize,
) -> sof_result {
    const NONE: sof_datagram =
        sof_datagram { deadline: 0, length: 0, bytes: [0; SOF_MAX_DATAGRAM_LEN] };

    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            let next = growing_output(datagram, size)?.write(NONE);
            match device.poll_datagram(instant(now), &mut next.bytes, callbacks) {
                Some(bytes) => (next.length, next.deadline) = (bytes.len(), now),
                None => next.deadline = device.poll_timeout().as_micros(),
            }
            Ok(())
        })
    }
}

/// Takes a datagram from the link. A bad one is counted as `refused`, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_handle_datagram(
    device: *mut sof_device,
    now: sof_time,
    datagram: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            device.handle_datagram(instant(now), bytes(datagram, length)?, callbacks);
            Ok(())
        })
    }
}

/// Sends the firmware's own packet, of up to 116 bytes, through the flow table. After
/// `SOF_ERR_NO_ROOM` no flow has seen it, so try again later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_send_packet(
    device: *mut sof_device,
    now: sof_time,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            device.send_packet(instant(now), bytes(packet, length)?, callbacks).map_err(of_payload)
        })
    }
}

/// Takes a packet that came in on one of the device's own ports. A drop is counted, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_handle_packet(
    device: *mut sof_device,
    now: sof_time,
    port: u32,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            device.handle_packet(instant(now), Port(port), bytes(packet, length)?, callbacks);
            Ok(())
        })
    }
}

/// Sends the gateway a reading that needs no flow. Keep the reading until
/// `sof_device_poll_delivery` confirms it. One is under way at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_send_reading(
    device: *mut sof_device,
    now: sof_time,
    reading: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, _| {
            device.send_reading(instant(now), bytes(reading, length)?).map_err(of_payload)
        })
    }
}

/// Sets `outcome` to what became of the last reading. Each outcome is given once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_poll_delivery(
    device: *mut sof_device,
    now: sof_time,
    outcome: *mut sof_delivery,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, _| {
            output(outcome)?.write(delivery(device.poll_delivery(instant(now))));
            Ok(())
        })
    }
}

/// Adds a flow that outputs to `port` the packets for the address `destination`, or with
/// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_add_route(
    device: *mut sof_device,
    now: sof_time,
    destination: u32,
    port: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            let flow = flow::route(destination, port)?;
            device.add_flow(instant(now), &flow, callbacks).map_err(flow::refusal)
        })
    }
}

/// Adds a flow without a controller, from text such as `"priority=0,actions=normal"`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_add_flow(
    device: *mut sof_device,
    now: sof_time,
    text: *const c_char,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, callbacks| {
            device.add_flow(instant(now), &flow::read(text)?, callbacks).map_err(flow::refusal)
        })
    }
}

/// Sets the energy that the device reports. Until then it reports mains power.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_set_energy(
    device: *mut sof_device,
    millijoules: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, _| {
            device.set_energy(millijoules);
            Ok(())
        })
    }
}

/// Fills `status`, which has `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_device_get_status(
    device: *mut sof_device,
    status: *mut sof_device_status,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(device, |device, _| {
            let losses = device.losses();
            growing_output(status, size)?.write(sof_device_status {
                packets: device.agent().counts().into(),
                refused: losses.refused,
                queue_full: losses.queue_full,
                undelivered: losses.undelivered,
                unfit: losses.unfit,
                is_connected: device.is_connected(),
            });
            Ok(())
        })
    }
}
