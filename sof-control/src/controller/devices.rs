//! The tables of [devices](sof_radio::device). A device is no part of the radio network, so it is in
//! no plan, and its table is updated at once and not in a turn.

use sof_match::Match;
use sof_table::Flow;
use sof_wire::openflow::{Port, TableChange};

use super::Controller;
use crate::hub::Event;
use crate::plan::{Change, TableBuilder};

impl Controller {
    /// Acts on an event of a device, which its reconciler has seen already.
    pub(super) fn handle_device_event(&mut self, device: u16, event: &Event) {
        match event {
            Event::Opened(_) => self.make_device_table(device),
            Event::Closed if self.reconcilers.len() > self.max_motes => {
                self.reconcilers.remove(&device);
            }
            _ => {}
        }
        self.update_device(device);
    }

    /// Builds and sends the tables of the devices whose fixed flows have changed.
    pub(super) fn replan_devices(&mut self) {
        let is_device = |&mote: &u16| self.hub.endpoint(mote).is_some();
        for device in self.unplanned.iter().copied().filter(is_device).collect::<Vec<_>>() {
            self.make_device_table(device);
            self.update_device(device);
        }
    }

    /// Builds the table that a device should have: its fixed flows, and in place of a policy's
    /// routes a flow to `NORMAL`, which leads to the gateway.
    fn make_device_table(&mut self, device: u16) {
        self.unplanned.remove(&device);
        let normal = Flow::new(Match::any()).priority(0).output(Port::NORMAL);
        let normal = normal.to_flow_mod().ok().filter(|_| self.policy.is_some());
        let normal = normal.and_then(|flow| Change::new(&TableChange::FlowMod(flow)).ok());
        let fixed = self.fixed.iter().filter(|(motes, _)| motes.contains(device));
        let mut changes = normal.iter().chain(fixed.map(|(_, change)| change)).peekable();
        let Some(limits) = changes.peek().and(self.hub.introduction(device)) else { return };

        let mut builder = TableBuilder::new(&limits, true);
        changes.for_each(|change| builder.add_change(change));
        self.counts.left_out += builder.left_out;
        let reconciler = self.reconcilers.entry(device).or_default();
        if reconciler.wanted().map(|table| table.digest()) != Some(builder.table.digest()) {
            self.counts.table_changes += 1;
            reconciler.want(builder.table);
        }
    }

    /// Sends a device any changes that its table needs.
    pub(super) fn update_device(&mut self, device: u16) {
        if let Some(reconciler) = self.reconcilers.get_mut(&device) {
            reconciler.start();
            reconciler.flush(|message| self.hub.send_message(device, message));
        }
    }
}
