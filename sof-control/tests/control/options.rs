use sof_control::policy::Choice;

#[test]
fn a_name_alone_gives_the_defaults() {
    for &name in Choice::NAMES {
        let choice: Choice = name.parse().unwrap();
        assert_eq!(choice.name(), name);
        assert_eq!(Choice::with_options(name, serde_json::json!({})).unwrap(), choice);
    }
}

#[test]
fn a_mistake_is_named() {
    for (json, words) in [
        (r#"{"name": "fastest"}"#, "expected one of `shortest-path`"),
        (r#"{"name": "shortest-path", "one_way": true}"#, "unknown field `one_way`"),
        (r#"{"name": "energy-aware", "round_s": 0}"#, "nonzero"),
        (r#"{"name": "mini-flow", "hops_exponent": -1}"#, "an exponent is from 0 to 100"),
        (r#"{"name": "mini-flow", "downlink": "up"}"#, "`ord` or `ld`"),
        (r#"{"name": "sd-ear", "zones": [{"polygon": [[0, 0], [1, 1]]}]}"#, "three corners"),
        (r#"{"name": "sd-ear", "zones": [{"circle": {"centre": [0, 0], "radius": 0}}]}"#, "radii"),
    ] {
        let error = serde_json::from_str::<Choice>(json).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let unknown = "fastest".parse::<Choice>().unwrap_err().to_string();
    assert!(unknown.starts_with("there is no policy `fastest`; there are shortest-path, directed"));
}
