//! The message that workers exchange: a block of 64-bit words, the same in memory and on the wire.

use std::io::Write;

use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::progress::Stamp;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RowBlock {
    pub topic: Topic,
    pub from: usize,
    pub to: usize,
    pub words: Vec<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Topic {
    /// Marks a block whose contents have been moved out, or that arrived damaged.
    #[default]
    None,
    /// A message of a collective call, such as a barrier. Messages from one worker to another keep
    /// their order.
    Message,
    /// Rows for the exchange with this number.
    Rows(u64),
    /// Acknowledges one `Rows` block of the exchange with this number.
    Receipt(u64),
}

/// A block's header on the wire: topic kind, exchange number, sender, receiver and word count.
type Header = [u64; 5];

impl Accountable for RowBlock {
    fn record_count(&self) -> i64 {
        i64::from(self.topic != Topic::None)
    }
}

impl ContainerBytes for RowBlock {
    fn from_bytes(bytes: Bytes) -> Self {
        let parse = || {
            let (header, body) = bytes.split_at_checked(size_of::<Header>())?;
            let [kind, number, from, to, count]: Header = bytemuck::pod_read_unaligned(header);
            let topics = [Topic::Message, Topic::Rows(number), Topic::Receipt(number)];
            let words = (count.checked_mul(8)? == body.len() as u64)
                .then(|| bytemuck::pod_collect_to_vec(body))?;
            let topic = *topics.get(kind as usize)?;
            Some(Self { topic, from: from as usize, to: to as usize, words })
        };
        parse().unwrap_or_default()
    }

    fn length_in_bytes(&self) -> usize {
        size_of::<Header>() + 8 * self.words.len()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let (kind, number) = match self.topic {
            Topic::Message => (0, 0),
            Topic::Rows(number) => (1, number),
            Topic::Receipt(number) => (2, number),
            Topic::None => (3, 0),
        };
        let header: Header =
            [kind, number, self.from as u64, self.to as u64, self.words.len() as u64];
        for words in [&header[..], &self.words] {
            writer.write_all(bytemuck::cast_slice(words)).expect("timely reserves the length");
        }
    }
}

/// Routes each block, whole, to the worker in its `to` field.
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
