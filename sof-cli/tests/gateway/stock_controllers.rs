//! Unmodified controllers that find a mesh's links, route along them and poll its motes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;
use sof_match::Match;
use sof_table::Flow;
use sof_wire::openflow::{Body, FlowFilter, MultipartRequest, Port, ReplyBody, RequestBody};
use tempfile::TempDir;

use crate::faucet::Faucet;
use crate::peer::Peer;
use crate::process::{Process, run};
use crate::{eventually, free_ports, gateway, local, start};

const GREENHOUSE: &str = include_str!("../../../examples/scenarios/greenhouse.toml");

/// The greenhouse's directed links. Its motes stand 12 m apart in 4 rows of 5, and reach 20 m.
fn greenhouse_links() -> BTreeSet<(u16, u16)> {
    let place = |mote: u16| ((mote - 1) % 5, (mote - 1) / 5);
    let is_near = |&(a, b): &(u16, u16)| {
        a != b && place(a).0.abs_diff(place(b).0) <= 1 && place(a).1.abs_diff(place(b).1) <= 1
    };
    (1..=20).flat_map(|a| (1..=20).map(move |b| (a, b))).filter(is_near).collect()
}

/// Follows the example application's log until the links that it knows are `wanted`. It must never
/// find one that the greenhouse lacks.
#[track_caller]
fn follow(controller: &Process, known: &mut BTreeSet<(u16, u16)>, wanted: &BTreeSet<(u16, u16)>) {
    while known != wanted {
        let news = controller.expect("link ");
        let [sender, receiver, state] = news.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{news}")
        };
        let link = (sender.parse().unwrap(), receiver.parse().unwrap());
        assert!(greenhouse_links().contains(&link), "{news}");
        assert!(if state == "up" { known.insert(link) } else { known.remove(&link) }, "{news}");
    }
}

/// The sequence numbers of each mote's readings in a file of JSON lines.
fn readings(path: &Path) -> BTreeMap<u64, BTreeSet<u16>> {
    let mut readings = BTreeMap::<_, BTreeSet<_>>::new();
    for line in fs::read_to_string(path).unwrap().lines().filter_map(|it| it.parse::<Value>().ok())
    {
        // The payload is a length, the mote's address, and then the sequence number.
        let sequence = u16::from_str_radix(&line["payload"].as_str().unwrap()[6..10], 16).unwrap();
        readings.entry(line["mote"].as_u64().unwrap()).or_default().insert(sequence);
    }
    readings
}

#[test]
#[ignore = "needs os-ken"]
fn os_ken_finds_the_greenhouse_s_links_routes_along_them_and_sees_a_mote_die() {
    /// A relay, which stops after an hour of the network's time.
    const DEAD: u16 = 7;

    let (port, folder) = (free_ports(), TempDir::new().unwrap());
    let (scenario, output) = (folder.path().join("site.toml"), folder.path().join("readings"));
    fs::write(&scenario, format!("{GREENHOUSE}\n[[event]]\nat = '1h'\nstop = {DEAD}")).unwrap();
    let controller = start(&format!(
        "/usr/bin/python3 -B /usr/bin/osken-manager --ofp-listen-host 127.0.0.1 \
         --ofp-tcp-listen-port {port} --observe-links examples/os-ken/mesh_routes.py"
    ));
    let (scenario, readings_file) = (scenario.display(), output.display());
    let _gateway = gateway(
        &format!("--sim {scenario} --speed 50 --controller {port} --readings {readings_file}"),
        20,
    );
    let (mut known, mut links) = (BTreeSet::new(), greenhouse_links());
    follow(&controller, &mut known, &links);

    // Count the 40 readings of each mote that follow the last one so far, once all have a route.
    let before = eventually(|| Some(readings(&output)).filter(|it| it.len() == 19));
    let counted = |mote| before[&mote].last().map(|last| last + 1..last + 41).unwrap();
    let is_past =
        |(&mote, numbers): (&u64, &BTreeSet<u16>)| numbers.last() >= Some(&counted(mote).end);
    let after = eventually(|| Some(readings(&output)).filter(|it| it.iter().all(is_past)));
    let arrived: usize = after.iter().map(|(&mote, all)| all.range(counted(mote)).count()).sum();
    println!("{arrived} of {} readings arrived", 19 * 40);
    assert!(arrived * 100 >= 19 * 40 * 99, "{arrived} readings");

    links.retain(|&(sender, receiver)| sender != DEAD && receiver != DEAD);
    follow(&controller, &mut known, &links);
    // Mote 19's only shortest path led through the dead relay.
    let last = readings(&output)[&19].last().copied().unwrap();
    eventually(|| readings(&output)[&19].last().copied().filter(|&it| it > last + 2));
}

#[test]
#[ignore = "needs Faucet"]
fn faucet_s_stack_ports_come_up_on_the_corridor() {
    /// The value of the metric `port_stack_state` for a port whose probes arrive.
    const UP: f64 = 3.0;

    let mut yaml = "vlans: {sensors: {vid: 100}}\ndps:\n".to_owned();
    for mote in 1..=5 {
        yaml += &format!("  mote{mote}:\n    dp_id: {mote}\n    hardware: Generic\n");
        yaml += if mote == 1 { "    stack: {priority: 1}\n" } else { "" };
        yaml += &format!("    interfaces:\n      {}: {{native_vlan: sensors}}\n", Port::LOCAL.0);
        for next in [mote - 1, mote + 1].into_iter().filter(|next| (1..=5).contains(next)) {
            yaml += &format!("      {next}: {{stack: {{dp: mote{next}, port: {mote}}}}}\n");
        }
    }
    let faucet = Faucet::start(&yaml);
    let controller = faucet.address;
    let _gateway = gateway(
        &format!("--sim examples/scenarios/corridor.toml --speed 10 --controller {controller}"),
        5,
    );
    eventually(|| {
        let ports = faucet.metric("port_stack_state");
        (ports.iter().filter(|&&(_, state)| state == UP).count() == 8).then_some(())
    });
    assert!(!faucet.log().contains("OFPErrorMsg"), "{}", faucet.log());
}

/// How many packets have crossed the motes' channels, in both directions.
fn channel_packets(http: &str) -> u64 {
    let totals: Value = run(&format!("curl -s {http}totals")).parse().unwrap();
    let count = |direction: &str| totals["traffic"][direction]["count"].as_u64().unwrap();
    count("packets_up") + count("packets_down")
}

#[test]
#[ignore = "needs curl, and takes 45 s"]
fn polls_of_every_mote_each_3_s_at_most_double_the_packets() {
    const SPEED: u32 = 30;
    const ROUNDS: u32 = 400;

    // Two greenhouses run side by side, and one of them is polled.
    let [(_quiet, quiet_http, _), (polled, polled_http, mut peers)] = [(); 2].map(|()| {
        let base = free_ports();
        let options = format!("--speed {SPEED} --listen-base {base} --http 0 --keepalive 0");
        let gateway =
            start(&format!("sof gateway --sim examples/scenarios/greenhouse.toml {options}"));
        let http = format!("http://{}", gateway.expect("http://"));
        (0..20).for_each(|_| _ = gateway.expect("has joined"));
        let mut peers = Vec::from_iter((1..=20).map(|mote| Peer::connect(local(base + mote))));
        for peer in &mut peers {
            peer.refuse_events();
            peer.add(&Flow::new(Match::any()).output(Port::NORMAL));
        }
        (gateway, http, peers)
    });
    let packets = || [&quiet_http, &polled_http].map(|http| channel_packets(http));
    let (before, start) = (packets(), Instant::now());
    let (mut waits, mut counts) = (Vec::new(), Vec::new());
    for round in 1..=ROUNDS {
        let asked = Instant::now();
        peers
            .iter_mut()
            .for_each(|it| it.send(MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL))));
        counts = Vec::from_iter(peers.iter_mut().map(|peer| match peer.receive().message().body {
            Body::MultipartReply(reply) => match reply.body {
                ReplyBody::Flow { flows } => flows.iter().next().unwrap().packet_count,
                other => panic!("{other:?}"),
            },
            other => panic!("{other:?}"),
        }));
        waits.push(asked.elapsed() * SPEED);
        sleep(
            (start + Duration::from_secs(3) * round / SPEED)
                .saturating_duration_since(Instant::now()),
        );
    }
    let [quiet, busy] = [0, 1].map(|at| packets()[at] - before[at]);
    // The waits, in the network's time, are only shown, since they depend on the machine's load.
    // The gateway's own tests check them on a virtual clock.
    waits.sort_unstable();
    println!(
        "{busy} packets for {quiet}; a round takes {:?} and at most {:?}",
        waits[200], waits[399]
    );
    assert!(busy <= 2 * quiet, "{busy} packets in place of {quiet}");
    assert!(counts.iter().all(|&count| count > 0), "every mote has been refreshed: {counts:?}");
    drop(polled);
}
