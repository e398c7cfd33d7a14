//! Up to 511 flows in order, and grids that rule nearly all of them out at once.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::{iter, slice};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::bytes_of;
use super::grid::{Grid, LANES, Lanes};
use super::panel::Terms;
use super::pattern::Test;
use super::probe::Probe;
use super::row::{Kinds, Part, Row};

/// How many flows a sieve holds. One more lane is for [`Row::NONE`].
pub(super) const ROOM: usize = LANES - 1;
/// A sieve has this many probes, or a multiple.
pub(super) const ROUND: usize = 4;
pub(super) const MOST_PROBES: usize = 3 * ROUND;

/// What the flows of a sieve demand of one word, lane by lane.
pub(super) struct Column {
    pub(super) tests: Vec<Test>,
    is_masked: bool,
}

impl Column {
    /// Its last lane is that of [`Row::NONE`].
    pub(super) fn of(flows: &[Row<'_>], position: usize, kinds: &Kinds) -> Self {
        let tests = flows.iter().map(|flow| flow.test(position)).chain([Test::ANY]);
        Self { tests: tests.collect(), is_masked: kinds.is_masked(position) }
    }

    pub(super) fn grid(&self, level: Level, probe: Probe) -> Grid {
        dispatch!(level, simd => {
            let mut columns = [0; LANES];
            for (column, &test) in columns.iter_mut().zip(&self.tests) {
                *column = probe.outcomes(test, self.is_masked);
            }
            Grid::new(simd, &columns[..self.tests.len()])
        })
    }
}

#[derive(Clone, Debug)]
#[repr(align(64))]
pub(super) struct Sieve {
    /// One for each probe of its tier.
    grids: Box<[Grid]>,
    /// The row of each lane, the best first.
    parts: Vec<Part>,
    /// How many parts a row has.
    stride: usize,
    /// How many flows it has.
    len: usize,
}

impl Sieve {
    /// Takes flows that are in order.
    pub(super) fn new(level: Level, flows: &[Row<'_>], probes: &[Probe], kinds: &Kinds) -> Self {
        let grid = |&probe: &Probe| Column::of(flows, probe.position, kinds).grid(level, probe);
        let stride = flows.iter().map(|flow| flow.trimmed().0.len()).max().unwrap_or(1);
        let parts = lay_out(flows.iter().copied(), stride);
        Self { grids: probes.iter().map(grid).collect(), parts, stride, len: flows.len() }
    }

    /// The lanes whose flows may match a key that has these terms.
    #[inline(always)]
    pub(super) fn sift<S: Simd>(&self, simd: S, terms: &Terms) -> Lanes<S> {
        let mut lanes = Lanes::all(simd);
        for first in [0, ROUND, 2 * ROUND] {
            let Some(grids) = self.grids.get(first..first + ROUND) else { break };
            for (probe, grid) in (first..).zip(grids) {
                lanes = grid.keep(lanes, terms.outcome(probe));
            }
        }
        lanes
    }

    #[inline(always)]
    pub(super) fn row(&self, lane: usize) -> Row<'_> {
        match self.stride {
            // The usual case is spared a multiplication, which a lookup would wait for.
            1 => Row(slice::from_ref(&self.parts[lane])),
            stride => Row(&self.parts[lane * stride..][..stride]),
        }
    }

    #[inline(always)]
    pub(super) fn flows(&self) -> impl ExactSizeIterator<Item = Row<'_>> + Clone {
        (0..self.len).map(|lane| self.row(lane))
    }

    pub(super) const fn room(&self) -> usize {
        ROOM - self.len
    }

    /// Adds a flow, for which there must be room.
    pub(super) fn insert(&mut self, level: Level, flow: Row<'_>, probes: &[Probe], kinds: &Kinds) {
        if flow.0.len() > self.stride {
            (self.parts, self.stride) = (lay_out(self.flows(), flow.0.len()), flow.0.len());
        }
        if self.parts.len() + self.stride > self.parts.capacity() {
            self.parts.reserve_exact((self.len / 4 + 4).min(self.room()) * self.stride);
        }
        let lane = self.lane_for(flow);
        let (start, end) = (lane * self.stride, self.parts.len());
        self.parts.resize(end + self.stride, Part::ANY);
        self.parts.copy_within(start..end, start + self.stride);
        iter::zip(&mut self.parts[start..], padded(flow, self.stride))
            .for_each(|(place, part)| *place = part);
        self.len += 1;
        dispatch!(level, simd => for (grid, probe) in self.grids.iter_mut().zip(probes) {
            let (test, is_masked) = (flow.test(probe.position), kinds.is_masked(probe.position));
            grid.insert(simd, lane, probe.outcomes(test, is_masked));
        });
    }

    /// The lane of the flow that has the same score and id.
    pub(super) fn find(&self, flow: Row<'_>) -> Option<usize> {
        // Most sieves that are asked end before the flow, and that takes one look to see.
        let is_within = flow.order() <= self.row(self.len.checked_sub(1)?).order();
        let lane = is_within.then(|| self.lane_for(flow))?;
        (self.row(lane).order() == flow.order()).then_some(lane)
    }

    pub(super) fn remove(&mut self, level: Level, lane: usize) {
        self.parts.drain(lane * self.stride..(lane + 1) * self.stride);
        self.len -= 1;
        dispatch!(level, simd => for grid in &mut self.grids {
            grid.remove(simd, lane);
        });
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.grids) + bytes_of(&self.parts)
    }

    /// How many flows come before this one.
    fn lane_for(&self, flow: Row<'_>) -> usize {
        (0..usize::BITS - self.len.leading_zeros()).rev().fold(0, |lane, bit| {
            let further = lane + (1 << bit);
            let is_before = self.row((further - 1).min(self.len)).order() < flow.order();
            if is_before { further } else { lane }
        })
    }
}

fn lay_out<'a>(flows: impl ExactSizeIterator<Item = Row<'a>>, stride: usize) -> Vec<Part> {
    let mut parts = Vec::with_capacity((flows.len() + 1) * stride);
    flows.chain([Row::NONE]).for_each(|flow| parts.extend(padded(flow, stride)));
    parts
}

fn padded(flow: Row<'_>, stride: usize) -> impl Iterator<Item = Part> {
    (0..stride).map(move |at| flow.0.get(at).copied().unwrap_or(Part::ANY))
}
