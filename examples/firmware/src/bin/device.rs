//! A device: the agent and the encrypted channel, for a node that has a link of its own.
//!
//! This program exists to measure a device's size. It exchanges datagrams, packets and readings with
//! the host through semihosting, so that the linker cannot discard any of the device.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;
use core::time::Duration;

use sof_firmware::board::{Board, Identity};
use sof_firmware::emulator::{self, Emulator};
use sof_firmware::{Agent, BUFFER, MESSAGE};
use sof_radio::Port;
use sof_radio::channel::Security;
use sof_radio::device::{Application, Config, Device, MAX_DATAGRAM_LEN};

// The type bytes of the records to and from the host. Any other marks a packet, and is the number of
// its port.
const DATAGRAM: u8 = 0x80;
const READING: u8 = 0x81;
const OWN_PACKET: u8 = 0x82;
const COMMAND: u8 = 0x83;

struct Host;

impl Application for Host {
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
        emulator::send_record(0, port.0 as u8, packet);
        true
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        emulator::send_record(0, COMMAND, command);
        true
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut DEVICE: MaybeUninit<Device<Agent, BUFFER, MESSAGE>> = MaybeUninit::uninit();

    let board = &mut Emulator::open();
    let Identity { address, key, epoch } = board.identity();
    let config = Config::new(address, Security::Keyed(key), epoch, 51, Duration::from_secs(6));
    let config = config.unwrap_or_else(|_| emulator::exit(false));
    let device = DEVICE.write(Device::new(board.now(), config));
    let buffer = &mut [0; MAX_DATAGRAM_LEN];
    loop {
        while let Some(datagram) = device.poll_datagram(board.now(), buffer, &mut Host) {
            emulator::send_record(0, DATAGRAM, datagram);
        }
        let delivery = device.poll_delivery(board.now()).map_or(0, |it| it as u8 + 1);
        emulator::send_record(device.poll_timeout().as_micros(), READING, &[delivery]);
        let ((kind, bytes), now) = (board.read_record(buffer), board.now());
        match kind {
            DATAGRAM => device.handle_datagram(now, bytes, &mut Host),
            READING => _ = device.send_reading(now, bytes),
            OWN_PACKET => _ = device.send_packet(now, bytes, &mut Host),
            port => device.handle_packet(now, Port(port.into()), bytes, &mut Host),
        }
    }
}
