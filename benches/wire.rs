//! What it costs to put rows on the wire and to read them off it: nearjoin's flat blocks, beside
//! serde with timely's default encoding, and abomonation. Run it with `cargo bench --bench wire`.

// These are private to the library, so the benchmark compiles them itself.
#![allow(dead_code, unused_imports)]
#[path = "../src/exec/block.rs"]
mod block;
#[path = "../src/exec/spill/head.rs"]
mod head;

use std::convert::Infallible;
use std::hint::black_box;
use std::time::Instant;

use block::{RowBlock, Topic};
use bytemuck::cast;
use head::{Head, Shape, decode, encode};
use timely::bytes::arc::{Bytes, BytesMut};
use timely::dataflow::channels::ContainerBytes;

/// A band key and its node, and a node with its item.
type Keyed = Shape<2, 0>;
type Item = Shape<1, 1>;

/// The words in one message.
const WORDS: usize = 12 << 10;

/// `send` makes a message and `receive` sums its words. Gives bytes and nanoseconds for each row.
fn time(
    rows: usize,
    send: impl Fn(&mut Vec<u8>),
    receive: impl Fn(Vec<u8>) -> u64,
) -> (u64, String) {
    let (mut best, mut bytes, mut sum) = (f64::MAX, 0, 0);
    for _ in 0..2000 {
        let (started, mut wire) = (Instant::now(), Vec::with_capacity(16 * WORDS));
        send(&mut wire);
        bytes = wire.len();
        sum = receive(black_box(wire));
        best = best.min(started.elapsed().as_secs_f64());
    }
    (sum, format!("{:.1} | {:.1}", bytes as f64 / rows as f64, 1e9 * best / rows as f64))
}

fn shared(wire: Vec<u8>) -> Bytes {
    BytesMut::from(wire).freeze()
}

fn total(words: &[u64]) -> u64 {
    words.iter().fold(0, |sum, &word| sum ^ word)
}

/// Each way starts from rows in a stage's buffers, and must own what it sends.
fn compare<R: Head, T>(
    name: &str,
    rows: &[(R, &[u64])],
    own: impl Fn(&(R, &[u64])) -> T,
    sum: impl Fn(&T) -> u64,
) where
    T: abomonation::Abomonation,
    Vec<T>: ContainerBytes,
{
    let owned = || rows.iter().map(&own).collect::<Vec<T>>();
    let sum_all = |rows: &[T]| rows.iter().fold(0, |all, row| all ^ sum(row));
    let send_flat = |wire: &mut Vec<u8>| {
        let mut block =
            RowBlock { topic: Topic::Rows(0), from: 0, to: 1, words: Vec::with_capacity(WORDS) };
        for &(row, tail) in rows {
            let Ok(()) = encode(row, bytemuck::cast_slice(tail), |words| {
                block.words.extend_from_slice(words);
                Ok::<_, Infallible>(())
            });
        }
        block.into_bytes(wire);
    };
    let flat = time(rows.len(), send_flat, |wire| {
        let block = RowBlock::from_bytes(shared(wire));
        let mut rest = &block.words[..];
        let rows = std::iter::from_fn(|| decode::<R>(&mut rest));
        rows.fold(0, |all, (row, tail)| {
            all ^ total(bytemuck::cast_slice(&[row]))
                ^ total(bytemuck::try_cast_slice(tail).unwrap_or_default())
        })
    });
    let serde = time(
        rows.len(),
        |wire| ContainerBytes::into_bytes(&owned(), wire),
        |wire| sum_all(&Vec::from_bytes(shared(wire))),
    );
    // SAFETY: the rows are plain integers, and the bytes those just written, newly allocated.
    let entomb = |wire: &mut Vec<u8>| unsafe { abomonation::encode(&owned(), wire).unwrap() };
    // SAFETY: as above.
    let exhume =
        |mut wire: Vec<u8>| sum_all(unsafe { abomonation::decode::<Vec<T>>(&mut wire).unwrap().0 });
    let abomonation = time(rows.len(), entomb, exhume);
    assert!(flat.0 == serde.0 && flat.0 == abomonation.0);
    println!("| {name} | {} | {} | {} |", flat.1, serde.1, abomonation.1);
}

fn main() {
    let random: Vec<u64> = (0..WORDS).map(|_| rand::random()).collect();
    println!("| For each row | Flat: bytes | ns | serde: bytes | ns | abomonation: bytes | ns |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    let keys: Vec<_> =
        random.chunks(2).map(|pair| (cast::<_, Keyed>([pair[0], pair[1]]), &[][..])).collect();
    compare(
        "a band key",
        &keys,
        |&(row, _)| <(u64, u64)>::from(cast::<_, [u64; 2]>(row)),
        |(key, node)| key ^ node,
    );
    for size in [40, 2000] {
        let items: Vec<_> =
            random.chunks_exact(size + 2).map(|set| (cast::<_, Item>(set[0]), &set[2..])).collect();
        compare(
            &format!("a set of {size}"),
            &items,
            |(row, set)| (row.key(), set.to_vec()),
            |(node, set)| node ^ total(set),
        );
    }
}
