//! The complete agent, for firmware that has its own ports and a stream to a controller.

mod switch;

use core::ffi::{c_char, c_void};

use ::sof_agent::sof_wire::MacAddress;
use ::sof_agent::sof_wire::openflow::PortState;
use ::sof_agent::{Config, Port, PortSpec};

use crate::capacity::{SOF_AGENT_WORDS, SOF_FRAME};
use crate::common::{
    SOF_NEVER, millis, quench_timeout, sof_acceptor, sof_packet_counts, sof_port_sender,
    sof_port_test, sof_time,
};
use crate::flow;
use crate::format::sof_format;
use crate::pointers::{Growing, bytes, growing_input, growing_output, output, string};
use crate::result::{SOF_ERR_NULL, SOF_ERR_TOO_LONG, code, of_port, require, sof_result};
use crate::storage::{Handle, Storage, call};
use switch::Switch;

/// An OpenFlow 1.3 switch whose ports are yours, and which speaks to one stock controller over a
/// stream of yours, such as TCP.
#[derive(Debug)]
#[repr(C)]
pub struct sof_agent {
    opaque: [u64; SOF_AGENT_WORDS],
}

impl Storage for sof_agent {
    type State = Switch;
    type Callbacks = sof_agent_config;
    const KIND: usize = 0x50fa_6e47;
}

/// The settings of a `sof_agent`. It needs `size` and `send_packet`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_agent_config {
    /// The size of this struct.
    pub size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// The number by which the controller knows this switch.
    pub datapath_id: u64,
    /// The format of the switch's radio, if it has one. Each neighbour is then the port with its
    /// address (0xfeff for address 0). Neither those nor `SOF_PORT_LOCAL` need be added.
    pub radio: *const sof_format,
    /// Gets each packet that leaves the switch.
    pub send_packet: sof_port_sender,
    /// Queues one whole message for the controller. Returning `false` ends the connection.
    pub send_bytes: sof_acceptor,
    /// Whether `send_bytes` is short of room. Meanwhile the agent reads no request, pauses a long
    /// reply and sends no packet-in. By default it always has room.
    pub is_congested: Option<unsafe extern "C" fn(context: *mut c_void) -> bool>,
    /// Says that the agent has ended the connection, so close the stream.
    pub close: Option<unsafe extern "C" fn(context: *mut c_void)>,
    /// The port for a sensor packet that a flow outputs to `NORMAL`, or `SOF_PORT_NONE` to drop
    /// it. By default it is flooded, as other frames always are.
    pub route_normally:
        Option<unsafe extern "C" fn(context: *mut c_void, packet: *const u8, length: usize) -> u32>,
    /// Whether a fast-failover group may use the neighbour at `port`. By default none is live.
    pub is_live: sof_port_test,
    /// After this long without a message the agent sends an echo request, and after twice as long
    /// it ends the connection. By default it never does.
    pub keepalive_ms: u32,
    /// How long an unanswered packet-in holds back others for its destination; by default 1,000.
    pub quench_ms: u32,
}

// SAFETY: It is `repr(C)`, starts with its size, and has only integers and nullable pointers.
unsafe impl Growing for sof_agent_config {}

/// A port to add to a `sof_agent`. It needs `size`, `format` and `number`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_port_config {
    /// The size of this struct.
    pub size: usize,
    /// What the port's packets are.
    pub format: *const sof_format,
    /// The port's name, which is cut to 15 bytes.
    pub name: *const c_char,
    /// From 1, or `SOF_PORT_LOCAL`.
    pub number: u32,
    /// The port's Ethernet address.
    pub address: [u8; 6],
}

// SAFETY: It is `repr(C)`, starts with its size, and has only integers and nullable pointers.
unsafe impl Growing for sof_port_config {}

/// The state of a `sof_agent`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_agent_status {
    /// What the flow table has done.
    pub packets: sof_packet_counts,
    /// Whether there is a connection to a controller.
    pub is_connected: bool,
}

/// Starts a switch without ports, flows or a controller. Until it has flows, it drops every packet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_init(
    agent: *mut sof_agent,
    size: usize,
    config: *const sof_agent_config,
) -> sof_result {
    code(|| {
        // SAFETY: The header requires valid pointers.
        let (agent, given) = unsafe { (Handle::new(agent)?, growing_input(config)?) };
        require(given.send_packet.is_some(), SOF_ERR_NULL)?;
        let mut config = Config::new(given.datapath_id);
        // SAFETY: The header requires valid pointers.
        config.radio = unsafe { sof_format::read(given.radio) }?.map(|format| format.of_agent);
        config.keepalive = millis(given.keepalive_ms);
        config.quenching.timeout =
            quench_timeout(given.quench_ms).unwrap_or(config.quenching.timeout);
        agent.init(size, given, || Switch::new(config))
    })
}

/// Adds a live port, and tells the controller.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_add_port(
    agent: *mut sof_agent,
    now: sof_time,
    port: *const sof_port_config,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            let port = growing_input(port)?;
            let format = sof_format::read(port.format)?.ok_or(SOF_ERR_NULL)?;
            let spec = PortSpec::new(Port(port.number), format.of_agent)
                .name(if port.name.is_null() { "" } else { string(port.name)? })
                .address(MacAddress(port.address));
            switch
                .run(now, callbacks, |agent, now, out| agent.add_port(now, spec, out))
                .map_err(of_port)
        })
    }
}

/// Removes a port, and tells the controller. Flows that name it stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_remove_port(
    agent: *mut sof_agent,
    now: sof_time,
    port: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            switch
                .run(now, callbacks, |agent, _, out| agent.remove_port(Port(port), out))
                .map_err(of_port)
        })
    }
}

/// Says whether an added port's link is up, and tells the controller of a change.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_set_link(
    agent: *mut sof_agent,
    now: sof_time,
    port: u32,
    is_up: bool,
) -> sof_result {
    let state = if is_up { PortState::LIVE } else { PortState::LINK_DOWN };
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            switch
                .run(now, callbacks, |agent, _, out| agent.set_port_state(Port(port), state, out))
                .map_err(of_port)
        })
    }
}

/// Says that a new stream to the controller is open, in place of any other. The agent sends a hello.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_connect(agent: *mut sof_agent, now: sof_time) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { call(agent, |switch, callbacks| switch.connect(now, callbacks)) }
}

/// Says that the stream has ended. The flows stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_disconnect(agent: *mut sof_agent) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, _| {
            switch.disconnect();
            Ok(())
        })
    }
}

/// Takes bytes from the controller, in pieces of any size, and sets `used` to how many. That is all
/// of them unless `is_congested` says so: then pass the rest again later.
///
/// A bad message is answered to the controller, and is no error here. `SOF_ERR_NOT_CONNECTED` says
/// that there is no connection, perhaps because these bytes have ended it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_handle_bytes(
    agent: *mut sof_agent,
    now: sof_time,
    stream: *const u8,
    length: usize,
    used: *mut usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            let (mut rest, used) = (bytes(stream, length)?, output(used)?);
            let result = switch.receive(now, callbacks, &mut rest);
            used.write(length - rest.len());
            result
        })
    }
}

/// Takes a packet that came in on `port`, in that port's format. One of more than `SOF_FRAME` bytes
/// is refused. One that is not valid, or too long with an Ethernet header, is dropped and counted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_handle_packet(
    agent: *mut sof_agent,
    now: sof_time,
    port: u32,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            // A longer frame's packet-in might not fit the buffer for messages.
            require(length <= SOF_FRAME, SOF_ERR_TOO_LONG)?;
            let packet = bytes(packet, length)?;
            switch.run(now, callbacks, |agent, now, out| {
                agent.handle_packet(now, Port(port), packet, out);
            });
            Ok(())
        })
    }
}

/// Runs the timers that are due and resumes a paused reply. Call it again at `deadline`, after any
/// other call, and when a congested stream has room.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_poll(
    agent: *mut sof_agent,
    now: sof_time,
    deadline: *mut sof_time,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            let deadline = output(deadline)?;
            switch.run(now, callbacks, |agent, now, out| agent.handle_timeout(now, out));
            // Being without a controller is no fault here.
            _ = switch.receive(now, callbacks, &mut &[][..]);
            deadline.write(switch.agent.poll_timeout().map_or(SOF_NEVER, |at| at.as_micros()));
            Ok(())
        })
    }
}

/// Sends the readings that are held back for aggregation, as before a long sleep.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_flush(agent: *mut sof_agent, now: sof_time) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            switch.run(now, callbacks, |agent, now, out| agent.flush(now, out));
            Ok(())
        })
    }
}

/// Adds a flow that outputs to `port` the packets for the address `destination`, or with
/// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_add_route(
    agent: *mut sof_agent,
    now: sof_time,
    destination: u32,
    port: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            let flow = flow::route(destination, port)?;
            switch
                .run(now, callbacks, |agent, now, out| agent.add_flow(now, &flow, out))
                .map_err(flow::refusal)
        })
    }
}

/// Adds a flow without a controller, from text such as `"sof_dst=257,actions=output:2"`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_add_flow(
    agent: *mut sof_agent,
    now: sof_time,
    text: *const c_char,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, callbacks| {
            let flow = flow::read(text)?;
            switch
                .run(now, callbacks, |agent, now, out| agent.add_flow(now, &flow, out))
                .map_err(flow::refusal)
        })
    }
}

/// Fills `status`, which has `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_agent_get_status(
    agent: *mut sof_agent,
    status: *mut sof_agent_status,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(agent, |switch, _| {
            growing_output(status, size)?.write(sof_agent_status {
                packets: switch.agent.counts().into(),
                is_connected: switch.is_connected(),
            });
            Ok(())
        })
    }
}
