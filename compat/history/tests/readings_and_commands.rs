//! Tests that the current gateway collects readings and sends commands in a network with motes of
//! the released version, which have no special support for either.

mod recorder;

use std::time::Duration;

use sof_compat::medium::{Network, SINK, Setup};
use sof_compat::version as today;
use sof_history::version as release;
use todays_control::hub::Keys;
use todays_gateway::{CommandResult, Config, Flows, Gateway, Output, Via};
use todays_radio::Instant;
use todays_radio::channel::{Epoch, Security};

use recorder::Recorder;

const ANY_SINK: u16 = 0x0101;

#[test]
fn the_releases_motes_relay_commands_and_send_readings_but_take_no_command() {
    // A mote of the released version cannot take commands. The current test firmware refuses every
    // command, so `Refused` shows that the command has arrived.
    let (old, new) = (CommandResult::Unsupported, CommandResult::Refused);
    for (is_sink_old, flows, results, via) in [
        (false, "", [new, old, new, old], Via::Sink(SINK)),
        (true, "sof_dst=257,actions=controller", [old, new, old, new], Via::PacketIn(4)),
    ] {
        let mut config = Config::new(Keys::Network(Security::Unprotected), Epoch::new(1));
        (config.is_standalone, config.takes_readings) = (true, true);
        let mut gateway = Gateway::new(config);
        gateway.set_flows(&Flows::parse(flows).unwrap());
        for mote in 1..=4 {
            gateway.send_command(Instant::ZERO, mote, &[1], Duration::from_secs(300)).unwrap();
        }
        let start = |address| match (address % 2 == 1) == is_sink_old {
            true => release::mote(address, Setup::default()),
            false => today::mote(address, Setup::default()),
        };
        let mut network = Network::new(Box::new(Recorder(gateway, Vec::new())), (1..=4).map(start));
        network.run(200);
        network.send_reading(4, ANY_SINK, 25);
        network.run(30);

        let (mut ended, mut readings) = (Vec::new(), Vec::new());
        for output in network.host.1 {
            match output {
                Output::CommandResult { mote, result, .. } => ended.push((mote, result)),
                Output::Reading(reading) => readings.push((reading.mote, reading.via)),
                _ => {}
            }
        }
        ended.sort_unstable();
        assert_eq!((ended, readings), (Vec::from_iter((1..=4).zip(results)), vec![(4, via)]));
    }
}
