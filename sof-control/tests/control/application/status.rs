use sof_radio::channel::{Key, Security};
use sof_radio::{Flow, JoinStatus, Match, MoteAgent, Port};
use sof_wire::directed::Link;

use super::{Gateway, Network, chain};

with_both_agents!(the_join_status_names_what_is_missing, each_session_learns_the_loss_counters,);

fn the_join_status_names_what_is_missing<A: MoteAgent>() {
    let network = &mut Network::<A>::with_agent(Gateway::new(1), &[(1, 2)]);
    let status = |network: &mut Network<A>| {
        network.run(400);
        network.mote(2).join_status()
    };
    assert_eq!(network.mote(2).join_status(), JoinStatus::NoNeighbour);
    network.boot(1, |config| config.pan = 7);
    assert_eq!(status(network), JoinStatus::OtherPan(7));
    network.boot(1, |config| config.is_sink = false);
    assert_eq!(status(network), JoinStatus::NoRoute);
    network.boot(1, |_| {});
    assert_eq!(status(network), JoinStatus::Joined);
    assert_eq!(network.mote(1).join_status(), JoinStatus::Joined);
    assert_eq!(network.mote(2).address(), 2);
    assert!(network.mote(2).neighbours().eq([Link { sender: 1, loss: 0, rssi: -60 }]));

    network.links.clear();
    assert_eq!(status(network), JoinStatus::NoNeighbour, "the other PAN is long gone");
    network.links.insert((1, 2));
    assert_eq!(status(network), JoinStatus::NoRoute, "the sink does not hear the mote");
    network.links.insert((2, 1));
    network.security = Security::Keyed(Key::new([8; 16]));
    network.boot(2, |_| {});
    assert_eq!(status(network), JoinStatus::NoAnswer);
}

fn each_session_learns_the_loss_counters<A: MoteAgent>() {
    let mut network = chain::<A>(2);
    assert_eq!((network.host.hub.losses(2), network.host.hub.losses(9)), (Some([0; 6]), None));
    let flow = Flow::new(Match::any()).output(Port::NORMAL);
    network.with(2, |mote, now, it| mote.add_flow(now, &flow, it)).unwrap();
    network.with(2, |mote, now, it| mote.handle_controller_packet(now, &[], it));
    // The mote's transmit queue holds nine of these twelve readings, so three are lost.
    (0..12).for_each(|reading| network.read(2, 1, reading));
    network.run(60);
    assert_eq!(network.host.hub.losses(2), Some([1, 3, 0, 0, 0, 0]));

    network.host = Gateway::new(2);
    network.run(60);
    assert_eq!(network.host.hub.losses(2), Some([1, 3, 0, 0, 0, 0]));
    network.boot(2, |_| {});
    network.run(60);
    assert_eq!(network.host.hub.losses(2), Some([0; 6]));
}
