//! Executes actions, one by one from a list or as an OpenFlow action set.

use sof_table::Store;
use sof_wire::openflow::Action;

use super::{Actions, InFlight, Origin, Pipeline};
use crate::memory::Lists;

/// An action's position in the order in which an action set runs (OpenFlow 1.3, section 5.10). A
/// set holds at most one action for each position (stage), except that it may hold a set-field for
/// each header field.
#[deny(clippy::wildcard_enum_match_arm)]
#[cfg_attr(not(target_os = "none"), inline(always))]
fn stage(action: &Action<'_>) -> u32 {
    match action {
        Action::CopyTtlIn => 0,
        Action::PopVlan => 1,
        Action::PopPbb => 2,
        Action::PopMpls { .. } => 3,
        Action::PushMpls { .. } => 4,
        Action::PushPbb { .. } => 5,
        Action::PushVlan { .. } => 6,
        Action::CopyTtlOut => 7,
        Action::DecMplsTtl => 8,
        Action::DecNwTtl => 9,
        Action::SetMplsTtl { .. } => 10,
        Action::SetNwTtl { .. } => 11,
        Action::SetField { .. } => SET_FIELD,
        Action::SetQueue { .. } => 13,
        Action::Group { .. } => GROUP,
        Action::Output { .. } => OUTPUT,
        Action::Aggregate(_) | Action::Experimenter { .. } | Action::Unknown { .. } => UNSUPPORTED,
        _ => UNSUPPORTED,
    }
}

const SET_FIELD: u32 = 12;
/// The position, in the order in which an action set runs, of the actions that the agent does not
/// support in a set. Such an action does nothing.
const UNSUPPORTED: u32 = 14;
const GROUP: u32 = 15;
const OUTPUT: u32 = 16;

impl<S: Store, M: Lists> Pipeline<'_, S, M> {
    /// Executes one action. Returns `None` if the packet is dropped.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(super) fn act(
        &mut self,
        flight: &mut InFlight<'_, M>,
        action: Action<'_>,
        origin: Origin,
    ) -> Option<()> {
        match action {
            Action::Output { port, max_len } => self.output(flight, port, max_len, origin),
            Action::Group { group } => self.enter_group(flight, group, origin),
            Action::SetQueue { queue } => flight.context.queue = Some(queue),
            // All other actions go to `rewrite::apply`, which names each type of action. A new type
            // must be handled there.
            #[cfg(feature = "ethernet")]
            _ => return self.rewrite(flight, action, origin),
            #[cfg(not(feature = "ethernet"))]
            _ => {}
        }
        Some(())
    }

    /// Runs the action set that the write-actions lists in `writes` add up to. A later action
    /// replaces an earlier one of the same type.
    ///
    /// The set is never built, which saves memory: for each action type in OpenFlow's order of
    /// execution, the action is picked straight from the lists.
    pub(super) fn run_set(
        &mut self,
        flight: &mut InFlight<'_, M>,
        writes: &[Actions<'_>],
        origin: Origin,
    ) -> Option<()> {
        let (mut stages, mut is_in_order) = (0u32, true);
        for actions in writes {
            for action in actions {
                let present = stage(&action);
                is_in_order &= stages >> (present + u32::from(present == SET_FIELD)) == 0;
                stages |= 1 << present;
            }
        }
        if stages & 1 << GROUP != 0 {
            is_in_order &= stages & 1 << OUTPUT == 0;
            stages &= !(1 << OUTPUT);
        }
        // Controllers mostly write a set as it runs, with nothing to replace.
        if let (true, [actions]) = (is_in_order && cfg!(not(target_os = "none")), writes) {
            for action in actions {
                self.act(flight, action, origin)?;
            }
            return Some(());
        }
        let written = writes.iter().flat_map(Actions::iter);
        while stages != 0 {
            let present = stages.trailing_zeros();
            stages &= stages - 1;
            let mut actions = written.clone().filter(|action| stage(action) == present);
            if present == SET_FIELD {
                actions.try_for_each(|action| self.act(flight, action, origin))?;
            } else {
                self.act(flight, actions.last()?, origin)?;
            }
        }
        Some(())
    }

    #[cfg(feature = "ethernet")]
    fn rewrite(
        &mut self,
        flight: &mut InFlight<'_, M>,
        action: Action<'_>,
        origin: Origin,
    ) -> Option<()> {
        use sof_wire::openflow::{Field, PacketInReason};

        use super::in_flight::Context;
        use crate::rewrite::{self, Fault};

        if let Action::SetField { field } = action
            && let Some(name @ (Field::TunnelId | Field::Metadata)) = field.field()
        {
            let Context { tunnel_id, metadata, .. } = &mut flight.context;
            *if name == Field::TunnelId { tunnel_id } else { metadata } = field.value_bits() as u64;
            return Some(());
        }
        if let Action::SetField { field } = action
            && let Some(Field::EthDst | Field::EthSrc | Field::EthType) = field.field()
        {
            flight.context.has_new_header = true;
        }
        let result = rewrite::apply(flight.frame_mut(&mut self.switch.spares)?, action);
        if result == Err(Fault::InvalidTtl) {
            let max_len = self.switch.settings.miss_send_len;
            self.packet_in(flight, PacketInReason::INVALID_TTL, max_len, origin);
        }
        result.ok()
    }
}
