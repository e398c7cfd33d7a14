use fastrand::Rng;
use sof_match::Packet;
use sof_table::IndexedTable;
use sof_wire::directed::Introduction;

use super::super::interest::tests::{random, readings};
use super::*;

fn builder(flows: u16) -> TableBuilder {
    TableBuilder::new(
        &Introduction {
            max_message: 304,
            max_compact: 254,
            flows,
            bytes: u16::MAX,
            groups: 0,
            buckets: 0,
            cycle: 0,
            report_interval: 300,
            tables: 1,
        },
        false,
    )
}

/// The ports out of which `table` sends a reading. All the flows of the highest priority that match
/// it must agree, since a switch may choose any of them.
fn outputs(table: &IndexedTable, in_port: Port, reading: &[u8]) -> Vec<Port> {
    let packet = Packet::sensor(in_port, None, reading);
    let matching = Vec::from_iter(table.flows().filter(|flow| flow.matches().matches(&packet)));
    let highest = matching.iter().map(|flow| flow.priority()).max().expect("no reading misses");
    let mut choices = matching.iter().filter(|flow| flow.priority() == highest).map(|flow| {
        let actions = flow.instructions().iter().flat_map(|instruction| match instruction {
            Instruction::ApplyActions { actions } => actions,
            _ => List::EMPTY,
        });
        Vec::from_iter(actions.filter_map(|action| match action {
            Action::Output { port, .. } => Some(port),
            _ => None,
        }))
    });
    let first = choices.next().unwrap();
    assert!(choices.all(|other| other == first));
    first
}

#[test]
fn flows_send_each_reading_where_it_is_wanted_and_widen_only_towards_other_motes() {
    let (rng, mut fits) = (&mut Rng::with_seed(1), [0; 3]);
    for _ in 0..300 {
        let (is_leaf, interests) = (rng.u8(..4) == 0, (0..6).map(|_| random(rng)).collect());
        let children = if is_leaf { 0 } else { rng.u16(..4) };
        let parent = if is_leaf || rng.bool() { 9 } else { ANY_SINK };
        let mut some = || rng.u64(..64) & rng.u64(..64);
        let (own, above) = (some(), some());
        let below = Vec::from_iter((1..=children).map(|child| (child, some())));
        let outlets = Outlets { interests, is_leaf, own, parent: Some(parent), above, below };

        let mut builder = builder(*rng.choice(&[2, 4, 8, 256]).unwrap());
        let fit = outlets.add_flows(false, &mut builder);
        fits[fit as usize] += 1;
        if fit == Fit::NoRoom {
            assert!(builder.table.is_empty() && builder.left_out == 1);
            continue;
        }
        for (reading, in_port) in
            readings().flat_map(|it| [(it.clone(), Port::LOCAL), (it, Port(9))])
        {
            let is_wanted = |set: Wanted| {
                (0..6).any(|nth| set >> nth & 1 == 1 && outlets.interests[nth].matches(&reading))
            };
            let ports = outputs(&builder.table, in_port, &reading);
            assert_eq!(ports.contains(&Port::LOCAL), is_wanted(own), "{outlets:?} {reading:?}");

            let up = match (parent, is_leaf) {
                (ANY_SINK, _) => Port::CONTROLLER,
                (_, true) => Port::NORMAL,
                (_, false) => Port(9),
            };
            let down = outlets.below.iter().map(|&(child, set)| (Port(child.into()), set));
            for (port, set) in down.chain([(up, above)]) {
                if port == Port::NORMAL && in_port != Port::LOCAL {
                    assert!(!ports.contains(&port), "a leaf relays nothing");
                } else if is_wanted(set) || fit == Fit::Exact && port != Port::CONTROLLER {
                    assert_eq!(ports.contains(&port), is_wanted(set), "{outlets:?} {reading:?}");
                }
            }
        }
    }
    assert!(fits.iter().all(|&count| count >= 10), "{fits:?}");
}
