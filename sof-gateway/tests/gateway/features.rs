//! A switch's features are those of its mote.

use sof_agent::{ConnectionId, LeanAgent, MediumAgent};
use sof_match::Match;
use sof_wire::List;
use sof_wire::openflow::*;

use crate::errors;
use crate::harness::{Harness, Inspect};
use crate::requests::{ask, body};

/// Adds and deletes a flow, and returns whether it was accepted.
fn accepts(
    harness: &mut Harness<impl Inspect>,
    controller: ConnectionId,
    add: FlowMod<'_>,
) -> bool {
    harness.send(controller, add);
    let is_accepted = errors(&harness.barrier(controller)).is_empty();
    harness.send(controller, FlowMod::DELETE_ALL);
    harness.barrier(controller);
    is_accepted
}

/// Checks that the table features list exactly the fields, masks, instructions and actions that the
/// mote accepts, of those that are tried.
fn lists_what_it_accepts<A: Inspect>() {
    let (mut harness, controller) = Harness::<A>::start(|_| {});
    let reply = ask(&mut harness, controller, RequestBody::TableFeatures { tables: List::EMPTY });
    let ReplyBody::TableFeatures { tables } = body(&reply) else { panic!("{reply:?}") };
    let add = FlowMod::new(FlowCommand::ADD);
    let mut accepts = |add: FlowMod<'_>| accepts(&mut harness, controller, add);

    let mut checked = 0;
    for property in tables.iter().next().unwrap().properties {
        match property {
            TableProperty::Match { fields } => {
                for &field in &Field::ALL[..Field::SofSrc as usize] {
                    let listed = fields.iter().find(|it| it.oxm_type == field.oxm_type());
                    let masks =
                        [(u128::MAX, listed.is_some()), (2, listed.is_some_and(|it| it.has_mask))];
                    for (mask, is_listed) in masks {
                        let Ok(matches) = Match::builder().field_masked(field, 2, mask).build()
                        else {
                            continue;
                        };
                        let is_accepted =
                            accepts(FlowMod { match_fields: matches.to_wire(), ..add });
                        assert_eq!(is_accepted, is_listed, "{field:?} with mask {mask:#x}");
                    }
                }
            }
            TableProperty::Instructions { instructions } => {
                for instruction in [
                    Instruction::ApplyActions { actions: List::EMPTY },
                    Instruction::WriteActions { actions: List::new(&[Action::output(Port(2))]) },
                    Instruction::ClearActions,
                    Instruction::WriteMetadata { metadata: 1, mask: 1 },
                    Instruction::GotoTable { table: TableId(1) },
                    Instruction::Meter { meter: MeterId(1) },
                ] {
                    let is_listed = instructions.iter().any(|it| it.kind == instruction.kind());
                    let is_accepted =
                        accepts(FlowMod { instructions: List::new(&[instruction]), ..add });
                    assert_eq!(is_accepted, is_listed, "{instruction:?}");
                }
            }
            TableProperty::ApplyActions { actions } => {
                let push = Action::PushVlan { ether_type: 0x8100 };
                for action in
                    [Action::output(Port(2)), Action::SetQueue { queue: QueueId(1) }, push]
                {
                    let (is_listed, list) =
                        (actions.iter().any(|it| it.kind == action.kind()), [action]);
                    let instructions = [Instruction::apply(&list[..])];
                    let is_accepted =
                        accepts(FlowMod { instructions: List::new(&instructions), ..add });
                    assert_eq!(is_accepted, is_listed, "{action:?}");
                }
            }
            _ => continue,
        }
        checked += 1;
    }
    assert_eq!(checked, 3);

    let reply = ask(&mut harness, controller, RequestBody::GroupFeatures);
    let ReplyBody::GroupFeatures(features) = body(&reply) else { panic!("{reply:?}") };
    for (bit, name) in ["all", "select", "indirect", "ff"].into_iter().enumerate() {
        let watch = if name == "ff" { "watch_port:2," } else { "" };
        harness.change(controller, &format!("group_id=1,type={name},bucket={watch}output:2"));
        let is_accepted = errors(&harness.barrier(controller)).is_empty();
        assert_eq!(is_accepted, features.types >> bit & 1 == 1, "{name}");
        harness.change(controller, "delete group_id=all");
    }
}

#[test]
fn a_lean_mote_lists_what_it_accepts() {
    lists_what_it_accepts::<LeanAgent>();
}

#[test]
fn a_complete_mote_lists_what_it_accepts() {
    lists_what_it_accepts::<MediumAgent>();
}
