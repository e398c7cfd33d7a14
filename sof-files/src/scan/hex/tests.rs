use super::*;
use crate::input::tests::trickle;

/// An OpenFlow echo request whose ASCII column in a hex dump could be mistaken for hex digits
/// or comments.
const ECHO: &[u8] = b"\x04\x02\x00\x14\x00\x00\x00\x01#/*|  ..abcd";

fn blocks(text: &str) -> Vec<Block> {
    let blocks = Blocks::new(Lines::new(trickle(text)).unwrap()).map(Result::unwrap);
    blocks.filter(|block| *block != Block::Last(Vec::new())).collect()
}

const DUMPS: &[&str] = &[
    "00000000: 0402 0014 0000 0001 232f 2a7c 2020 2e2e  ........#/*|  ..
         00000010: 6162 6364                                abcd\n",
    "0000   04 02 00 14 00 00 00 01 23 2f 2a 7c 20 20 2e 2e   ........#/*|  ..
         0010   61 62 63 64                                       abcd\n",
    "00000000  04 02 00 14 00 00 00 01  23 2f 2a 7c 20 20 2e 2e  |........#/*|  ..|
         00000010  61 62 63 64                                       |abcd|
         00000014\n",
    "\t0x0000:  0402 0014 0000 0001 232f 2a7c 2020 2e2e\n\t0x0010:  6162 6364\n",
    "000000 04 02 00 14 00 00 00 01 23 2f 2a 7c 20 20 2e 2e\n000010 61 62 63 64\n000014\n",
    "unsigned char echo[] = {
           0x04, 0x02, 0x00, 0x14, 0x00, 0x00, 0x00, 0x01, 0x23, 0x2f, 0x2a, 0x7c,
           0x20, 0x20, 0x2e, 0x2e, 0x61, 0x62, 0x63, 0x64
         };
         unsigned int echo_len = 20;\n",
    "/* Frame
            (20 bytes) */ static const unsigned char pkt1[20] = {
         0x4, 0x2, 0x0, 0x14, 0x0, 0x0, 0x0, 0x1, /* ........ */
         0X23,0X2F,0X2A,0X7C,0X20,0X20,0X2E,0X2E,0X61,0X62,0X63,0X64 }; // end\n",
];

#[test]
fn each_dump_or_array_is_a_block() {
    for dump in DUMPS {
        let expected = [(); 2].map(|()| Block::Last(ECHO.into()));
        assert_eq!(blocks(&dump.repeat(2)), expected, "{dump}");
    }
}

#[test]
fn bare_digits_take_any_separator() {
    for text in [
        "0402001400000001232f2a7c20202e2e61626364",
        "0402 0014 # header\n0000 0001\n\n232F2A7C 20202E2E 61626364",
        "04:02:00:14:00:00:00:01:23:2f:2a:7c:20:20:2e:2e:61:62:63:64",
        r#""\x04\x02\x00\x14\x00\x00\x00\x01\x23\x2f" \
               "\x2a\x7c\x20\x20\x2e\x2e\x61\x62\x63\x64""#,
    ] {
        assert_eq!(blocks(text), [Block::Last(ECHO.into())], "{text}");
    }
}

#[test]
fn a_number_without_0x_is_decimal_in_an_array() {
    assert_eq!(
        blocks("char m[] = {0x10, 10,\n0, 255};\n10"),
        [Block::Last(vec![16, 10, 0, 255]), Block::Last(vec![16])]
    );
    for unclear in ["{010}", "{256}", "{ab}"] {
        assert!(matches!(blocks(unclear)[..], [Block::Bad { line: 1, .. }]), "{unclear}");
    }
}

#[test]
fn a_star_repeats_a_row_as_far_as_the_next_offset_says() {
    let rows = |end: &str| blocks(&format!("0000  01 02\n*\n{end}"));
    assert_eq!(rows("0006  03"), [Block::Last(vec![1, 2, 1, 2, 1, 2, 3])]);
    assert_eq!(rows("0004"), [Block::Last(vec![1, 2, 1, 2])]);
    for (end, line) in [("", 2), ("03", 3), ("0005", 3), ("0000  01", 3), ("fffffffe", 3)] {
        let bad = Block::Bad { line, problem: UNCOUNTED_REPEATS.into() };
        assert_eq!(rows(end), [Block::Last(vec![1, 2]), bad], "{end}");
    }
}

#[test]
fn only_a_first_line_of_words_is_a_title() {
    assert_eq!(blocks("Frame 12 of the log\n01"), [Block::Title, Block::Last(vec![1])]);
    for text in ["O4 14 00 08\n01", "O414000800000007\n01", "#N/A\n01", "\nTitle\n01", "Title"] {
        assert!(matches!(blocks(text)[0], Block::Bad { .. }), "{text}");
    }
}

#[test]
fn a_typo_is_reported_by_line_and_costs_only_that_line() {
    for (typo, problem) in [
        ("04 0g", "`0g` is not pairs of hexadecimal digits"),
        ("04 #NUM! 05", "`#NUM!` is a spreadsheet's error"),
        ("040", "`040` is not pairs of hexadecimal digits"),
        ("0002  04 05 06 0O", "`0O` is not pairs of hexadecimal digits"),
        ("0010  04 05", "the offset is 0x10, but the rows before end at 0x2"),
        ("\x1b]0", r"`\u{1b}` is not pairs of hexadecimal digits"),
    ] {
        let bad = Block::Bad { line: 2, problem: problem.into() };
        let expected = [Block::Last(vec![1, 2]), bad, Block::Last(vec![3])];
        assert_eq!(blocks(&format!("0000  01 02\n{typo}\n03")), expected);
    }
}

/// An echo request with an odd length, and with bytes that Python prints in each of its ways.
const ODD: &[u8] = b"\x04\x02\x00\x13\0\0\0\x0712 #'\"\\\n\t-\xff";

#[test]
fn other_tools_dumps_and_pythons_strings_give_the_same_bytes() {
    for text in [
        "00000000  04 02 00 13 00 00 00 07-31 32 20 23 27 22 5c 0a |........12 #'\"\\.|
         00000010  09 2d ff                                        |.-.             |",
        "00000000  04 02 00 13 00 00 00 07-  |........|\n00000008  31 32 20 23 27 22 5c 0a-09 2d ff",
        "0000000 0204 1300 0000 0700 3231 2320 2227 0a5c\n0000010 2d09 00ff\n0000013",
        "0000000 0204 1300 0000 0700 3231 2320 2227 0a5c\n0000020 2d09 00ff\n0000023",
        "0000000 04 02 00 13 00 00 00 07 31 32 20 23 27 22 5c 0a  >........12 #'\"\\.<
         0000020 09 2d ff  >.-.<\n0000023",
        "0000: 04 02 00 13 00 00 00 07 31 32 20 23 27 22 5c 0a\n0016: 09 2d ff",
        "0000: 04 02 00 13 00 00 00 07   31 32 20 23   27 22\n0001: 5c 0a\n0002: 09 2d ff",
        "ann@lab:~$ xxd -p echo.bin\n04020013000000073132202327225c0a092dff\nann@lab:~$",
        "May  3 10:00:01 lab app: 00000000  04 02 00 13 00 00 00 07-31 32 20 23 27 22 5c 0a
         May  3 10:00:01 lab app: 00000010  09 2d ff",
        "2024-05-03 10:00:01,120 DEBUG xid=7 data=04020013000000073132202327225c0a092dff",
        r#"bytearray(b'\x04\x02\x00\x13\x00\x00\x00\x0712 #\'"\\\n\t-\xff')"#,
        r#"can't parse b'\x04\x02\x00\x13\x00\x00\x00\x0712 #\'"\\\n\t-\xff' from b's1', xid=10"#,
        r#"'\x04\x02\x00\x13\0\0\0\x0712 #\'"\\\n\t-\377'"#,
        "(b'\\x04\\x02\\x00\\x13\\x00\\x00\\x00\\x07'\n b'12 #'\n b'\\'\"\\\\\\n\\t-\\xff')",
        ">>> hexlify(message)\nb'04020013000000073132202327225c0a092dff'",
        "```\nbytes.fromhex('04020013 00000007 3132202327225c0a092dff')\n```",
    ] {
        assert_eq!(blocks(text), [Block::Last(ODD.into())], "{text}");
    }
}

#[test]
fn a_logs_entries_part_its_dumps_and_add_no_bytes() {
    let log = "2024-05-03T10:00:01Z|00007|vconn|DBG|sent, tries=10\n00000000  01 02\n\
               OFPT_FEATURES_REPLY (xid=0x2): dpid=0000000000000001\n00000000  03\n\
               {\"log\": \"got b'\\\\x04\\\\n'\"}\n# b'\\x05'";
    let [first, second, third] = [&[1, 2][..], &[3], &[4, 10]].map(|it| Block::Last(it.into()));
    assert_eq!(
        blocks(log),
        [Block::Prose { line: 1 }, first, Block::Prose { line: 3 }, second, third]
    );
}

#[test]
fn od_counts_repeated_rows_in_octal() {
    let row = "00 ".repeat(16);
    assert_eq!(blocks(&format!("0000000 {row}\n*\n0000040")), [Block::Last(vec![0; 32])]);
}

#[test]
fn what_could_be_misread_is_refused() {
    for (text, problem) in [
        (format!("0000 {}\n0020 01", "00 ".repeat(16)), "the offset is 0x20"),
        (format!("0000000 {}\n*\n0000040", "0000 ".repeat(8)), UNCOUNTED_REPEATS),
        ("0000000 012004 004000".into(), "dump the bytes in hexadecimal"),
        (r"b'\x04\x02\x00".into(), "the string of bytes is cut short"),
        (r"b'\x04\q'".into(), r"`\\q` does not start with a byte"),
        (r"\'".repeat(200_000) + "?", "`?` is not pairs"),
        ("04:14:00:O8".into(), "`O8` is not pairs"),
    ] {
        let last = blocks(&text).pop();
        assert!(
            matches!(&last, Some(Block::Bad { problem: it, .. }) if it.starts_with(problem)),
            "{last:?}"
        );
    }
}
