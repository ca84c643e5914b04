//! What crosses between workers: a flat run of words, the same in memory and on the wire.

use std::io::Write;

use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::progress::Stamp;

/// A piece of the rows that one worker sends another. timely drops a block with no words.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RowBlock {
    pub from: usize,
    pub to: usize,
    pub words: Vec<u64>,
}

impl RowBlock {
    /// Says that a block has been taken in.
    pub fn receipt(from: usize, to: usize) -> Self {
        Self { from, to, words: vec![0] }
    }
}

type Header = [u64; 3];

impl Accountable for RowBlock {
    fn record_count(&self) -> i64 {
        i64::from(!self.words.is_empty())
    }
}

impl ContainerBytes for RowBlock {
    /// This cannot fail, so a block of the wrong length is marked as coming from nobody.
    fn from_bytes(bytes: Bytes) -> Self {
        let parse = || {
            let (header, body) = bytes.split_at_checked(size_of::<Header>())?;
            let [from, to, count]: Header = bytemuck::pod_read_unaligned(header);
            let words = (count.checked_mul(8)? == body.len() as u64)
                .then(|| bytemuck::pod_collect_to_vec(body))?;
            Some(Self { from: from as usize, to: to as usize, words })
        };
        parse().unwrap_or(Self::receipt(usize::MAX, 0))
    }

    fn length_in_bytes(&self) -> usize {
        size_of::<Header>() + 8 * self.words.len()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let header: Header = [self.from as u64, self.to as u64, self.words.len() as u64];
        for words in [&header[..], &self.words] {
            writer.write_all(bytemuck::cast_slice(words)).expect("timely reserves the length");
        }
    }
}

/// Hands each block, whole, to the worker that it names.
pub struct BlockDistributor;

impl Distributor<RowBlock> for BlockDistributor {
    fn partition<T: Clone, P: Push<Message<T, RowBlock>>>(
        &mut self,
        block: &mut RowBlock,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let pusher = &mut pushers[block.to];
        Message::push_at(block, stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, RowBlock>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
