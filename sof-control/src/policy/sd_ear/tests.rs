use super::discovery::{Discovery, Handover, Step};
use super::fuzzy::{Grade, Verdict};
use super::graph::{Graph, Id, Station};
use super::search::{Sleepers, best_route};

const A: Id = 0;
const B: Id = 1;
const C: Id = 2;
const D: Id = 3;
const E: Id = 4;
const F: Id = 5;
const G: Id = 6;

fn connect(mut stations: Vec<Station>, places: &[[f64; 2]], links: &[(Id, Id)]) -> Graph {
    (0..).zip(&mut stations).for_each(|(address, station)| station.address = address);
    for &(a, b) in links {
        let metres = (places[a][0] - places[b][0]).hypot(places[a][1] - places[b][1]);
        stations[a].neighbours.push((b, metres));
        stations[b].neighbours.push((a, metres));
    }
    Graph(stations)
}

/// The paper's Table 3.
fn worked_example() -> Graph {
    let rows = [
        ([0.0, 0.0], 25.0, 2.0, false, 1.0),
        ([10.0, 10.0], 3.0, 2.0, false, 1.0),
        ([11.0, 11.0], 20.0, 4.0, false, 2.0),
        ([11.5, 11.5], 20.0, 4.0, false, 1.0),
        ([3.0, 2.0], 20.0, 10.0, false, 3.0),
        ([12.0, 12.0], 25.0, 3.0, true, 1.0),
        ([11.75, 11.75], 30.0, 2.0, true, 1.0),
    ];
    let stations = rows.map(|(_, energy, drain, is_asleep, threshold)| Station {
        energy,
        drain,
        threshold,
        is_asleep,
        ..Station::default()
    });
    let links = [(A, E), (B, E), (B, C), (B, F), (C, D), (C, F), (F, D), (E, G), (G, D)];
    connect(stations.to_vec(), &rows.map(|row| row.0), &links)
}

/// What the paper's controller does.
fn all_routes(graph: &Graph, route: &mut Vec<Id>, end: Id, found: &mut Vec<Vec<Id>>) {
    let last = *route.last().unwrap();
    if last == end {
        return found.push(route.clone());
    }
    for &(next, _) in &graph.0[last].neighbours {
        if !route.contains(&next) {
            route.push(next);
            all_routes(graph, route, end, found);
            route.pop();
        }
    }
}

#[test]
fn the_worked_example_has_five_routes_and_the_lightest_wins() {
    let (graph, mut routes) = (worked_example(), Vec::new());
    all_routes(&graph, &mut vec![B], D, &mut routes);
    let mut rows: Vec<_> = (routes.iter())
        .map(|route| {
            let name: String = route.iter().map(|&id| char::from(b'a' + id as u8)).collect();
            let verdict @ Verdict { reft, trim, weight, .. } = Verdict::of(&graph, route, 3.0);
            format!("{name} {reft:.4} {trim:.4} {:?} {weight}", verdict.grade())
        })
        .collect();
    rows.sort();
    assert_eq!(
        rows,
        [
            "bcd 0.9439 0.7282 High 3",
            "bcfd 0.9487 0.7282 High 8",
            "begd 0.9506 0.2291 Low 8",
            "bfcd 0.9487 0.5149 High 8",
            "bfd 0.9514 0.5428 High 6",
        ]
    );
    assert_eq!(best_route(&graph, B, &[D], Sleepers::MayRoute), Some(vec![B, C, D]));
}

#[test]
fn a_route_without_routers_takes_its_energy_from_its_ends() {
    let reft = Verdict::of(&worked_example(), &[B, C], 3.0).reft;
    assert!((reft - ((1.0 - 1.0 / 5.0) * (1.0 - 2.0 / 25.0_f64)).sqrt()).abs() < 1e-12);
}

#[test]
fn grades_combine_as_in_table_2() {
    let values = [0.1, 0.3, 0.6, 0.9];
    let table = values
        .map(|neff| values.map(|trim| Verdict { reft: 1.0, trim, neff, weight: 0 }.grade() as u8));
    assert_eq!(table, [[0, 0, 1, 2], [0, 1, 2, 2], [0, 1, 2, 3], [0, 1, 2, 3]]);
}

#[test]
fn an_alternative_has_all_the_neighbours_and_outlasts_the_double_load() {
    let mut graph = worked_example();
    let alternatives = |graph: &Graph| graph.alternatives(F).collect::<Vec<_>>();
    // c has f's neighbours, but would live 20/7 against f's 25/3.
    assert_eq!(alternatives(&graph), [0; 0]);
    graph.0[C].energy = 59.0;
    graph.0[E].energy = 1_000.0;
    assert_eq!(alternatives(&graph), [C]);
}

fn random_zone(random: &mut fastrand::Rng, nodes: usize) -> Graph {
    let (side, asleep) = ([1.5, 5.0, 20.0][random.usize(..3)], [0.0, 0.2, 0.7][random.usize(..3)]);
    let places: Vec<_> = (0..nodes).map(|_| [random.f64() * side, random.f64() * side]).collect();
    let most_energy = [2.0, 20.0][random.usize(..2)];
    let station = |_| Station {
        energy: random.f64() * most_energy,
        drain: random.f64(),
        threshold: random.f64() * 3.0,
        is_asleep: random.f64() < asleep,
        ..Station::default()
    };
    let stations = (0..nodes).map(station).collect();
    let pairs = (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b)));
    let links: Vec<_> = pairs.filter(|_| random.f64() < 3.6 / nodes as f64).collect();
    connect(stations, &places, &links)
}

#[test]
fn the_bounded_search_finds_as_good_a_route_as_listing_them_all() {
    let (mut random, mut winners) = (fastrand::Rng::with_seed(29), [0; 4]);
    for _ in 0..2_000 {
        let nodes = random.usize(2..=9);
        let (graph, mut routes) = (random_zone(&mut random, nodes), Vec::new());
        let most = graph.0.iter().map(|station| station.threshold).fold(0.0, f64::max);
        let merit = |route: &Vec<Id>| {
            let verdict = Verdict::of(&graph, route, most);
            (verdict.grade(), core::cmp::Reverse(verdict.weight))
        };
        all_routes(&graph, &mut vec![0], 1, &mut routes);
        for sleepers in [Sleepers::MayRoute, Sleepers::Avoided] {
            let found = best_route(&graph, 0, &[1], sleepers);
            assert!(found.iter().all(|route| routes.contains(route)));
            assert_eq!(found.as_ref().map(merit), routes.iter().map(merit).max(), "{graph:?}");
            found.iter().for_each(|route| winners[merit(route).0 as usize] += 1);
            routes
                .retain(|route| route[1..route.len() - 1].iter().all(|&id| !graph.0[id].is_asleep));
        }
    }
    assert!(winners.iter().all(|&count| count > 100), "each grade must win at times: {winners:?}");
}

#[test]
fn a_grade_that_no_route_has_does_not_make_the_search_list_them_all() {
    // Every link is short enough for any grade, and only a whole route shows the energy to be short.
    let stations = vec![Station { energy: 1.01, threshold: 0.01, ..Station::default() }; 200];
    let places: Vec<_> = (0..200).map(|id| [f64::from(id % 20), f64::from(id / 20)]).collect();
    let pairs = (0..200_usize).flat_map(|a| (0..a).map(move |b| (a, b)));
    let is_next_to =
        |&(a, b): &(Id, Id)| (a % 20).abs_diff(b % 20) + (a / 20).abs_diff(b / 20) == 1;
    let graph = connect(stations, &places, &pairs.filter(is_next_to).collect::<Vec<_>>());
    let route = best_route(&graph, 0, &[199], Sleepers::MayRoute).unwrap();
    assert_eq!((route.len(), Verdict::of(&graph, &route, 0.01).grade()), (29, Grade::Low));
}

fn zoned(zones: &[usize], energies: &[f64], links: &[(Id, Id)]) -> Graph {
    let station = |(&zone, &energy)| Station { zone, energy, ..Station::default() };
    let places: Vec<_> = (0..zones.len()).map(|id| [id as f64 * 20.0, 0.0]).collect();
    connect(zones.iter().zip(energies).map(station).collect(), &places, links)
}

/// All the steps of a request from node 0, on a radio that loses nothing.
fn discover(graph: &Graph, end: Id, exits: usize) -> Step {
    let (mut discovery, mut all) = (Discovery::new(0), Step::default());
    while all.route.is_none() && discovery.has_arrivals() {
        let step = discovery.advance(graph, &[end], exits);
        let mut entries = step.handovers.iter().flat_map(|it| &it.entries);
        assert!(entries.all(|&entry| discovery.note_arrival(entry)));
        all.route = step.route;
        all.silenced.extend(step.silenced);
        all.handovers.extend(step.handovers);
    }
    all
}

#[test]
fn of_the_nodes_that_bring_a_request_into_a_zone_all_but_the_richest_are_silenced() {
    let links = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5)];
    let graph = zoned(&[0, 0, 1, 1, 1, 2], &[9.0, 9.0, 5.0, 8.0, 9.0, 9.0], &links);
    let found = discover(&graph, 5, 1);
    assert_eq!((found.route, found.silenced), (Some(vec![0, 1, 3, 4, 5]), vec![2]));
    let handovers = [
        Handover { exit: 1, entries: vec![2, 3], zones: vec![0] },
        Handover { exit: 4, entries: vec![5], zones: vec![0, 1] },
    ];
    assert_eq!(found.handovers, handovers);
}

#[test]
fn more_exits_find_a_richer_entry() {
    let graph = zoned(&[0, 0, 1, 1], &[9.0, 9.0, 5.0, 8.0], &[(0, 1), (0, 2), (1, 3), (2, 3)]);
    let routes = [1, 2].map(|exits| discover(&graph, 3, exits).route);
    assert_eq!(routes, [Some(vec![0, 2, 3]), Some(vec![0, 1, 3])]);
}

#[test]
fn a_request_comes_back_into_a_zone_that_is_in_two_pieces() {
    let graph = zoned(&[0, 1, 0], &[9.0; 3], &[(0, 1), (1, 2)]);
    assert_eq!(discover(&graph, 2, 1).route, Some(vec![0, 1, 2]));
}

#[test]
fn discovery_finds_a_route_without_loops_or_sleepers_whenever_there_is_one() {
    let (mut random, mut found) = (fastrand::Rng::with_seed(9), 0);
    for _ in 0..1_000 {
        let (mut graph, mut routes) = (random_zone(&mut random, 8), Vec::new());
        graph.0.iter_mut().for_each(|station| station.zone = random.usize(..3));
        all_routes(&graph, &mut vec![0], 1, &mut routes);
        routes.retain(|route| route[1..route.len() - 1].iter().all(|&id| !graph.0[id].is_asleep));
        let route = discover(&graph, 1, random.usize(1..4)).route;
        assert!(route.as_ref().map_or(routes.is_empty(), |it| routes.contains(it)), "{graph:?}");
        found += usize::from(route.is_some());
    }
    assert!(found > 500);
}
