//! Tests that the current gateway describes motes of the released version, which do not say what
//! agent they run, as it does current ones.

mod recorder;

use sof_compat::medium::{Mote, Network, SINK, Setup};
use sof_compat::version as today;
use sof_history::version as release;
use todays_control::hub::Keys;
use todays_gateway::{Config, Gateway, Output};
use todays_radio::Instant;
use todays_radio::channel::{Epoch, Security};
use todays_radio::sof_wire::openflow::{Hello, Message, MultipartRequest, RequestBody};
use todays_radio::sof_wire::{Encode, List};

use recorder::Recorder;

/// All that a controller is sent when it asks for the mote's table and group features.
fn features(mote: Box<dyn Mote>) -> Vec<Output> {
    let gateway = Gateway::new(Config::new(Keys::Network(Security::Unprotected), Epoch::new(1)));
    let mut network = Network::new(Box::new(Recorder(gateway, Vec::new())), [mote]);
    network.run(30);
    let (gateway, now) = (&mut network.host.0, Instant::from_secs(30));
    let connection = gateway.connect(now, SINK).unwrap();
    let requests = [RequestBody::TableFeatures { tables: List::EMPTY }, RequestBody::GroupFeatures];
    let requests = requests.map(|request| MultipartRequest::new(request).into());
    for body in [Hello::ONLY_1_3.into()].into_iter().chain(requests) {
        let message = Message { body, ..Message::new(1, Hello::ONLY_1_3) };
        gateway.handle_message(now, SINK, connection, &message.encode_to_vec().unwrap());
    }
    std::iter::from_fn(|| gateway.poll_output(now)).collect()
}

#[test]
fn the_releases_motes_have_the_features_of_their_agents() {
    let [lean, complete] = [true, false].map(|is_lean| {
        let setup = Setup { is_lean, ..Setup::default() };
        let old = features(release::mote(SINK, setup));
        assert_eq!(old, features(today::mote(SINK, setup)));
        old
    });
    assert_ne!(lean, complete);
}
