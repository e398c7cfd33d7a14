//! Fragments that come out of order, twice, never, or with other bytes than before.

use proptest::prelude::*;
use sof_agent::Instant;
use sof_agent::sixlowpan::{Cause, Contexts, Receiver};
use sof_wire::Encode;
use sof_wire::ieee802154::Frame;

use super::{PAN, frames, mote, receive, udp};

/// A packet whose payload is 250 times `byte`, and its three frames. All such packets have one tag.
fn fragmented(byte: u8) -> (Vec<u8>, [Vec<u8>; 3]) {
    let packet = udp(&[byte; 250]);
    let frames = frames(&mut mote(3), &packet).try_into().unwrap();
    (packet, frames)
}

/// Gives `receiver` all the frames at one time, and returns the packets that come of them.
fn packets<const P: usize>(
    receiver: &mut Receiver<P>,
    second: u64,
    frames: &[&[u8]],
) -> Vec<Vec<u8>> {
    frames.iter().filter_map(|frame| receive(receiver, second, frame).unwrap()).collect()
}

#[test]
fn repeated_fragments_are_duplicates_before_and_after_their_packet_is_complete() {
    let ((packet, [a, b, c]), mut receiver) = (fragmented(1), Receiver::<1>::new(Contexts::NONE));
    assert_eq!(packets(&mut receiver, 0, &[&c, &a, &a, &b, &b, &b]), [packet]);
    receiver.flush();
    assert_eq!(receiver.drops().to_string(), "3 duplicate");
}

#[test]
fn a_packet_whose_fragments_all_come_again_comes_again() {
    let ((packet, [a, b, c]), mut receiver) = (fragmented(1), Receiver::<1>::new(Contexts::NONE));
    assert_eq!(packets(&mut receiver, 0, &[&a, &b, &c, &a, &b, &c]), [packet.clone(), packet]);
}

#[test]
fn a_late_repeat_does_not_get_into_the_next_packet_with_its_tag() {
    let ((old, [a, b, c]), (new, [d, e, f])) = (fragmented(1), fragmented(2));
    let mut receiver = Receiver::<1>::new(Contexts::NONE);
    assert_eq!(packets(&mut receiver, 0, &[&a, &b, &c, &c, &d, &e, &f]), [old, new]);
    assert_eq!(receiver.drops().to_string(), "1 duplicate");
}

#[test]
fn the_next_packet_with_a_tag_may_start_like_the_last() {
    let (old, [a, b, c]) = fragmented(1);
    let (mut new, mut changed) = (old.clone(), c.clone());
    (*new.last_mut().unwrap(), *changed.last_mut().unwrap()) = (9, 9);
    let mut receiver = Receiver::<1>::new(Contexts::NONE);
    assert_eq!(packets(&mut receiver, 0, &[&a, &b, &c, &a, &b, &changed]), [old, new]);
}

#[test]
fn a_fragment_that_contradicts_another_starts_its_packet_afresh() {
    let ((_, [a, b, _]), (new, [d, e, f])) = (fragmented(1), fragmented(2));
    let mut receiver = Receiver::<1>::new(Contexts::NONE);
    assert_eq!(packets(&mut receiver, 0, &[&a, &b, &e, &f, &d]), [new]);
    assert_eq!(receiver.drops().to_string(), "2 overlapped");
}

#[test]
fn fragments_are_kept_for_a_minute() {
    let (packet, [a, b, c]) = fragmented(1);
    for (second, expected, lost) in [(59, vec![packet], 0), (60, vec![], 2)] {
        let mut receiver = Receiver::<1>::new(Contexts::NONE);
        assert!(packets(&mut receiver, 0, &[&a, &b]).is_empty());
        assert_eq!(packets(&mut receiver, second, &[&c]), expected);
        assert_eq!(receiver.drops().of(Cause::Incomplete), lost);
    }
}

#[test]
fn a_new_packet_displaces_one_without_a_start_and_then_the_oldest() {
    let (mut sender, packet) = (mote(3), udp(&[1; 150]));
    let [oldest, headless, third, fourth] = [(); 4].map(|()| frames(&mut sender, &packet));
    let mut receiver = Receiver::<2>::new(Contexts::NONE);
    for (second, frame) in (0..).zip([&oldest[0], &headless[1], &third[0], &fourth[0]]) {
        assert_eq!(receive(&mut receiver, second, frame), Ok(None));
    }
    assert_eq!(packets(&mut receiver, 4, &[&third[1], &fourth[1], &oldest[1]]).len(), 2);
    assert_eq!(receiver.drops().to_string(), "2 evicted");
}

#[test]
fn a_fragment_of_less_than_a_unit_is_malformed_and_displaces_no_packet() {
    let ((packet, [a, b, c]), mut receiver) = (fragmented(1), Receiver::<1>::new(Contexts::NONE));
    let runt = Frame::data(PAN, 4, 1, &[0xe0, 0x50, 0, 9, 6, 1, 2, 3]).encode_to_vec().unwrap();
    assert!(packets(&mut receiver, 0, &[&a, &b]).is_empty());
    assert_eq!(receive(&mut receiver, 0, &runt).map_err(Cause::from), Err(Cause::Malformed));
    assert_eq!(packets(&mut receiver, 0, &[&c]), [packet]);
    assert_eq!(receiver.drops().to_string(), "1 malformed");
}

proptest! {
    #![proptest_config(super::seeded(256))]

    #[test]
    fn every_frame_is_in_a_packet_or_waits_or_is_dropped(
        arrivals in prop::collection::vec((0..12_usize, 0..20_u64), 0..80),
    ) {
        let (mut sender, sent) = (mote(3), [1, 2, 3, 4].map(|byte| udp(&[byte; 250])));
        let frames: Vec<_> = sent.iter().flat_map(|packet| frames(&mut sender, packet)).collect();
        let mut receiver = Receiver::<2>::new(Contexts::NONE);
        let (mut second, mut used, mut buffer) = (0, 0, [0; 1294]);
        for (count, (index, pause)) in (1..).zip(arrivals) {
            second += pause;
            let (now, frame) = (Instant::from_secs(second), Frame::parse(&frames[index]).unwrap());
            if let Some(packet) = receiver.receive(now, &frame, &mut buffer).unwrap() {
                prop_assert_eq!(packet.ethernet, &sent[index / 3]);
                used += u64::from(packet.frames);
            }
            prop_assert_eq!(used + receiver.waiting() + receiver.drops().total(), count);
        }
    }
}
