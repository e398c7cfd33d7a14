//! A thermometer that is an OpenFlow switch on a UDP socket. `docs/devices.md` runs it.
//!
//! Each second it sends a temperature through its flow table, which decides whether the gateway
//! gets it. A command of one byte sets the next temperature.
//!
//! usage: `udp-device KEY_FILE ADDRESS HOST:PORT`

use std::convert::Infallible;
use std::error::Error;
use std::net::UdpSocket;
use std::time::Duration;

use sof_control::hub::Keys;
use sof_radio::channel::Security;
use sof_radio::device::{Application, Config, Device, MAX_DATAGRAM_LEN, PacketFormat};
use sof_radio::{Instant, LeanAgent, PayloadError, Port};

/// Datagrams as small as LoRa's, which UDP carries just as well.
const DATAGRAM_LEN: usize = 51;
const TIMEOUT: Duration = Duration::from_millis(200);

struct Thermometer {
    degrees: u8,
}

impl Application for Thermometer {
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
        println!("a flow has output {packet:02x?} to {port}");
        true
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        let &[degrees] = command else { return false };
        self.degrees = degrees;
        true
    }
}

fn run(address: u16, security: Security, socket: &UdpSocket) -> Result<Infallible, Box<dyn Error>> {
    // A microcontroller would count its starts in flash.
    let epoch = sof_gateway::random_epoch()?;
    let mut config = Config::new(address, security, epoch, DATAGRAM_LEN, TIMEOUT)?;
    config.format = Some(PacketFormat::UNADDRESSED);
    let mut device = Device::<LeanAgent>::new(Instant::ZERO, config);

    let (start, buffer) = (std::time::Instant::now(), &mut [0; MAX_DATAGRAM_LEN]);
    let (thermometer, mut next_reading) = (&mut Thermometer { degrees: 25 }, Instant::ZERO);
    loop {
        let now = Instant::ZERO + start.elapsed();
        if next_reading <= now {
            next_reading = now + Duration::from_secs(1);
            // Without room, the same temperature is offered again.
            if device.send_packet(now, &[thermometer.degrees], thermometer)
                != Err(PayloadError::NoRoom)
            {
                thermometer.degrees = 20 + (thermometer.degrees % 20 + 1) % 20;
            }
        }
        while let Some(datagram) = device.poll_datagram(now, buffer, thermometer) {
            // An error, such as that of a gateway that is not running, is only a lost datagram.
            let _ = socket.send(datagram);
        }
        let wait = device.poll_timeout().min(next_reading).since(now);
        socket.set_read_timeout(Some(wait.max(Duration::from_millis(1))))?;
        if let Ok(length) = socket.recv(buffer) {
            device.handle_datagram(Instant::ZERO + start.elapsed(), &buffer[..length], thermometer);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [keys, address, gateway] = &arguments[..] else {
        return Err("usage: udp-device KEY_FILE ADDRESS HOST:PORT".into());
    };
    let (address, gateway): (u16, std::net::SocketAddr) = (address.parse()?, gateway.parse()?);
    let security = match sof_gateway::keys::load(keys)? {
        Keys::Network(security) => security,
        Keys::PerMote(keys) => {
            Security::Keyed(*keys.get(&address).ok_or("no key for that address")?)
        }
        _ => return Err("an unknown kind of key file".into()),
    };
    let local = match gateway.ip() {
        ip if ip.is_loopback() => ip,
        std::net::IpAddr::V4(_) => [0; 4].into(),
        std::net::IpAddr::V6(_) => [0; 16].into(),
    };
    let socket = UdpSocket::bind((local, 0))?;
    socket.connect(gateway)?;
    match run(address, security, &socket)? {}
}

#[cfg(test)]
#[tokio::test]
async fn only_a_temperature_that_a_flow_asks_for_comes_out() {
    use sof_gateway::{Access, Config, Event, Flows, Gateway, Server, Sinks, random_epoch};

    let security = Security::Keyed(sof_radio::channel::Key::new([7; 16]));
    let mut config = Config::new(Keys::Network(security), random_epoch().unwrap());
    config.takes_readings = true;
    let mut server = Server::new(Gateway::new(config), Sinks::none(), Access::default());
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(server.listen_udp("127.0.0.1:0").unwrap()).unwrap();
    std::thread::spawn(move || run(7, security, &socket).is_ok());

    let (now, patience) = (server.now(), Duration::from_secs(120));
    server.gateway_mut().set_flows(&Flows::parse("u8@0>30,actions=normal").unwrap());
    server.gateway_mut().send_command(now, 7, &[29], patience).unwrap();
    let first_reading = async {
        loop {
            if let Event::Reading(reading) = server.next_event().await {
                break reading;
            }
        }
    };
    let reading = tokio::time::timeout(patience, first_reading).await.unwrap();
    assert_eq!((reading.mote, reading.payload(), reading.is_authentic), (7, &[31][..], true));
}
