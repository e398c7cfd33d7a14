//! A flow's instructions in canonical form.

use sof_wire::List;
use sof_wire::openflow::Instruction;

use crate::TableError;

/// One instruction of each type at most, in the order in which they run, and none that applies or
/// writes an empty list.
pub struct Program<'a>(heapless::Vec<Instruction<'a>, 6>);

impl<'a> Program<'a> {
    pub fn new(instructions: List<'a, Instruction<'a>>) -> Result<Self, TableError> {
        let mut stages = [None; 6];
        for instruction in instructions {
            let stage = match instruction {
                Instruction::Meter { .. } => &mut stages[0],
                Instruction::ApplyActions { .. } => &mut stages[1],
                Instruction::ClearActions => &mut stages[2],
                Instruction::WriteActions { .. } => &mut stages[3],
                Instruction::WriteMetadata { .. } => &mut stages[4],
                Instruction::GotoTable { .. } => &mut stages[5],
                _ => return Err(TableError::UnknownInstruction(instruction.kind())),
            };
            if stage.replace(instruction).is_some() {
                return Err(TableError::RepeatedInstruction(instruction.kind()));
            }
        }
        let has_effect = |instruction: &Instruction<'_>| match instruction {
            Instruction::ApplyActions { actions } | Instruction::WriteActions { actions } => {
                !actions.is_empty()
            }
            _ => true,
        };
        Ok(Self(stages.into_iter().flatten().filter(has_effect).collect()))
    }

    pub fn instructions(&self) -> List<'_, Instruction<'_>> {
        List::new(&self.0)
    }
}
