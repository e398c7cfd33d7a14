//! Motes that exist only as reports, for trying a policy.

use std::collections::BTreeMap;
use std::time::Duration;

use sof_control::hub::Report;
use sof_control::policy::Choice;
use sof_control::topology::Survey;
use sof_control::{ANY_SINK, Plan, Policy, Topology};
use sof_radio::Site;
use sof_table::Instant;
use sof_wire::Position;
use sof_wire::directed::Link;

pub const SINK: u16 = 100;

pub fn policy(json: &str) -> Box<dyn Policy> {
    serde_json::from_str::<Choice>(json).unwrap().build()
}

#[derive(Default)]
pub struct Field {
    pub now: Instant,
    pub survey: Survey,
    /// The percentage lost, by sender and receiver.
    pub losses: BTreeMap<(u16, u16), u8>,
    /// In millijoules. The sink has none.
    pub energies: BTreeMap<u16, u32>,
    pub plan: Plan,
}

impl Field {
    /// Motes with 20 J and these perfect two-way links.
    pub fn new(links: &[(u16, u16)]) -> Self {
        let losses: BTreeMap<_, _> =
            links.iter().flat_map(|&(a, b)| [((a, b), 0), ((b, a), 0)]).collect();
        let motes = losses.keys().map(|&(mote, _)| mote).filter(|&mote| mote != SINK);
        Self { energies: motes.map(|mote| (mote, 20_000)).collect(), losses, ..Self::default() }
    }

    /// Motes at these metres, which hear each other within `range`.
    pub fn placed(places: &[(u16, [i16; 2])], range: u16) -> Self {
        let pairs = places.iter().flat_map(|a| places.iter().map(move |b| (a, b)));
        let near = pairs.filter(|((a, [x1, y1]), (b, [x2, y2]))| {
            a < b && f64::from(x1 - x2).hypot((y1 - y2).into()) <= range.into()
        });
        let mut field = Self::new(&near.map(|(a, b)| (a.0, b.0)).collect::<Vec<_>>());
        for &(mote, [x, y]) in places {
            let position = Position { x: x * 10, y: y * 10 };
            let site = Site { position, range: range * 10, max_energy: 20_000, sensitivity: -90 };
            field.survey.register(mote, site);
        }
        field
    }

    /// A square of motes 20 m apart, numbered by rows from 1, but for the sink in the first corner.
    pub fn grid(side: i16, range: u16) -> Self {
        let place = |index: i16| {
            (if index == 0 { SINK } else { index as u16 }, [index % side * 20, index / side * 20])
        };
        Self::placed(&(0..side * side).map(place).collect::<Vec<_>>(), range)
    }

    pub fn report(&mut self, mote: u16) {
        let heard = self.losses.iter().filter(|((_, to), _)| *to == mote);
        let links = heard.map(|(&(sender, _), &loss)| Link { sender, loss, rssi: -60 }).collect();
        let (hops, parent) = if mote == SINK { (0, ANY_SINK) } else { (9, 0) };
        let energy = self.energies.get(&mote).copied();
        let report = Report::new(hops, parent, energy, links);
        self.survey.handle_report(self.now, mote, &report);
    }

    /// The topology after so many seconds, at the end of which every mote reports.
    pub fn after(&mut self, seconds: u64) -> Topology {
        self.now = self.now + Duration::from_secs(seconds);
        let motes: Vec<_> = self.energies.keys().copied().chain([SINK]).collect();
        motes.into_iter().for_each(|mote| self.report(mote));
        self.survey.topology(self.now)
    }

    pub fn plan_after(&mut self, seconds: u64, policy: &mut dyn Policy) -> &Plan {
        let topology = self.after(seconds);
        self.plan = std::mem::take(&mut self.plan).successor();
        policy.plan(&topology, &mut self.plan);
        self.plan.complete(&topology);
        &self.plan
    }

    pub fn ask(&mut self, source: u16, destination: u16) {
        self.survey.note_demand(self.now, source, destination);
    }

    /// The motes after `source`, by their first choices. A loop is cut short.
    pub fn way(&self, source: u16, destination: u16) -> Vec<u16> {
        let next = |&mote: &u16| self.plan.next_hop(mote, destination);
        std::iter::successors(next(&source), next).take(200).collect()
    }
}
