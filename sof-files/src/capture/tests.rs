use proptest::prelude::*;

use super::*;
use crate::input::tests::trickle;

type Order = fn(u32) -> [u8; 4];
const ORDERS: [Order; 2] = [u32::to_le_bytes, u32::to_be_bytes];

fn words(order: Order, words: &[u32]) -> Vec<u8> {
    words.iter().copied().flat_map(order).collect()
}

/// Packs two 16-bit fields into a word, so that `first` is written first in byte order `order`.
fn halves(order: Order, first: u32, second: u32) -> u32 {
    if order(1)[0] == 1 { second << 16 | first } else { first << 16 | second }
}

/// A pcap file of Ethernet frames, each with a timestamp of 7 s plus 500 microseconds or
/// nanoseconds, as the file's `magic` number selects.
fn pcap_with(order: Order, magic: u32, frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut file = words(order, &[magic, halves(order, 2, 4), 0, 0, 0xffff, 1]);
    for frame in frames.iter().map(AsRef::as_ref) {
        file.extend(words(order, &[7, 500, frame.len() as u32, frame.len() as u32]));
        file.extend(frame);
    }
    file
}

/// A pcap file of Ethernet frames.
pub fn pcap(frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    pcap_with(u32::to_le_bytes, 0xa1b2_c3d4, frames)
}

fn block(order: Order, kind: u32, fields: &[u32], tail: &[u8]) -> Vec<u8> {
    let mut body = [words(order, fields), tail.to_vec()].concat();
    body.resize(body.len().next_multiple_of(4), 0);
    let length = body.len() as u32 + 12;
    [words(order, &[kind, length]), body, words(order, &[length])].concat()
}

/// The blocks of a pcapng section with three frames and two interfaces: Ethernet with timestamps in
/// microseconds, and a radio with timestamps in 1/1024 s and an offset of 100 s.
fn pcapng_blocks(order: Order) -> Vec<Vec<u8>> {
    let offset = if order(1)[0] == 1 { [100, 0] } else { [0, 100] };
    let options = [
        words(order, &[halves(order, 9, 1)]),
        vec![0x8a, 0, 0, 0],
        words(order, &[halves(order, 14, 8), offset[0], offset[1], 0]),
    ];
    vec![
        block(order, 0x0a0d_0d0a, &[0x1a2b_3c4d, halves(order, 1, 0), u32::MAX, u32::MAX], &[]),
        block(order, 1, &[halves(order, 1, 0), 0], &[]),
        block(order, 1, &[halves(order, 195, 0), 0], &options.concat()),
        block(order, 0x1234, &[], b"a block of unknown type"),
        block(order, 6, &[0, 0, 1_500_000, 3, 60], b"one"),
        block(order, 6, &[1, 0, 1536, 3, 3], b"two"),
        block(order, 3, &[5], b"three"),
    ]
}

fn read(file: &[u8]) -> (Vec<Frame>, Vec<String>) {
    let (frames, errors): (Vec<_>, Vec<_>) =
        Capture::new(trickle(file)).unwrap().partition(Result::is_ok);
    let errors = errors.into_iter().map(|error| error.unwrap_err().to_string());
    (frames.into_iter().flatten().collect(), errors.collect())
}

#[test]
fn pcap_reads_in_either_byte_order_and_resolution() {
    for order in ORDERS {
        for (magic, nanoseconds) in [(0xa1b2_c3d4, 500_000), (0xa1b2_3c4d, 500)] {
            let (frames, errors) = read(&pcap_with(order, magic, &["one", "two"]));
            let expected = Frame {
                time: Duration::new(7, nanoseconds),
                ..Frame::whole(2, LinkType::ETHERNET, b"two".into())
            };
            assert_eq!((&frames[1..], errors.len()), (&[expected][..], 0));
        }
    }
}

#[test]
fn each_pcapng_section_and_interface_has_its_own_order_link_and_clock() {
    let (frames, errors) = read(&ORDERS.map(|order| pcapng_blocks(order).concat()).concat());
    let section = [
        (1500, LinkType::ETHERNET, 60, &b"one"[..]),
        (101_500, LinkType::IEEE802154, 3, b"two"),
        (101_500, LinkType::ETHERNET, 5, b"three"),
    ];
    let found = frames
        .iter()
        .map(|frame| (frame.time.as_millis(), frame.link_type, frame.original_len, &*frame.data));
    assert_eq!((found.collect::<Vec<_>>(), errors), (section.repeat(2), vec![]));
}

#[test]
fn a_cut_capture_gives_its_whole_frames_and_then_an_error() {
    let blocks = pcapng_blocks(u32::to_le_bytes);
    let block_ends = (1..=blocks.len()).map(|count| blocks[..count].concat().len()).collect();
    let files = [(blocks.concat(), block_ends, 4), (pcap(&["one", "two"]), vec![24, 43, 62], 1)];
    for (file, ends, records_before_frames) in files {
        for length in 4..file.len() {
            let (frames, errors) = read(&file[..length]);
            let whole = ends.iter().filter(|&&end| end <= length).count();
            assert_eq!(frames.len(), whole.saturating_sub(records_before_frames));
            assert_eq!(errors.len(), usize::from(!ends.contains(&length)), "{length}");
            assert!(errors.iter().all(|error| error.ends_with("is cut short")), "{errors:?}");
        }
    }
}

#[test]
fn a_frame_may_be_longer_than_the_read_buffer() {
    let (frames, _) = read(&pcap(&[vec![7; 100_000]]));
    assert_eq!(frames[0].data, [7; 100_000]);
}

#[test]
fn an_absurd_length_is_refused_without_being_read() {
    let file = [pcap(&["one"]), words(u32::to_le_bytes, &[0, 0, u32::MAX, u32::MAX])].concat();
    let message = "byte 43, after 1 frames: the capture has a record over the limit of 16 MiB";
    assert_eq!(read(&file).1, [message]);
}

#[test]
fn a_block_shorter_than_its_own_lengths_is_damage() {
    for kind in [1, 3, 6, 0xbad, 0x8000_0001] {
        for length in 0..12 {
            let mut blocks = pcapng_blocks(u32::to_le_bytes);
            blocks[5] = words(u32::to_le_bytes, &[kind, length, 0, 0, 0, 0, 0, 0]);
            let (frames, errors) = read(&blocks.concat());
            assert_eq!(frames.len(), 1);
            assert!(errors[0].ends_with("has a damaged record"), "{errors:?}");
        }
    }
}

#[test]
fn a_last_block_that_is_whole_but_too_short_for_its_type_is_damage_and_not_a_cut() {
    for order in ORDERS {
        let file = [pcapng_blocks(order).concat(), block(order, 6, &[0], b"")].concat();
        let (frames, errors) = read(&file);
        assert_eq!(frames.len(), 3);
        assert!(errors[0].ends_with("has a damaged record"), "{errors:?}");
    }
}

#[test]
fn a_frame_longer_than_its_block_is_damage() {
    let mut blocks = pcapng_blocks(u32::to_le_bytes);
    blocks[5] = block(u32::to_le_bytes, 6, &[0, 0, 0, 9, 9], b"two");
    let (frames, errors) = read(&blocks.concat());
    assert_eq!(frames.len(), 1);
    assert!(errors[0].ends_with("has a damaged record"), "{errors:?}");
}

#[test]
fn other_files_are_refused() {
    let error = Capture::new(trickle("priority=1,actions=drop")).unwrap_err();
    assert_eq!(error.to_string(), "not a pcap or pcapng capture");
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn damage_spares_the_frames_before_it(at in 0..72_usize, byte: u8) {
        let blocks = pcapng_blocks(u32::to_be_bytes);
        let mut file = blocks.concat().repeat(2);
        let (whole, _) = read(&file);
        file[blocks.concat().len() + at * 3] = byte;
        let (frames, errors) = read(&file);
        prop_assert_eq!(&frames[..3], &whole[..3]);
        prop_assert!(errors.len() <= 1);
    }
}
