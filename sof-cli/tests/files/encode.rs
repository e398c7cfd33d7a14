use crate::{STREAM, hex, sof};

#[test]
fn json_encodes_to_the_bytes_it_came_from_however_it_was_saved() {
    let json = sof("decode - --json", STREAM).succeeded().text;
    let on_windows = format!("\u{feff}{}", json.replace('\n', " \r\n\r\n"));
    let wide = on_windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for saved in [json.into_bytes(), on_windows.into_bytes(), wide] {
        assert_eq!(sof("encode -", saved).succeeded().bytes, hex(STREAM));
    }
}

#[test]
fn objects_may_be_indented_listed_titled_or_in_capitals() {
    let decoded = sof("decode - --json", STREAM).succeeded();
    let (lines, list) = (&decoded.text, serde_json::json!(decoded.json()));
    for saved in [
        decoded.json().iter().map(|object| format!("{object:#}\n")).collect(),
        format!("{list}"),
        format!("{list:#}"),
        format!("Messages of 3 May\n# the first {{\n{lines}// the end"),
        lines.to_uppercase(),
    ] {
        assert_eq!(sof("encode -", &saved).succeeded().bytes, hex(STREAM), "{saved}");
    }
}

#[test]
fn a_mistake_in_an_indented_object_has_its_own_line_and_spares_the_next() {
    let saved = r#"[
  {
    "type": "echo_request", "note": "}",
    "xid": ,
  },
  { "type": "barrier_request", "xid": 1, "XID": 2 }, { "type": "barrier_reply" }, { ! }
]"#;
    let run = sof("encode - --hex", saved);
    assert_eq!((run.status, run.text.as_str()), (1, "0415000800000000\n"));
    for report in [
        "line 4: expected value at column 12",
        "line 6: `XID` is given twice",
        "line 6: key must be a string at column 85",
    ] {
        assert!(run.errors.contains(report), "{}", run.errors);
    }
}

#[test]
fn a_bad_line_is_reported_by_number_and_the_rest_are_written() {
    let lines: [&[u8]; 6] = [
        br#"{"type":"barrier_request","xid":1}"#,
        br#"{"type":"echo_request","data":"abc"}"#,
        br#"{"type":"#,
        b"7",
        b"{\"type\":\"\xb0\"}",
        br#"{"type":"barrier_reply"}"#,
    ];
    let run = sof("encode - --hex", lines.join(&b'\n'));
    assert_eq!((run.status, run.text.as_str()), (1, "0414000800000001\n0415000800000000\n"));
    let expected = [
        r#"line 2: data: expected pairs of hexadecimal digits, found "abc""#,
        "line 3: EOF while parsing a value at column 8; each message must be one JSON object",
        "line 4: each message must be one JSON object",
        "line 5: not UTF-8; save the file as UTF-8",
        "2 encoded, 4 bad",
    ];
    assert_eq!(run.errors, expected.map(|line| format!("sof: standard input: {line}\n")).concat());
}

#[test]
fn a_spreadsheets_error_is_neither_a_title_nor_a_comment() {
    let run = sof("encode - --hex", "#REF!\n# fine\n{\"type\":\"barrier_reply\"}\n#N/A\n");
    for report in ["line 1: ", "line 4: ", "1 encoded, 2 bad"] {
        assert!(run.errors.contains(report), "{}", run.errors);
    }
}
