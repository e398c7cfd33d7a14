//! A copy of what a service knows, in the units and with the JSON field names of `/motes` and
//! `/totals`.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use sof_control::TableStatus;
use sof_control::hub::{DatagramCounts, Traffic};
use sof_match::text::Text;
use sof_table::{IndexedTable, Instant};
use sof_wire::openflow::{Digest, GroupId};

use crate::{CommandResult, MoteStatus, ReadingCounts, Service};

#[derive(Debug)]
pub struct Snapshot {
    /// The state of each mote, in the order of their addresses.
    pub motes: Vec<Mote>,
    pub totals: Totals,
}

/// One mote in the JSON that is served at `/motes`. `docs/monitoring.md` explains each field.
#[derive(Debug, Serialize)]
pub struct Mote {
    pub address: u16,
    pub joined: bool,
    pub endpoint: Option<SocketAddr>,
    pub parent: Option<u16>,
    pub hops: Option<u8>,
    pub leaf: bool,
    pub poll_s: Option<f64>,
    pub energy_j: Option<f64>,
    pub last_seen_s: f64,
    pub neighbours: Vec<Neighbour>,
    pub position_m: Option<[f64; 2]>,
    pub battery: Option<f64>,
    #[serde(serialize_with = "as_object")]
    pub losses: Option<Losses>,
    #[serde(serialize_with = "as_counts")]
    pub withheld: [(&'static str, u64); 3],
    pub counters_age_s: Option<f64>,
    pub readings: u64,
    #[serde(flatten, serialize_with = "by_reference")]
    pub text: Arc<TableText>,
    pub table: Option<&'static str>,
    pub table_error: Option<String>,
    pub missing_flows: usize,
}

/// Each reason for which a mote drops packets, with how many it has dropped.
type Losses = [(&'static str, u32); 6];

/// A node that a mote hears, and the quality of the link from that node to the mote.
#[derive(Debug, Serialize)]
pub struct Neighbour {
    pub address: u16,
    pub rssi_dbm: i8,
    pub loss: f64,
}

/// A mote's flows and groups, in the flow syntax.
#[derive(Debug, Default, Serialize)]
pub struct TableText {
    pub flows: Vec<String>,
    pub groups: Vec<String>,
    /// The hash (digest) of the table that this text was printed from, so that the text can be
    /// reused while the table is unchanged.
    #[serde(skip)]
    digest: Option<Digest>,
}

/// The object at `/totals`. Counts start when the gateway does.
#[derive(Debug, Serialize)]
pub struct Totals {
    pub readings: Readings,
    pub outlets: Vec<Outlet>,
    pub commands: Commands,
    pub traffic: Traffic,
    pub datagrams: DatagramCounts,
}

/// The gateway's [`ReadingCounts`], and the readings that the service has refused.
#[derive(Debug, Serialize)]
pub struct Readings {
    pub received: u64,
    pub repeated: u64,
    pub refused: u64,
    pub unwanted: u64,
    pub lost_on_line: u64,
}

/// The state and counters of one [outlet](crate::service::outlet::Outlet): a file or broker that
/// readings and the results of commands are written to.
#[derive(Debug, Serialize)]
pub struct Outlet {
    pub name: String,
    pub up: bool,
    pub queued: u64,
    pub written: u64,
    pub dropped: u64,
}

#[derive(Debug, Serialize)]
pub struct Commands {
    pub pending: usize,
    /// How many commands have had each result.
    pub results: BTreeMap<&'static str, u64>,
}

impl Snapshot {
    /// Copies the service's state. Printing flows is most of that work, so the text of each table
    /// that has not changed is shared with the `previous` snapshot.
    pub fn new(service: &Service, previous: Option<&Self>) -> Self {
        let (gateway, now) = (service.server.gateway(), service.server.now());
        let motes = gateway.motes().map(|status| {
            let table = gateway.table(status.address);
            let text = (previous.and_then(|snapshot| snapshot.mote(status.address)))
                .map(|mote| mote.text.clone())
                .filter(|text| text.digest == table.map(IndexedTable::digest))
                .unwrap_or_else(|| table.map(TableText::new).unwrap_or_default().into());
            Mote::new(now, status, text)
        });
        Self { motes: motes.collect(), totals: Totals::new(service) }
    }

    fn mote(&self, address: u16) -> Option<&Mote> {
        self.motes.get(self.motes.binary_search_by_key(&address, |mote| mote.address).ok()?)
    }
}

impl Mote {
    fn new(now: Instant, status: &MoteStatus, text: Arc<TableText>) -> Self {
        let neighbours = status.neighbours.iter().map(|link| Neighbour {
            address: link.sender,
            rssi_dbm: link.rssi,
            loss: f64::from(link.loss.min(100)) / 100.0,
        });
        // A mote lists its neighbours in no fixed order.
        let mut neighbours = Vec::from_iter(neighbours);
        neighbours.sort_unstable_by_key(|neighbour| neighbour.address);
        let battery = (status.energy.zip(status.full_energy.filter(|&full| full > 0)))
            .map(|(left, full)| f64::from(left.min(full)) / f64::from(full));
        let age = |time| now.since(time).as_millis() as f64 / 1000.0;
        let (table, table_error) = match status.table {
            Some(TableStatus::Behind) => (Some("behind"), None),
            Some(TableStatus::Updating) => (Some("updating"), None),
            Some(TableStatus::Settled) => (Some("settled"), None),
            Some(TableStatus::Refused(error)) => (Some("refused"), Some(error.to_string())),
            _ => (None, None),
        };
        Self {
            address: status.address,
            joined: status.is_joined,
            endpoint: status.endpoint,
            parent: status.parent,
            hops: status.hops,
            leaf: status.poll_interval.is_some() && status.endpoint.is_none(),
            poll_s: status.poll_interval.map(|interval| interval.as_secs_f64()),
            energy_j: status.energy.map(|millijoules| f64::from(millijoules) / 1000.0),
            last_seen_s: age(status.last_seen),
            neighbours,
            position_m: status.position.map(|at| [at.x, at.y].map(|dm| f64::from(dm) / 10.0)),
            battery,
            losses: status.losses_by_cause(),
            withheld: [
                ("unfit", status.withheld.unfit),
                ("repeated_floods", status.withheld.repeated_floods),
                ("excess_floods", status.withheld.excess_floods),
            ],
            counters_age_s: status.counters_fetched.map(age),
            readings: status.readings,
            text,
            table,
            table_error,
            missing_flows: status.missing_flows,
        }
    }
}

impl TableText {
    fn new(table: &IndexedTable) -> Self {
        Self {
            flows: table.flows().map(|flow| Text(flow.to_flow_mod()).to_string()).collect(),
            groups: table.groups_from(GroupId(0)).map(|group| Text(group).to_string()).collect(),
            digest: Some(table.digest()),
        }
    }
}

impl Totals {
    fn new(service: &Service) -> Self {
        use CommandResult::{Cancelled, Delivered, Expired, Refused, Unconfirmed, Unsupported};

        let gateway = service.server.gateway();
        let ReadingCounts { received, repeats: repeated, unwanted, lost_on_line } =
            gateway.reading_counts();
        let refused = service.refused;

        let outlets = service.outlets.iter().enumerate().map(|(index, outlet)| Outlet {
            // Outlets of one kind share a name, but each needs its own label in the metrics. So
            // later ones are numbered: `file`, `file-2`.
            name: match service.outlets[..index].iter().filter(|it| it.name == outlet.name).count()
            {
                0 => outlet.name.to_owned(),
                earlier => format!("{}-{}", outlet.name, earlier + 1),
            },
            up: outlet.is_up(),
            queued: outlet.queued(),
            written: outlet.written(),
            dropped: outlet.dropped,
        });

        // List every kind of result, even those that have not occurred: Prometheus sees a counter's
        // first increase only if the counter was there before, at 0.
        let kinds = [Delivered, Refused, Unconfirmed, Expired, Unsupported, Cancelled];
        let names = kinds.map(CommandResult::name).into_iter().chain(["error"]);
        let mut results: BTreeMap<_, _> = names.map(|name| (name, 0)).collect();
        results.extend(&service.results);

        Self {
            readings: Readings { received, repeated, refused, unwanted, lost_on_line },
            outlets: outlets.collect(),
            commands: Commands { pending: service.pending.len(), results },
            traffic: *gateway.traffic(),
            datagrams: gateway.datagram_counts(),
        }
    }
}

fn as_object<S: Serializer>(losses: &Option<Losses>, serializer: S) -> Result<S::Ok, S::Error> {
    match *losses {
        Some(losses) => serializer.collect_map(losses),
        None => serializer.serialize_none(),
    }
}

fn as_counts<S: Serializer>(counts: &[(&str, u64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(counts.iter().copied())
}

fn by_reference<S: Serializer>(text: &TableText, serializer: S) -> Result<S::Ok, S::Error> {
    text.serialize(serializer)
}
