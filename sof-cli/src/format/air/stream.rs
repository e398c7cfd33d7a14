//! Reassembles one direction of a channel's session from the segments that a sniffer has heard.
//!
//! A sniffer hears a segment many times: in each frame of a strobe train, at each hop, and again
//! when its data is retransmitted. It may also hear it late, or never. A segment's counter tells
//! its age, and its offset, modulo 256, where its data belongs.
//!
//! Records have no marker to resynchronise on. So after a gap, reading resumes once the bytes from
//! the start of one segment to the end of another are exactly a series of well-formed records.

use std::collections::VecDeque;

use sof_radio::sniffer;

use super::record::Record;

/// How many segments are kept after a gap. With a short route, they hold the longest record.
const MAX_SEARCHED: usize = 32;

/// The fewest segments that can carry 256 bytes.
const SEGMENTS_TO_WRAP: u32 = 3;

#[derive(Default)]
pub struct Stream {
    is_from_mote: bool,
    /// The highest counter heard.
    newest: u32,
    /// The offset of the newest segment, which is the first byte that is not yet acknowledged.
    offset: u8,
    /// The highest counter heard with an earlier offset. Anything as old has been acknowledged.
    superseded: u32,
    /// The bytes heard from `offset` on, which a retransmission repeats.
    unacknowledged: Vec<u8>,
    /// The bytes that are not yet a whole record.
    pending: Vec<u8>,
    /// After a gap, the lengths of the segments in `pending`, any of which may start a record.
    /// `None` while `pending` is known to start with one.
    search: Option<VecDeque<usize>>,
    /// Whether enough segments have been missed, since the last record, to hold a multiple of 256
    /// bytes. Offsets do not show such a gap.
    is_in_doubt: bool,
}

/// What a segment adds to its stream.
#[derive(Default)]
pub struct Progress {
    /// Whether the segment tells nothing new: it is a copy, a retransmission, or out of date.
    pub is_repeat: bool,
    /// Whether bytes before this segment are missing.
    pub follows_gap: bool,
    /// The records that end in this segment.
    pub records: Vec<Record>,
}

impl Stream {
    /// A stream that is heard from its first byte.
    pub fn new(is_from_mote: bool) -> Self {
        Self { is_from_mote, ..Self::default() }
    }

    /// A stream that is first heard at an unknown point.
    pub fn joined_late(is_from_mote: bool) -> Self {
        Self { search: Some(VecDeque::new()), ..Self::new(is_from_mote) }
    }

    /// Whether `counter` is so far behind that its sender must have restarted.
    pub fn has_restarted(&self, counter: u32) -> bool {
        /// More segments than overtake one that waits in a relay's queue.
        const MAX_OVERTAKERS: u32 = 16;

        self.newest.saturating_sub(counter) > MAX_OVERTAKERS
    }

    pub fn receive(&mut self, counter: u32, offset: u8, data: &[u8]) -> Progress {
        let is_newest = counter > self.newest;
        let acknowledged = usize::from(offset.wrapping_sub(self.offset));
        // An older segment can still bring data, if a mere acknowledgement has overtaken it.
        if !is_newest && (counter <= self.superseded || acknowledged > 0) {
            return Progress { is_repeat: true, ..Progress::default() };
        }
        let agrees = |heard: &[u8]| heard.iter().zip(data).all(|(old, new)| old == new);
        let mut follows_gap = !self.unacknowledged.get(acknowledged..).is_some_and(agrees);
        if follows_gap {
            self.unacknowledged.clear();
            self.start_search();
        } else {
            self.unacknowledged.drain(..acknowledged);
        }
        if follows_gap || acknowledged > 0 {
            self.superseded = self.newest;
        }
        self.is_in_doubt |= counter.saturating_sub(self.newest) > SEGMENTS_TO_WRAP;
        (self.offset, self.newest) = (offset, self.newest.max(counter));

        let new = data.get(self.unacknowledged.len()..).unwrap_or_default();
        self.unacknowledged.extend(new);
        let is_repeat = new.is_empty() && !(is_newest && data.is_empty());
        let mut records = if new.is_empty() { Vec::new() } else { self.append(new) };
        if !records.is_empty()
            && std::mem::take(&mut self.is_in_doubt)
            && !records.iter().all(Record::is_understood)
        {
            follows_gap = true;
            self.start_search();
            records = self.append(new);
        }
        Progress { is_repeat, follows_gap, records }
    }

    fn start_search(&mut self) {
        (self.pending, self.search) = (Vec::new(), Some(VecDeque::new()));
    }

    /// Appends bytes to the stream, and returns the records that they complete.
    fn append(&mut self, bytes: &[u8]) -> Vec<Record> {
        self.pending.extend(bytes);
        let copy = |records: Vec<_>| -> Vec<_> {
            records.into_iter().map(|record| Record::new(record, self.is_from_mote)).collect()
        };
        let Some(lengths) = &mut self.search else {
            let (records, rest) = split(&self.pending);
            let records = copy(records);
            self.pending = rest.to_vec();
            return records;
        };
        lengths.push_back(bytes.len());
        let mut candidate = &self.pending[..];
        for &length in &*lengths {
            if let (records, []) = split(candidate)
                && let records = copy(records)
                && records.iter().all(Record::is_understood)
            {
                (self.pending, self.search) = (Vec::new(), None);
                return records;
            }
            candidate = &candidate[length..];
        }
        if lengths.len() == MAX_SEARCHED {
            self.pending.drain(..lengths.pop_front().unwrap_or(0));
        }
        Vec::new()
    }
}

/// The whole records at the start of `bytes`, and the bytes after them.
fn split(mut bytes: &[u8]) -> (Vec<sniffer::Record<'_>>, &[u8]) {
    let mut records = Vec::new();
    while let Some(record) = sniffer::Record::first(bytes) {
        bytes = &bytes[record.len()..];
        records.push(record);
    }
    (records, bytes)
}

#[cfg(test)]
mod tests {
    use sof_radio::channel::extension::COMMAND;

    use super::*;

    /// A command's record, whose payload is `length` times the byte `number`.
    fn command(number: u8, length: usize) -> Vec<u8> {
        let header = u16::from(COMMAND) << 11 | length as u16;
        [&header.to_be_bytes()[..], &vec![number; length]].concat()
    }

    fn numbers(progress: &Progress) -> Vec<u8> {
        let number = |record| {
            let json = serde_json::to_value(record).unwrap();
            u8::from_str_radix(&json["payload"].as_str().unwrap()[..2], 16).unwrap()
        };
        progress.records.iter().map(number).collect()
    }

    #[test]
    fn copies_retransmissions_and_late_segments_give_each_record_once() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let bytes: Vec<_> =
                (0..40).flat_map(|nth| command(nth, random.usize(1..300))).collect();
            let (mut stream, mut sent, mut read) = (Stream::new(false), Vec::new(), Vec::new());
            let mut acknowledged = 0;
            while acknowledged < bytes.len() {
                let end = bytes.len().min(acknowledged + random.usize(0..90));
                sent.push((sent.len() as u32 + 1, acknowledged as u8, &bytes[acknowledged..end]));
                for (counter, offset, data) in
                    [sent[sent.len() - 1], sent[random.usize(..sent.len())]]
                {
                    let progress = stream.receive(counter, offset, data);
                    assert!(!progress.follows_gap);
                    read.extend(numbers(&progress));
                }
                // The receiver may take only a part, or nothing.
                acknowledged = random.usize(acknowledged..=end + 40).min(end);
            }
            assert_eq!(read, Vec::from_iter(0..40), "seed {seed}");
        }
    }

    #[test]
    fn data_that_an_acknowledgement_has_overtaken_is_read() {
        let mut stream = Stream::new(false);
        assert!(!stream.receive(5, 0, &[]).is_repeat);
        assert!(stream.receive(5, 0, &[]).is_repeat);
        assert_eq!(numbers(&stream.receive(4, 0, &command(1, 3))), [1]);
    }

    #[test]
    fn after_a_gap_reading_resumes_with_a_record_of_several_segments() {
        let (cut, whole) = (command(1, 100), command(2, 100));
        let mut stream = Stream::new(false);
        stream.receive(1, 0, &cut[..40]);
        let progress = stream.receive(3, 80, &cut[80..]);
        assert!(progress.follows_gap && progress.records.is_empty());
        assert!(stream.receive(4, 102, &whole[..60]).records.is_empty());
        assert_eq!(numbers(&stream.receive(5, 162, &whole[60..])), [2]);
    }

    #[test]
    fn a_gap_of_256_bytes_is_not_taken_for_a_retransmission() {
        let mut stream = Stream::new(false);
        stream.receive(1, 0, &command(1, 10));
        let progress = stream.receive(9, 0, &command(2, 10));
        assert_eq!((progress.follows_gap, numbers(&progress)), (true, vec![2]));
    }

    #[test]
    fn a_gap_of_256_bytes_that_ends_inside_a_record_shows_in_what_follows() {
        let mut stream = Stream::new(false);
        stream.receive(1, 0, &command(1, 10));
        let progress = stream.receive(9, 12, &[0; 20]);
        assert!(progress.follows_gap && progress.records.is_empty());
        assert_eq!(numbers(&stream.receive(10, 32, &command(2, 10))), [2]);
    }

    #[test]
    fn a_search_that_finds_nothing_keeps_a_bounded_number_of_bytes() {
        let mut stream = Stream::joined_late(false);
        for nth in 0..1_000 {
            assert!(stream.receive(nth + 1, (nth * 50) as u8, &[0xff; 50]).records.is_empty());
        }
        assert!(stream.pending.len() <= MAX_SEARCHED * 50);
    }
}
