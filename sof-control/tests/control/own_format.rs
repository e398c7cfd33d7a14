//! Tests of the controller with motes whose packet format it cannot read.

use sof_agent::PacketFormat;
use sof_control::ANY_SINK;
use sof_control::policy::Choice;
use sof_radio::channel::{Epoch, Security};
use sof_radio::{AnyFormat, Config, DataFormat, LeanAgent, Mote};
use sof_wire::{Encode, zigbee};

use crate::network::{KEY, Network, controller};

const ZIGBEE: DataFormat = DataFormat::addressed(|packet| PacketFormat::ZIGBEE.addresses(packet));

#[test]
fn every_policy_routes_by_the_addresses_that_the_motes_find() {
    for policy in Choice::NAMES {
        let links = [(1, 2), (2, 3), (2, 4)];
        let mut network =
            Network::<_, AnyFormat<LeanAgent>>::with_agent(controller(policy, 1), &links);
        for address in 1..=4 {
            let mut config = Config::new(address, Security::Keyed(KEY), Epoch::new(9)).unwrap();
            config.is_sink = address == 1;
            *network.mote(address) = Mote::with_format(network.now, config, ZIGBEE);
        }
        network.run(600);

        for (destination, receiver) in [(ANY_SINK, 1), (4, 4)] {
            let mut sent = Vec::new();
            for reading in 0..40 {
                let packet =
                    zigbee::Packet::new(3, destination, &[reading]).encode_to_vec().unwrap();
                network
                    .with(3, |mote, now, firmware| mote.send_packet(now, &packet, firmware))
                    .unwrap();
                network.run(2);
                sent.push(packet);
            }
            assert_eq!(network.stations[&receiver].firmware.received, sent, "{policy}");
        }
        assert!(network.host.hub().traffic().packet_ins.count < 20, "{policy}");
    }
}
