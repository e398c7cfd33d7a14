//! An agent without a heap, which splits its replies differently, judged by `ovs-ofctl`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use sof_agent::{
    Agent, Config, ConnectionId, Departure, Fixed, FixedMemory, Instant, PacketFormat, PortSpec,
    Transport,
};
use sof_wire::Encode;
use sof_wire::openflow::{Header, Message, Port};

use crate::switches::Switch;

struct Wire(TcpStream);

impl Transport for Wire {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        false
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        self.0.write_all(&message.encode_to_vec().unwrap()).unwrap();
    }
}

/// Serves each connection from a new agent with one port, since `ovs-ofctl` may open two at once.
fn serve(listener: &TcpListener) {
    for stream in listener.incoming() {
        std::thread::spawn(move || {
            let (now, wire) = (Instant::ZERO, &mut Wire(stream.unwrap()));
            let mut agent = Agent::<Fixed<16, 1024>, FixedMemory>::new(Config::new(1));
            agent.add_port(now, PortSpec::new(Port(1), PacketFormat::ETHERNET), wire).unwrap();
            let (connection, mut bytes) = (agent.connect(now, wire).unwrap(), [0; 1024]);
            while wire.0.read_exact(&mut bytes[..Header::LEN]).is_ok() {
                let length = Header::parse(&bytes).unwrap().length.into();
                wire.0.read_exact(&mut bytes[Header::LEN..length]).unwrap();
                agent.handle_message(now, connection, &bytes[..length], wire);
            }
        });
    }
}

#[test]
#[ignore = "needs Open vSwitch"]
fn ovs_ofctl_reads_every_listing() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let switch = Switch::at(listener.local_addr().unwrap());
    std::thread::spawn(move || serve(&listener));
    for (command, expected) in [
        ("dump-table-features", "max_entries=16"),
        ("dump-tables", "active=0"),
        ("dump-ports", "port  1:"),
        ("dump-ports-desc", " 1(): addr:"),
        ("dump-group-stats", "OFPST_GROUP reply"),
        ("dump-meters", "OFPST_METER_CONFIG reply"),
    ] {
        let printed = switch.ofctl(command);
        assert!(printed.contains(expected) && !printed.contains("***"), "{command}: {printed}");
    }
}
