//! Positions from tables and from Cooja, and links from a k7 trace.

use sof_sim::{Network, Report, Scenario, ScenarioError, Simulation};
use sof_table::Instant;

fn with_file(layout: &str, file: &str) -> Result<Scenario, ScenarioError> {
    let text = format!("version = 1\nduration = \"1s\"\nlayout.{layout}\nradio.range_m = 10.5");
    Scenario::parse_with(&text, &[], |_| Ok(file.as_bytes()))
}

fn csv(file: &str) -> Result<Scenario, ScenarioError> {
    with_file("csv.file = \"a.csv\"", file)
}

fn k7(channel: &str, rows: &str) -> Result<Scenario, ScenarioError> {
    let file =
        format!("{{\"node_count\": 3}}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n{rows}");
    with_file(&format!("k7 = {{ file = \"a.k7\"{channel} }}"), &file)
}

fn reachable_at(scenario: &Scenario, seconds: u64) -> Vec<u16> {
    let mut network = Network::new(scenario, 1);
    while network.run_until(Instant::from_secs(seconds), |_, _| {}).is_some() {}
    network.reachable().collect()
}

#[test]
fn positions_are_read_as_people_save_them() {
    // The second mote is just within the range of 10.5 m, and the third just beyond.
    for file in [
        "x,y\n0,0\n10.4,0\n0,-10.6\n",
        "0,0\n10.4,0\n0,-10.6",
        "1;0;0\r\n2;10,4;0\r\n3;0;-10,6\r\n",
        "\u{feff}Greenhouse, east wing;;\nSurveyed 2024;;\n;;\nID;X (m);Y (m)\n1;0;0\n2;10,4;0\n3;0;\u{2212}10,6\n;;\n",
        "sep=;\nNode;Y;X;Note\n3;-10,6;0;\"wet; shaded\"\n1;0;0\n2;0;10,4;\n",
        "Plan 7\n\naddress\tx_m\ty_m\tz_m\n1\t0\t0\t2\n# moved\n2\t10.4\t0\t2\n3\t0\t-1.06e1\t2\n",
        "\"id\",\"x\",\"y\"\n\"1\",\"0\",\"0\"\n\"2\",\"10,4\",\"0\"\n\"3\", 0 ,\"-10,6\"\n",
        "x;y\n0;0\n10,400;0\n0;-10,600\n",
        "x;y\n0.000;0.000\n10.400;0.000\n0.000;-10.600\n",
        "Check,x,y\n#N/A,0,0\n#N/A,10.400,0\n,0,-10.600\n",
        "Y-junction to X-ray room\nx,y\n0,0\n10.4,0\n0,-10.6\n",
        "1 0 0\n  2   10.4\t0 \n3 0 -10.6 # wet\n",
        "The x and y axes\nid  y (m)  x (m)\n--  -----  -----\n1 0 0\n3 -10,6 0\n2 0 10,4",
        "| id | x | y |\n|--:|---|---|\n| 1 | 0 | 0 |\n| 2 | 10.4 | 0 |\n| 3 | 0 | -10.6 |",
        "id,x,y\n,m,m\n1,0,0\n2,10.4,0\n0x3,0,-10.6",
        "id;x;y\n-;[cm];[mm]\n1;0;0\n2;1040;0\n3;0;-10600",
        "X (ft),y in feet\n0,0\n34.4,0\n0,34.5",
        "x,y\n0 m,0 m\n34.4ft,0\n0,1060 cm",
        "x,y,unit\n0,0,m\n409,0,in\n0,0.0106,km",
        "mac,x,y,z\n02-01,1,1,0.5\n02-02,7,1,9\n02-03,1,1,-10.1",
        "node;pos_x;pos_y;Height\nm3-7;0;0;0\nm3-9;0;0;10,4\nm3-8;0;0;-10,6",
        "x,y,z\n-,-,-\n0,0,\n10.4,0,\n0,10.6,",
        "# x y z\n0 0 0\n0 0 10.4\n0 0 -10.6",
        "1,0,0,0\n2,0,0,10.4\n3,0,0,-10.6",
    ] {
        let scenario = csv(file).unwrap_or_else(|error| panic!("{file}: {error}"));
        assert_eq!(Vec::from_iter(scenario.addresses()), [1, 2, 3], "{file}");
        assert_eq!(reachable_at(&scenario, 1), [1, 2], "{file}");
    }
}

#[test]
fn coojas_old_and_new_files_give_motes_and_a_range() {
    let old = |[x, z]: [f64; 2]| format!("<x>{x}</x><y>0.0</y><z>{z}</z>");
    let new = |[x, z]: [f64; 2]| format!(r#"<pos x="{x}" y="0.0" z="{z}" />"#);
    for (position, holder) in [(&old as &dyn Fn(_) -> _, None), (&new, Some("motetype"))] {
        let motes = [(4, [0.0, 0.0]), (9, [10.0, 0.0]), (7, [0.0, -70.0])].map(|(id, at)| {
            format!(
                "<mote><interface_config>Position{}</interface_config>
                 <interface_config>MoteID <id>{id}</id></interface_config></mote>",
                position(at)
            )
        });
        let motes = holder.map_or(motes.concat(), |it| format!("<{it}>{}</{it}>", motes.concat()));
        let file = format!(
            "<?xml version=\"1.0\"?><simconf><simulation><radiomedium>UDGM
             <transmitting_range>71.0</transmitting_range></radiomedium>{motes}</simulation>
             <plugin><plugin_config><mote>0</mote></plugin_config></plugin></simconf>"
        );
        assert_eq!(reachable_at(&csv(&file).unwrap(), 1), [4, 9]);
        let text = "version = 1\nduration = '1s'\nlayout.cooja.file = 'a.csc'";
        let own_range = Scenario::parse_with(text, &[], |_| Ok(file.as_bytes())).unwrap();
        assert_eq!(reachable_at(&own_range, 1), [4, 7, 9]);
    }
}

#[test]
fn a_listed_mote_may_have_a_height() {
    let with = |at| {
        let motes =
            format!("mote = [{{ address = 1, at = [0, 0] }}, {{ address = 2, at = {at} }}]");
        Scenario::parse(&format!("version = 1\nduration = '1s'\nlayout = 'listed'\n{motes}"))
    };
    assert_eq!(reachable_at(&with("[30, 0, 39]").unwrap(), 1), [1, 2]);
    assert_eq!(reachable_at(&with("[30, 0, 41]").unwrap(), 1), [1]);
    assert!(with("[30, 0, 0, 1]").is_err());
}

#[test]
fn removing_an_absent_key_changes_nothing_unless_it_is_unknown() {
    let text =
        "version = 1\nduration = '1s'\nlayout.grid = { columns = 2, rows = 1, spacing_m = 9 }";
    let with = |settings: &[&str]| {
        let scenario = Scenario::parse_with(text, settings, |_| Ok(std::io::empty()));
        scenario.map(|it| format!("{it:?}")).map_err(|error| error.to_string())
    };
    assert_eq!(with(&["warm_up=", "radio.duty_cycle=", "energy.board="]), Ok(with(&[]).unwrap()));
    assert!(with(&["warmup="]).unwrap_err().contains("unknown field `warmup`"));
}

#[test]
fn a_name_column_reaches_the_report() {
    let scenario = csv("Name;x;y\nTür;0;0\nBeet 2;5;0").unwrap();
    let outcomes = [Simulation::new(&scenario, 1).run()];
    assert!(Report::new(&scenario, &outcomes).to_string().contains(">1 Tür<"));
}

#[test]
fn a_mistake_in_a_table_has_both_lines() {
    for (file, message) in [
        ("Title\n\nx;y\n0;0\n\n\n1;north", "line 7: `north` is not a coordinate"),
        ("x;y\n1.234,5;0", "line 2: `1.234,5` is not a coordinate"),
        ("x,y\n0,0\n1", "line 3: `` is not a coordinate"),
        ("x,y\n0,0\n10,4,0,5", "line 3: there are more cells than columns"),
        ("x,y\ninf,0", "line 2: `inf` is not a coordinate"),
        ("id,x,y\n0,1,1", "line 2: `0` is not a mote's address"),
        ("id,x,y\n4,1,1\n4,2,2", "line 3: the address 4 is given twice"),
        ("x,y\n0,0\n#VALUE!,1", "line 3: `#VALUE!` is not a coordinate"),
        ("Title\n#N/A,1\n0,0", "line 2: `#N/A` is not a coordinate"),
        ("1;O;2\n2;0;0", "line 1: `O` is not a coordinate"),
        ("x,y,note\r\n0,0,\"a\r\nb\"\r\n\r\n1,?", "line 5: `?` is not a coordinate"),
        ("x,y,note\n0,0,\"wet\n1,1,dry\n", "line 2: a quotation mark is never closed"),
        ("x;y\n990;0\n1.200;0", "line 3: `1.200` is ambiguous: write `1200` for thousands"),
        ("x,y\n0,\"-1,200\"", "line 2: `-1,200` is ambiguous"),
        ("lat,lon\n45.1,5.7", "found no columns x and y, in metres"),
        ("X,Y\n5.7301,45.1802\n5.7305,45.1809", "these look like degrees"),
        ("x (lon),y (lat)\n5,45", "line 1: latitude and longitude must"),
        ("x,y\ndeg,deg\n5,45", "line 2: latitude and longitude must"),
        ("Survey in feet\nx,y\n0,0", "line 1: if the coordinates are in feet"),
        ("x_cm,y_cm,z\n0,0,0", "only some columns have a unit"),
        ("x,y,z\n0,0,2\n1,1,", "line 3: give a height for every mote"),
        ("1 0 0\n2 5", "line 2: there are fewer cells than columns"),
        ("id,x,y\n1a,0,0\n2,1,1", "line 3: `2` is not a name, as in the first row"),
        ("id,y\n1,0\n2,5", "found no columns x and y"),
        ("10,4,0,5", "found no columns x and y"),
        ("<?xml version='1.0'?>\n<kml/>", "line 2: this XML is not a simulation of Cooja"),
        ("<simconf><simulation>\n<mote/>", "line 2: the mote that ends here has no position"),
        ("<simconf><simulation>", "line 1: the file is cut short"),
        ("", "found no columns x and y, in metres"),
        (&"1,1\n".repeat(5_001), "line 5001: a scenario may have 5000 motes at most"),
    ] {
        let error = csv(file).unwrap_err().to_string();
        assert!(error.starts_with(&format!("line 3: a.csv: {message}")), "{file:.50}: {error}");
    }
    assert_eq!(csv("x,y").unwrap_err().to_string(), "line 3: the layout has no motes");
}

#[test]
fn a_trace_is_replayed_on_one_channel() {
    let rows = "\
        2018-01-11T16:00:00.0,0,1,26,-70,1.0,100
        2018-01-11T16:00:20.0,1,0,26,-70,0.9,100
        2018-01-11T16:00:00.0,1,2,26,-70,1.0,100
        2018-01-11T16:00:00.0,2,1,11,-70,1.0,100
        2018-01-11 16:00:30,0,1,,,0,100";
    let scenario = k7(", channel = 26", rows).unwrap();
    assert_eq!(Vec::from_iter(scenario.addresses()), [1, 2, 3]);
    assert_eq!(reachable_at(&scenario, 1), [1, 2]);
    assert_eq!(reachable_at(&scenario, 29), [1, 2]);
    assert_eq!(reachable_at(&scenario, 30), [1]);

    for channel in ["", ", channel = 12"] {
        let error = k7(channel, rows).unwrap_err();
        assert_eq!(error.to_string(), "line 3: a.k7: set `channel` to one of [11, 26]");
    }
}

#[test]
fn a_mistake_in_a_trace_has_both_lines() {
    for (row, message) in [
        ("#VALUE!,0,1,26,-70,1", "`#VALUE!` is not a time"),
        ("2018-01-11T16:00:00,0,1,26,NaN,1", "`NaN` is not a strength in dBm"),
        ("noon,0,1,26,-70,1", "`noon` is not a time"),
        ("2018-01-11T16:00:00,0,-1,26,-70,1", "`-1` is not a node's number"),
        ("2018-01-11T16:00:00,0,1,26,-70,95", "`95` is not a share from 0 to 1"),
    ] {
        assert_eq!(
            k7("", row).unwrap_err().to_string(),
            format!("line 3: a.k7: line 3: {message}")
        );
    }
}

#[test]
fn a_trace_may_come_from_a_spreadsheet() {
    let plain = k7("", "2018-01-11T16:00:00,0,1,26,-70.6,0.5").unwrap();
    let saved = "\u{feff}Our links\r\n;;\r\nDatetime;Src;Dst;Channel;Mean_RSSI;PDR\r\n\
                 2018-01-11 16:00:00;0;1;26;\u{2212}70,6;0,5\r\n";
    let saved = with_file("k7 = { file = \"a.k7\" }", saved).unwrap();
    assert_eq!(format!("{saved:?}"), format!("{plain:?}"));
}
