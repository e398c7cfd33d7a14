//! Flows as the classifier stores them: for each a row with a mask or range for every dimension,
//! laid out for SIMD comparison with the packet's values (the search key).

use core::cmp::Reverse;
use core::hint::black_box;

use fastrand::Rng;
use fearless_simd::prelude::*;
use fearless_simd::u32x8;
use sof_match::Packet;

use super::entry::Entry;
use super::key::{DIMENSIONS, Key, Needs};
use super::paged::Paged;
use super::pattern::Test;
use super::residue::Residue;
use crate::FlowId;

/// The most cache lines in a row.
const LINES: usize = Key::LEN / RowLine::LEN;

/// One cache line of a row: its masks or ranges for eight consecutive words of the search key.
///
/// A row's first line keeps the flow's rank, partition and [`Needs`] in the two positions before
/// [`DIMENSIONS`]. A flow that tests only the next six positions therefore takes one line.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
struct RowLine {
    low: [u32; Self::LEN],
    span: [u32; Self::LEN],
}

impl RowLine {
    const LEN: usize = 8;
    const ANY: Self = Self { low: [Test::ANY.low; Self::LEN], span: [Test::ANY.span; Self::LEN] };

    /// The first line of a row that holds no flow.
    const UNUSED: Self = Self::first(0, u32::MAX, Needs::NOTHING);

    /// A first line without tests.
    const fn first(rank: u64, partition: u32, needs: Needs) -> Self {
        let mut line = Self::ANY;
        (line.low[0], line.low[1]) = (rank as u32, (rank >> 32) as u32);
        (line.span[0], line.span[1]) = (partition, needs.bits());
        line
    }

    /// Compares eight masks or ranges with the packet's `words`, and returns a bitmask of those
    /// that fail. `at` is this line's index within the row.
    #[inline(always)]
    fn failures<S: Simd>(&self, words: u32x8<S>, kinds: &TestKinds, at: usize) -> u32 {
        let span = u32x8::load_array_ref(words.simd, &self.span);
        let above = words - u32x8::load_array_ref(words.simd, &self.low);
        // One SIMD comparison checks both ranges and masks. A range passes if `above`, the packet's
        // value minus `low`, is at most `span`. For a mask, `span` is the wildcard bits, and they
        // are first set in `above`, which then exceeds `span` exactly if a bit that must match
        // differs.
        let open = span & u32x8::load_array_ref(words.simd, &kinds.masked.parts()[at]);
        ((above | open).simd_gt(span).to_bitmask() as u32) << (at * Self::LEN)
    }
}

impl Default for RowLine {
    fn default() -> Self {
        Self::UNUSED
    }
}

/// The rows of all flows of all flow tables, by flow id.
#[derive(Clone, Debug)]
pub(super) struct Rows {
    /// The first lines of all rows, then the second lines, and so on. A row's later lines are valid
    /// only as far as its flow tests them.
    lines: [Paged<RowLine>; LINES],
    /// For each flow whose row only approximates its match, what is left to check.
    residues: Paged<Residue>,
}

impl Rows {
    pub(super) const EMPTY: Self = Self { lines: [Paged::EMPTY; _], residues: Paged::EMPTY };

    /// The row of a flow. For an id without a flow, it is a row that tests nothing.
    #[inline(always)]
    pub(super) fn get(&self, id: FlowId) -> Row<'_> {
        self.find(id).unwrap_or(Row { id, ..Row::NONE })
    }

    #[inline(always)]
    pub(super) fn find(&self, id: FlowId) -> Option<Row<'_>> {
        Some(Row { first: self.lines[0].get(id)?, id, rows: self })
    }

    /// Brings the rows of `flows` into the processor's cache. The loop is so short that its cache
    /// misses overlap.
    #[inline]
    pub(super) fn fetch(&self, flows: impl IntoIterator<Item = FlowId>) {
        black_box(flows.into_iter().fold(0, |sum, id| sum ^ self.get(id).rank()));
    }

    /// Like [`fetch`](Self::fetch), for the flows' residues.
    #[inline]
    pub(super) fn fetch_residues(&self, flows: impl Iterator<Item = FlowId>) {
        let residues = flows.filter_map(|id| self.residues.get(id));
        black_box(residues.map(Residue::heap_bytes).sum::<usize>());
    }

    /// Checks `packet` against a flow's residue. That of a flow which needs no
    /// [verifying](Needs::VERIFYING) is empty, and holds.
    #[inline(always)]
    pub(super) fn verify(&self, id: FlowId, packet: &Packet<'_>) -> bool {
        self.residues.get(id).is_none_or(|residue| residue.holds(packet))
    }

    /// Writes a flow's row. Each of `tests` comes with its position in the search key; one without
    /// a position is dropped, and the flow then needs [verifying](Needs::VERIFYING).
    #[inline]
    pub(super) fn insert(
        &mut self,
        id: FlowId,
        header: RowHeader,
        tests: impl Iterator<Item = (Option<usize>, Test)>,
    ) {
        let RowHeader { rank, partition, mut needs } = header;
        // The first line is written in place, since a copy would wait for each write to finish.
        let [first_lines, later_lines @ ..] = &mut self.lines;
        let first = first_lines.get_or_default(id);
        *first = RowLine::first(rank, partition as u32, needs);
        let mut later = None;
        for (position, test) in tests {
            needs |= position.map_or(Needs::VERIFYING, Needs::dimension);
            let Some(position) = position else { continue };
            let line = match (position / RowLine::LEN).checked_sub(1) {
                None => &mut *first,
                Some(at) => &mut later.get_or_insert([RowLine::ANY; LINES - 1])[at],
            };
            let lane = position % RowLine::LEN;
            (line.low[lane], line.span[lane]) = (test.low, test.span);
        }
        first.span[1] = needs.bits();
        if let Some(later) = &later {
            for (stored, line) in later_lines.iter_mut().zip(&later[..lines_for(needs) - 1]) {
                *stored.get_or_default(id) = *line;
            }
        }
    }

    /// Sets what is left to check of a flow that needs [verifying](Needs::VERIFYING).
    pub(super) fn set_residue(&mut self, id: FlowId, residue: Residue) {
        *self.residues.get_or_default(id) = residue;
    }

    pub(super) fn remove(&mut self, id: FlowId) {
        if self.get(id).needs().contains(Needs::VERIFYING) {
            self.set_residue(id, Residue::default());
        }
        *self.lines[0].get_or_default(id) = RowLine::default();
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let residues = self.residues.items().map(Residue::heap_bytes).sum::<usize>();
        let lines = self.lines.iter().map(Paged::heap_bytes).sum::<usize>();
        lines + self.residues.heap_bytes() + residues
    }
}

/// What a row holds besides its tests.
#[derive(Clone, Copy)]
pub(super) struct RowHeader {
    pub(super) rank: u64,
    pub(super) partition: usize,
    pub(super) needs: Needs,
}

/// A borrowed view of one stored flow.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    first: &'a RowLine,
    id: FlowId,
    rows: &'a Rows,
}

impl Row<'_> {
    /// A row that tests nothing, and stands for no flow.
    pub(super) const NONE: Self = {
        static EMPTY: Rows = Rows::EMPTY;
        Row { first: &RowLine::UNUSED, id: FlowId(u32::MAX), rows: &EMPTY }
    };

    #[inline(always)]
    pub(super) const fn rank(self) -> u64 {
        self.first.low[0] as u64 | (self.first.low[1] as u64) << 32
    }

    pub(super) const fn entry(self) -> Entry {
        Entry::new(self.id, self.rank())
    }

    /// The index of the flow's partition in its classifier; out of range if there is no flow.
    pub(super) const fn partition(self) -> usize {
        self.first.span[0] as usize
    }

    #[inline(always)]
    pub(super) const fn needs(self) -> Needs {
        Needs::from_bits_retain(self.first.span[1])
    }

    /// Whether the flow tests at least one of the dimensions in `subset`, or tests none at all.
    pub(super) const fn is_within(self, subset: Needs) -> bool {
        self.needs().intersects(subset) || !self.needs().intersects(Needs::DIMENSIONS)
    }

    /// A sort key that puts the flow that wins first, and is unique to each flow.
    #[inline(always)]
    pub(super) const fn order(self) -> (Reverse<u64>, FlowId) {
        (Reverse(self.rank()), self.id)
    }

    /// The flow's mask or range for word `position` of the search key, which must be in
    /// [`DIMENSIONS`].
    #[inline(always)]
    pub(super) fn test(self, position: usize) -> Test {
        debug_assert!(DIMENSIONS.contains(&position));
        let line = match position / RowLine::LEN {
            0 => self.first,
            at if self.needs().contains(Needs::dimension(position)) => self.line(at),
            _ => &RowLine::ANY,
        };
        Test { low: line.low[position % RowLine::LEN], span: line.span[position % RowLine::LEN] }
    }

    /// What keeps a packet from certainly matching the flow: the tests that its `words` fail, and
    /// those of the flow's needs that it `lacks`. `words` must cover all that the flow tests.
    #[inline(always)]
    pub(super) fn doubts<S: Simd>(
        self,
        words: &[u32x8<S>],
        lacks: Needs,
        kinds: &TestKinds,
    ) -> Needs {
        let (mut failures, count) = (self.first.failures(words[0], kinds, 0), words.len());
        for (at, &words) in words.iter().enumerate().skip(1) {
            // Of many lines, most rows use few. For just two, a branch costs more than a load.
            let tested = (self.needs() & Needs::DIMENSIONS).bits() >> (at * RowLine::LEN) & 0xff;
            if tested != 0 || count <= 2 {
                failures |= self.line(at).failures(words, kinds, at);
            }
        }
        (Needs::from_bits_retain(failures) & Needs::DIMENSIONS | lacks) & self.needs()
    }

    /// Generates the values of a random packet that passes this flow's masks and ranges. Those of
    /// `dimensions` that this flow does not test get values that suit the flow `other`, or else
    /// typical ones, so that the packet looks realistic.
    pub(super) fn example(
        self,
        other: Self,
        dimensions: Needs,
        kinds: &TestKinds,
        rng: &mut Rng,
    ) -> Key {
        let mut key = Key::ZERO;
        for position in dimensions.positions() {
            let tests = [self.test(position), other.test(position)];
            let test = tests.into_iter().find(|&test| test != Test::ANY);
            let test = test.unwrap_or_else(|| kinds.typical(position, rng));
            key.0[position] = test.example(kinds.is_masked(position), rng.u32(..));
        }
        key
    }

    #[inline(always)]
    fn line(&self, at: usize) -> &RowLine {
        self.rows.lines[at].get(self.id).unwrap_or(&RowLine::ANY)
    }
}

/// The number of cache lines in the row of a flow that tests `dimensions`.
pub(super) fn lines_for(dimensions: Needs) -> usize {
    (dimensions & Needs::DIMENSIONS).bits().checked_ilog2().unwrap_or(0) as usize / RowLine::LEN + 1
}

/// The dimensions that at least one of `flows` tests, as positions in the search key.
pub(super) fn tested_positions<'a>(flows: impl IntoIterator<Item = &'a Row<'a>>) -> Needs {
    flows.into_iter().fold(Needs::NOTHING, |all, flow| all | flow.needs()) & Needs::DIMENSIONS
}

/// Says for each word of the search key how flows test it.
#[derive(Clone, Debug)]
pub(super) struct TestKinds {
    /// All ones for masks, and zero for ranges.
    masked: Key,
    /// For masks, the bits that some flow has required to be 0, and those required to be 1. For
    /// ranges, the inverted least value that some flow has accepted, and the greatest.
    seen: [[u32; 2]; Key::LEN],
}

impl TestKinds {
    pub(super) const RANGES: Self = Self { masked: Key::ZERO, seen: [[0; _]; _] };

    #[inline(always)]
    pub(super) const fn is_masked(&self, position: usize) -> bool {
        self.masked.0[position] != 0
    }

    /// Gives `position` to a new dimension.
    pub(super) const fn reset(&mut self, position: usize, is_masked: bool) {
        self.masked.0[position] = if is_masked { u32::MAX } else { 0 };
        self.seen[position] = [0; _];
    }

    /// Records a new flow's `test` of `position`.
    #[inline]
    pub(super) fn note(&mut self, position: usize, test: Test) {
        let ([first, second], is_masked) = (self.seen[position], self.is_masked(position));
        let (low, high) = test.hull(is_masked);
        self.seen[position] = if is_masked {
            [first | !high, second | low]
        } else {
            [first.max(!low), second.max(high)]
        };
    }

    /// A guess at the values that packets have at `position`: those that agree with the flows in the
    /// bits on which all flows agree, or that lie between the flows' ranges. Now and then it is
    /// any value with no more bits than those.
    fn typical(&self, position: usize, rng: &mut Rng) -> Test {
        let [first, second] = self.seen[position];
        if self.is_masked(position) {
            return Test { low: second & !first, span: !(first ^ second) };
        }
        if rng.u8(..4) == 0 {
            return Test { low: 0, span: u32::MAX.unbounded_shr(second.leading_zeros()) };
        }
        Test { low: !first, span: second.wrapping_sub(!first) }
    }
}
