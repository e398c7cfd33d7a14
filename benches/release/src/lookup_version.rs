impl crate::lookups::Table for Table {
    fn look_up(&self, frames: &[crate::lookups::Frame<'_>], in_batches: bool, found: &mut [usize]) {
        use sof_match::Packet;
        use sof_wire::openflow::{Port, TableId};

        #[inline(always)]
        fn parse<'a>(&(port, metadata, frame): &crate::lookups::Frame<'a>) -> Packet<'a> {
            Packet::ethernet(Port(port), frame).expect("no frame").with_metadata(metadata)
        }

        if !in_batches {
            for (frame, found) in frames.iter().zip(found) {
                let flow = self.0.lookup(TableId(0), &parse(frame));
                *found = flow.map_or(usize::MAX, |flow| flow.id().index());
            }
            return;
        }
        let (mut packets, mut ids) = ([parse(&frames[0]); 64], [None; 64]);
        for (frames, found) in frames.chunks(64).zip(found.chunks_mut(64)) {
            for (packet, frame) in packets.iter_mut().zip(frames) {
                *packet = parse(frame);
            }
            self.0.lookup_batch(TableId(0), &packets[..frames.len()], &mut ids);
            for (found, id) in found.iter_mut().zip(ids) {
                *found = id.map_or(usize::MAX, |id| id.index());
            }
        }
    }
}
