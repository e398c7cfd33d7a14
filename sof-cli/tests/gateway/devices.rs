//! `sof gateway --udp`, with a device on a loopback socket that loses datagrams.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::mpsc::{self, Sender, TryRecvError};
use std::time::Duration;

use serde_json::{Value, json};
use sof_control::hub::Keys;
use sof_radio::channel::{Epoch, Security};
use sof_radio::device::{Application, Config, Device, MAX_DATAGRAM_LEN, PacketFormat};
use sof_radio::{Instant, MediumAgent, PayloadError, Port};
use tempfile::TempDir;

use crate::process::{Process, run};
use crate::{eventually, free_ports, local, start};

const ADDRESS: u16 = 30;
const DATAGRAM_LEN: usize = 50;

struct Valve;

impl Application for Valve {
    fn send_packet(&mut self, _: Port, _: &[u8]) -> bool {
        false
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        command == [1]
    }
}

/// Runs a device that loses every fifth datagram each way, until the returned sender is dropped. It
/// sends each temperature from there through its flow table.
fn thermometer(gateway: SocketAddr, security: Security) -> (Sender<u16>, SocketAddr) {
    let timeout = Duration::from_millis(30);
    let mut config = Config::new(ADDRESS, security, Epoch::new(1), DATAGRAM_LEN, timeout).unwrap();
    (config.format, config.keepalive) = (Some(PacketFormat::UNADDRESSED), Duration::from_secs(1));
    let (socket, (sender, temperatures)) = (UdpSocket::bind(local(0)).unwrap(), mpsc::channel());
    socket.set_read_timeout(Some(timeout / 6)).unwrap();
    let (source, start) = (socket.local_addr().unwrap(), std::time::Instant::now());
    std::thread::spawn(move || {
        let mut device = Device::<MediumAgent>::new(Instant::ZERO, config);
        let (buffer, mut next) = (&mut [0; MAX_DATAGRAM_LEN], None::<u16>);
        let [mut sent, mut received] = [(); 2].map(|()| (1..).map(|count| count % 5 != 0));
        loop {
            let now = Instant::ZERO + start.elapsed();
            match next.ok_or(()).or_else(|()| temperatures.try_recv()) {
                Ok(degrees) => {
                    let outcome = device.send_packet(now, &degrees.to_be_bytes(), &mut Valve);
                    next = (outcome == Err(PayloadError::NoRoom)).then_some(degrees);
                }
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
            while let Some(datagram) = device.poll_datagram(now, buffer, &mut Valve) {
                if sent.next() == Some(true) {
                    socket.send_to(datagram, gateway).unwrap();
                }
            }
            // The link also loses whatever is too long for it.
            if let Ok(length @ ..=DATAGRAM_LEN) = socket.recv(buffer)
                && received.next() == Some(true)
            {
                device.handle_datagram(now, &buffer[..length], &mut Valve);
            }
        }
    });
    (sender, source)
}

/// Starts a gateway for devices, with `@` in its options standing for `folder`.
fn udp_gateway(folder: &TempDir, options: &str) -> (Process, SocketAddr) {
    let options = options.replace('@', &format!("{}/", folder.path().display()));
    let gateway = start(&format!("sof gateway {options}"));
    let address = gateway.expect("listens for devices on udp ").parse().unwrap();
    (gateway, address)
}

/// Makes the key file `keys` in `folder`, and returns the device's key from it.
fn make_keys(folder: &TempDir) -> Security {
    let path = folder.path().join("keys");
    run(&format!("sof keys {} --motes {ADDRESS}", path.display()));
    let Keys::PerMote(keys) = sof_gateway::keys::load(path).unwrap() else { panic!() };
    Security::Keyed(keys[&ADDRESS])
}

fn lines(folder: &TempDir) -> Vec<Value> {
    let text = fs::read_to_string(folder.path().join("out")).unwrap();
    text.lines().filter_map(|line| line.parse().ok()).collect()
}

fn get(server: &str, path: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(server).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.0\r\nHost: {server}\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response.split_once("\r\n\r\n").unwrap().1.to_owned()
}

#[test]
fn a_flow_from_sof_ctl_lets_only_the_warm_readings_out_and_outlives_the_gateway() {
    let (folder, base) = (TempDir::new().unwrap(), free_ports());
    let security = make_keys(&folder);
    fs::write(folder.path().join("flows"), "attribute temperature u16@0").unwrap();
    let options = format!("--keys @keys --listen-base {base} --flows @flows --readings @out");
    let (gateway, address) = udp_gateway(&folder, &format!("--udp 0 {options}"));
    let (device, _) = thermometer(address, security);
    let switch = gateway.expect("device 30 has joined, and listens on ");

    run(&format!("sof ctl add-flow tcp:{switch} u16@0>30,actions=normal"));
    let await_warm = |values: std::ops::Range<u16>| {
        values.clone().for_each(|degrees| device.send(degrees).unwrap());
        let line = |degrees| json!([ADDRESS, degrees, "uplink", true]);
        let wanted: Vec<_> = (31..values.end).map(line).collect();
        let all = eventually(|| Some(lines(&folder)).filter(|all| all.len() >= wanted.len()));
        let line = |it: &Value| {
            json!([it["mote"], it["values"]["temperature"], it["via"], it["authentic"]])
        };
        assert_eq!(all.iter().map(line).collect::<Vec<_>>(), wanted);
    };
    await_warm(0..80);
    let flows = run(&format!("sof ctl dump-flows tcp:{switch}"));
    assert!(flows.contains("n_packets=49,"), "{flows}");

    drop(gateway);
    let (gateway, _) = udp_gateway(&folder, &format!("--udp {address} {options}"));
    gateway.expect("device 30 has joined");
    await_warm(80..90);
}

#[test]
fn a_device_beside_a_simulation_takes_commands_and_shows_on_the_web() {
    let (folder, web) = (TempDir::new().unwrap(), local(free_ports()).to_string());
    let security = make_keys(&folder);
    fs::write(folder.path().join("in"), "{\"id\":1,\"mote\":30,\"payload\":\"01\"}\n").unwrap();
    let network = "--sim examples/scenarios/corridor.toml --udp 0 --keys @keys";
    let (gateway, address) =
        udp_gateway(&folder, &format!("{network} --commands @in --readings @out --http {web}"));
    let stranger = UdpSocket::bind(local(0)).unwrap();
    for garbage in [&[][..], b"hi", &[0x84; 2000], &[0x84; 30]] {
        stranger.send_to(garbage, address).unwrap();
    }
    gateway.expect("cannot join: there is no key for mote 33924");
    let (_device, source) = thermometer(address, security);

    let result = eventually(|| lines(&folder).into_iter().find(|line| line["type"] == "result"));
    assert_eq!(result["result"], "delivered");
    let motes = eventually(|| {
        let motes: Vec<Value> = serde_json::from_str(&get(&web, "/motes")).unwrap();
        let has = |address| motes.iter().any(|it| it["address"] == address && it["joined"] == true);
        (has(1) && has(ADDRESS)).then_some(motes)
    });
    let place = |mote: &Value| json!([mote["endpoint"], mote["hops"]]);
    assert_eq!(place(&motes[0]), json!([null, 0]));
    assert_eq!(place(motes.last().unwrap()), json!([source.to_string(), null]));
    let metrics = get(&web, "/metrics");
    for sample in [
        "sof_mote_device{mote=\"30\"} 1",
        "sof_datagrams_refused_total{cause=\"malformed\"} 3\n",
        "sof_datagrams_refused_total{cause=\"no_key\"} 1\n",
    ] {
        assert!(metrics.contains(sample), "no {sample} in {metrics}");
    }
}

#[test]
fn a_port_that_is_taken_is_explained() {
    let taken = UdpSocket::bind(local(0)).unwrap();
    let address = taken.local_addr().unwrap();
    let mut gateway = start(&format!("sof gateway --udp {} --unprotected", address.port()));
    gateway.expect(&format!("--udp {address}: "));
    assert_eq!(gateway.wait().code(), Some(1));
}
