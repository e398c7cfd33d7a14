//! The figures of "Sensor OpenFlow: Enabling Software-Defined Wireless Sensor Networks", by Luo,
//! Tan and Quek, as bytes, as code and as text.

use sof_match::{Addresses, Match, MatchError, Packet, Reading};
use sof_wire::openflow::{Field, Port};

use crate::wire::{check_hex, hex};

const TEMPERATURE: Reading<i32> = Reading::at(48);
const ZONE: Reading<i16> = Reading::at(40);
const X: Reading<i16> = Reading::at(42);

const ADDRESSED: &str = "80000a02 0802";
const UNADDRESSED: &str = "80000a02 0808";
const FROM_79XX: &str = "ffff0108 0002534f 7900 ff00";
const TO_COORDINATOR: &str = "ffff0206 0002534f 0000";
const ABOVE_30: &str = "ffff040b 0002534f 0030 54 0000001e";
const BELOW_60: &str = "ffff040b 0002534f 0030 52 0000003c";

fn report(zone: i16, x: i16, temperature: i32) -> Vec<u8> {
    [&[0; 40][..], &zone.to_be_bytes(), &x.to_be_bytes(), &[0; 4], &temperature.to_be_bytes()]
        .concat()
}

#[test]
fn figure_3_takes_a_block_of_sources_to_the_coordinator() {
    let figure = Match::builder().sof_src_masked(0x796f, 0xff00).sof_dst(0).build().unwrap();
    assert_eq!(figure.as_bytes(), hex(&[ADDRESSED, FROM_79XX, TO_COORDINATOR].concat()));
    assert_eq!("sof_src=0x796F/0xFF00,sof_dst=0".parse(), Ok(figure.clone()));

    let takes = |source, destination| {
        figure.matches(&Packet::sensor(Port(1), Some(Addresses { source, destination }), &[]))
    };
    assert!((0..=u16::MAX).filter(|&source| takes(source, 0)).eq(0x7900..=0x79ff));
    assert!(!takes(0x796f, 1));
    assert!(!figure.matches(&Packet::sensor(Port(1), None, &[])));
}

#[test]
fn figure_5a_takes_temperatures_between_30_and_60() {
    let between = Match::builder().when(TEMPERATURE.greater_than(30));
    let figure = between.when(TEMPERATURE.less_than(60)).build().unwrap();
    let both = "ffff0412 0002534f 0030 52 0000003c 0030 54 0000001e";
    assert_eq!(figure.as_bytes(), hex(&[UNADDRESSED, both].concat()));
    assert_eq!("30<i32@48<60".parse(), Ok(figure.clone()));

    let takes =
        |&degrees: &i32| figure.matches(&Packet::sensor(Port(1), None, &report(0, 0, degrees)));
    assert!((-300..300).filter(takes).eq(31..60));
}

#[test]
fn figure_5b_takes_a_part_of_zone_7() {
    let figure = Match::builder().when(ZONE.equal_to(7)).when(X.greater_than(150)).build().unwrap();
    let repeated = "ffff0409 0002534f 0028 30 0007  ffff0409 0002534f 002a 34 0096";
    assert_eq!(check_hex(&[UNADDRESSED, repeated].concat()), Ok(figure.clone()));
    assert_eq!("cav=i16@40==7,cav=i16@42>150".parse(), Ok(figure.clone()));

    let takes = |zone, x| figure.matches(&Packet::sensor(Port(1), None, &report(zone, x, 0)));
    assert!(takes(7, 151));
    assert!(!takes(7, 150) && !takes(7, -151) && !takes(8, 151));
}

#[test]
fn figure_6_needs_its_ether_types_first() {
    let entries = [
        ("80000a02 0800", "80001708 0a000000 ffff0000".to_owned(), Field::Ipv4Src),
        (ADDRESSED, [FROM_79XX, TO_COORDINATOR].concat(), Field::SofSrc),
        (UNADDRESSED, [ABOVE_30, BELOW_60].concat(), Field::SofCav),
    ];
    let texts = ["nw_src=10.0.1.1/16", "sof_src=0x796f/0xff00,sof_dst=0", "30<i32@48<60"];
    for ((ether_type, fields, field), text) in entries.into_iter().zip(texts) {
        assert_eq!(check_hex(&[ether_type, &fields].concat()), Ok(text.parse().unwrap()));
        let refusal = Err(MatchError::Prerequisite { field, needs: Field::EthType });
        assert_eq!(check_hex(&fields), refusal);
        assert_eq!(check_hex(&[&fields, ether_type].concat()), refusal);
    }
}

#[test]
fn figure_6_as_printed_has_bits_outside_its_masks() {
    let address = check_hex("80000a02 0800  80001708 0a000101 ffff0000");
    assert_eq!(address, Err(MatchError::Wildcards(Field::Ipv4Src)));
    let source = check_hex("80000a02 0802  ffff0108 0002534f 796f ff00");
    assert_eq!(source, Err(MatchError::Wildcards(Field::SofSrc)));
}
