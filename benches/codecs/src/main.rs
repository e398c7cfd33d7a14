//! Decoding the two large streams, beside the other Rust crates.
//!
//! Each contender gets its messages already cut apart, in the type that it asks for. Ours checks
//! every length and then reads every field; the others build their owned values, and drop them.

#[expect(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../../src/timing.rs"]
mod timing;

use std::hint::black_box;
use std::io::Read;
use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use flate2::read::GzDecoder;
use sof_wire::openflow::{
    Action, Body, Field, FlowMod, Header, Instruction, MatchFields, Message, Oxm, PacketIn, frames,
};
use tenjin_sdn::openflow::ofp13::{self as tenjin, OpenflowHeader};
use timing::{best_of, cpu_ns};

const ROUNDS: usize = 25;

fn main() -> Result<()> {
    println!("| stream | messages | sof, ns | `rovs-openflow` | `tenjin_sdn` | ratio |");
    println!("|---|--:|--:|--:|--:|--:|");
    flow_mods()?;
    packet_ins()
}

/// `tenjin_sdn` decodes neither flow-mods nor instructions, and `rovs-openflow` only their parts.
fn flow_mods() -> Result<()> {
    const MATCH_AT: usize = 48;

    let stream = read_stream("flow-mods.bin.gz")?;
    let messages = messages_of(&stream, |body| matches!(body, Body::FlowMod(_)))?;
    let by_rovs = |bytes: &&[u8]| {
        let (matches, length) = rovs_openflow::Match::decode(&bytes[MATCH_AT..])?;
        let instructions = rovs_openflow::InstructionList::decode(&bytes[MATCH_AT + length..])?;
        anyhow::Ok((matches, instructions))
    };
    for bytes in &messages {
        let Body::FlowMod(ours) = Message::parse(bytes)?.body else { bail!("not a flow-mod") };
        let (matches, instructions) = by_rovs(bytes)?;
        ensure!(in_port(&ours.match_fields) == matches.in_port, "the matches differ");
        ensure!(ours.instructions.iter().count() == instructions.len(), "the instructions differ");
    }
    let [ours, rovs] =
        best_of(ROUNDS, || Ok([ns_each(&messages, by_sof), ns_each(&messages, by_rovs)]))?;
    println!("| flow-mods | {} | {ours:.1} | {rovs:.1} | | {:.1} |", messages.len(), rovs / ours);
    Ok(())
}

fn packet_ins() -> Result<()> {
    let stream = read_stream("packet-ins.bin.gz")?;
    let messages = messages_of(&stream, |body| matches!(body, Body::PacketIn(_)))?;
    let shared: Vec<_> = messages.iter().map(|bytes| Bytes::copy_from_slice(bytes)).collect();
    let halves = messages.iter().map(|bytes| bytes.split_at(Header::LEN));
    let owned: Vec<_> = halves.map(|(header, body)| (header.to_vec(), body.to_vec())).collect();
    let by_rovs = |bytes: &Bytes| {
        let mut bytes = bytes.clone();
        anyhow::Ok((
            rovs_openflow::Header::decode(&mut bytes)?,
            rovs_openflow::PacketIn::parse(bytes)?,
        ))
    };
    let by_tenjin = |(header, body): &(Vec<u8>, Vec<u8>)| {
        anyhow::Ok((tenjin::OfpHeader::parse(header)?, tenjin::PacketInEvent::parse(body)?))
    };
    for ((bytes, shared), owned) in messages.iter().zip(&shared).zip(&owned) {
        let Body::PacketIn(ours) = Message::parse(bytes)?.body else { bail!("not a packet-in") };
        let ((_, rovs), (_, tenjin)) = (by_rovs(shared)?, by_tenjin(owned)?);
        let port = in_port(&ours.match_fields);
        ensure!((port, ours.data) == (rovs.match_fields.in_port, &rovs.data), "rovs differs");
        ensure!(
            (port, ours.total_len) == (tenjin.matchs.in_port, tenjin.total_len),
            "tenjin differs"
        );
    }
    let [ours, rovs, tenjin] = best_of(ROUNDS, || {
        Ok([ns_each(&messages, by_sof), ns_each(&shared, by_rovs), ns_each(&owned, by_tenjin)])
    })?;
    let (count, ratio) = (messages.len(), rovs.min(tenjin) / ours);
    println!("| packet-ins | {count} | {ours:.1} | {rovs:.1} | {tenjin:.1} | {ratio:.1} |");
    Ok(())
}

fn read_stream(name: &str) -> Result<Vec<u8>> {
    let corpus = env::var_os("SOF_CORPUS").context("SOF_CORPUS must name the corpus's folder")?;
    let (path, mut stream) = (Path::new(&corpus).join("openflow").join(name), Vec::new());
    let packed = fs::read(&path).with_context(|| path.display().to_string())?;
    GzDecoder::new(&packed[..]).read_to_end(&mut stream)?;
    Ok(stream)
}

fn messages_of(stream: &[u8], is_wanted: fn(Body<'_>) -> bool) -> Result<Vec<&[u8]>> {
    let mut messages = Vec::new();
    for frame in frames(stream) {
        if is_wanted(Message::parse(frame?)?.body) {
            messages.push(frame?);
        }
    }
    Ok(messages)
}

fn in_port(matches: &MatchFields<'_>) -> Option<u32> {
    matches.get(Field::InPort).map(|oxm| oxm.value_bits() as u32)
}

fn ns_each<M, T>(messages: &[M], decode: impl Fn(&M) -> T) -> f64 {
    let decode_all = || {
        for message in messages {
            black_box(&decode(black_box(message)));
        }
    };
    cpu_ns(decode_all) / messages.len() as f64
}

/// Mixes numbers of any width into one, so that none of them can be left unread. The readers below
/// are inlined because a value that is passed to a function is copied first.
macro_rules! mix {
    ($($number:expr),*) => { 0u64 $(.wrapping_add($number as u64))* };
}

fn by_sof(bytes: &&[u8]) -> Option<u64> {
    let Ok(Message { version, xid, body }) = &Message::parse(bytes) else { return None };
    let body = match body {
        Body::FlowMod(flow_mod) => read_flow_mod(flow_mod),
        Body::PacketIn(packet_in) => read_packet_in(packet_in),
        _ => return None,
    };
    Some(mix!(*version, *xid, body))
}

fn read_flow_mod(it: &FlowMod<'_>) -> u64 {
    let terms = mix!(it.cookie, it.cookie_mask, it.table.0, it.command.0, it.priority);
    let timing = mix!(it.idle_timeout, it.hard_timeout, it.flags.bits());
    let filter = mix!(it.buffer.0, it.out_port.0, it.out_group.0);
    let instructions = it.instructions.iter().fold(0, |sum, it| mix!(sum, read_instruction(it)));
    mix!(terms, timing, filter, read_match(it.match_fields), instructions)
}

fn read_packet_in(it: &PacketIn<'_>) -> u64 {
    let fixed = mix!(it.buffer.0, it.total_len, it.reason.0, it.table.0, it.cookie);
    mix!(fixed, read_match(it.match_fields), it.data.as_ptr().addr(), it.data.len())
}

#[inline(always)]
fn read_match(matches: MatchFields<'_>) -> u64 {
    match matches {
        MatchFields::Oxm { fields } => fields.iter().fold(0, |sum, oxm| mix!(sum, read_oxm(oxm))),
        other => other.kind().into(),
    }
}

#[inline(always)]
fn read_oxm(oxm: Oxm<'_>) -> u64 {
    let bits = oxm.value_bits() ^ oxm.mask_bits().unwrap_or(0);
    mix!(oxm.oxm_type.class(), oxm.oxm_type.number(), bits, bits >> 64)
}

#[inline(always)]
fn read_instruction(instruction: Instruction<'_>) -> u64 {
    match instruction {
        Instruction::GotoTable { table } => mix!(1, table.0),
        Instruction::WriteMetadata { metadata, mask } => mix!(2, metadata, mask),
        Instruction::ApplyActions { actions } | Instruction::WriteActions { actions } => {
            actions.iter().fold(mix!(instruction.kind()), |sum, it| mix!(sum, read_action(it)))
        }
        Instruction::Meter { meter } => mix!(6, meter.0),
        other => other.kind().into(),
    }
}

#[inline(always)]
fn read_action(action: Action<'_>) -> u64 {
    let arguments = match action {
        Action::Output { port, max_len } => mix!(port.0, max_len),
        Action::SetField { field } => read_oxm(field),
        Action::PushVlan { ether_type }
        | Action::PushMpls { ether_type }
        | Action::PopMpls { ether_type }
        | Action::PushPbb { ether_type } => mix!(ether_type),
        Action::SetMplsTtl { ttl } | Action::SetNwTtl { ttl } => mix!(ttl),
        Action::SetQueue { queue } => mix!(queue.0),
        Action::Group { group } => mix!(group.0),
        _ => 0,
    };
    mix!(action.kind(), arguments)
}
