//! The recursive-descent parser of the text syntax. Each part of the grammar takes a [`Scanner`]
//! and writes wire bytes to a [`Buffer`], so nothing needs a syntax tree or a heap.

mod action;
mod aggregation;
mod buffer;
mod comparison;
mod field;
mod file;
mod flow;
mod group;
mod instruction;
mod matches;
mod meter;
mod scanner;
mod value;

use core::str::FromStr;

use sof_wire::openflow::{FlowMod, GroupMod};

use self::buffer::Buffer;
use self::comparison::Attributes;
pub use self::file::FlowFile;
use self::matches::MatchReader;
use self::scanner::Scanner;
use super::SyntaxError;
use super::error::Result;
use crate::Match;

/// Reads one flow, as `ovs-ofctl add-flows` would. Its match and instructions go in `buffer`.
pub fn parse_flow<'b>(
    text: &str,
    buffer: &'b mut [u8],
) -> core::result::Result<FlowMod<'b>, SyntaxError> {
    flow::read(&mut Scanner::new(text), &Attributes::default(), Buffer::new(buffer))
        .map_err(|fault| fault.locate(text, 1))
}

/// Reads one group, as `ovs-ofctl add-groups` would. Its buckets go in `buffer`.
pub fn parse_group<'b>(
    text: &str,
    buffer: &'b mut [u8],
) -> core::result::Result<GroupMod<'b>, SyntaxError> {
    group::read(&mut Scanner::new(text), Buffer::new(buffer)).map_err(|fault| fault.locate(text, 1))
}

/// Reads the [text](crate::text) of a match, such as `sof_dst=0,30<i32@48<60`.
impl FromStr for Match {
    type Err = SyntaxError;

    fn from_str(text: &str) -> core::result::Result<Self, SyntaxError> {
        read_match(&mut Scanner::new(text), &Attributes::default())
            .map_err(|fault| fault.locate(text, 1))
    }
}

fn read_match<'t>(scanner: &mut Scanner<'t>, attributes: &Attributes<'_>) -> Result<'t, Match> {
    let mut reader = MatchReader::new();
    while let Some(word) = scanner.item()? {
        reader.read(word, scanner, attributes)?;
    }
    reader.finish()
}
