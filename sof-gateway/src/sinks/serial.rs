//! Sinks on serial devices, which may be unplugged.

use std::io;
use std::path::{Path, PathBuf};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use sof_control::hub::Downlink;
use sof_table::Instant;
use tokio::time;
use tokio_serial::SerialStream;
use tracing::{info, warn};

use super::Timer;
use super::line::Line;

const RETRY: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Serial {
    devices: Vec<Device>,
    /// The zero of the gateway's clock.
    start: time::Instant,
    timer: Timer,
}

#[derive(Debug)]
struct Device {
    path: PathBuf,
    baud_rate: u32,
    line: Option<Line<SerialStream>>,
    retry: time::Instant,
    timer: Timer,
}

impl Serial {
    pub fn open(paths: impl Iterator<Item = PathBuf>, baud_rate: u32) -> io::Result<Self> {
        let start = time::Instant::now();
        let device = |path: PathBuf| {
            let line = Some(open(&path, baud_rate)?);
            Ok(Device { path, baud_rate, line, retry: start, timer: Timer::new() })
        };
        let devices = paths.map(device).collect::<io::Result<_>>()?;
        Ok(Self { devices, start, timer: Timer::new() })
    }

    pub fn none() -> Self {
        Self { devices: Vec::new(), start: time::Instant::now(), timer: Timer::new() }
    }

    pub fn now(&self) -> Instant {
        Instant::ZERO + self.start.elapsed()
    }

    /// Sends a packet on the serial line of its sink, and on every line whose sink's address is not
    /// yet known.
    pub fn send(&mut self, downlink: &Downlink) {
        let lines = self.devices.iter_mut().filter_map(|device| device.line.as_mut());
        for line in lines.filter(|line| line.sink().is_none_or(|sink| sink == downlink.sink)) {
            line.send(downlink.sink, &downlink.packet);
        }
    }

    pub fn poll_packet(
        &mut self,
        cx: &mut Context<'_>,
        deadline: Option<Instant>,
    ) -> Poll<Option<Vec<u8>>> {
        // The lines take turns, so that a busy one starves no other.
        for _ in 0..self.devices.len() {
            self.devices.rotate_left(1);
            if let Poll::Ready(packet) = self.devices[0].poll_packet(cx) {
                return Poll::Ready(Some(packet));
            }
        }
        let Some(deadline) = deadline else { return Poll::Pending };
        self.timer.poll_until(cx, self.start + deadline.since(Instant::ZERO)).map(|()| None)
    }
}

impl Device {
    fn poll_packet(&mut self, cx: &mut Context<'_>) -> Poll<Vec<u8>> {
        loop {
            if let Some(line) = &mut self.line {
                match ready!(line.poll_packet(cx)) {
                    Ok(packet) => return Poll::Ready(packet),
                    Err(error) => warn!("lost {}, and waits for it: {error}", self.path.display()),
                }
                self.line = None;
            } else {
                ready!(self.timer.poll_until(cx, self.retry));
                self.line = open(&self.path, self.baud_rate).ok();
                if self.line.is_some() {
                    info!("opened {} again", self.path.display());
                }
            }
            self.retry = time::Instant::now() + RETRY;
        }
    }
}

fn open(path: &Path, baud_rate: u32) -> io::Result<Line<SerialStream>> {
    let stream = SerialStream::open(&tokio_serial::new(path.to_string_lossy(), baud_rate));
    stream.map(Line::new).map_err(|error| {
        let error = io::Error::from(error);
        io::Error::new(error.kind(), format!("cannot open {}: {error}", path.display()))
    })
}
