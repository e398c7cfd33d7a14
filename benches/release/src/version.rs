use anyhow::{Context, Result};
use sof_table::{IndexedTable, Instant};
use sof_wire::openflow::FlowMod;

/// An indexed table, which is changed through its public API.
#[derive(Default)]
pub struct Table(IndexedTable);

impl crate::changes::Table for Table {
    type Change<'a> = FlowMod<'a>;

    fn parse(message: &[u8]) -> Result<FlowMod<'_>> {
        Ok(FlowMod::from_message(message).context("not a flow-mod")?.1)
    }

    fn apply(&mut self, change: &FlowMod<'_>) -> Result<()> {
        Ok(self.0.flow_mod(Instant::ZERO, change, |_| {})?)
    }

    fn digest(&self) -> u32 {
        self.0.digest().0
    }
}
