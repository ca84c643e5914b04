//! Properties that the block decoder must have for any input. A test and a fuzz target check them.

use super::block::{BlockBuilder, Pointer, Row};
use super::branch::Branch;

type Rows<'a> = Vec<(u64, u64, Option<&'a [u8]>)>;

fn rows(block: &[u8]) -> Rows<'_> {
    std::iter::successors(Row::default().next(block), |row| row.next(block))
        .map(|row| (row.key, row.sub, row.is_live.then(|| &block[row.value])))
        .collect()
}

/// Asserts that decoding any bytes does not panic, and that the decoded rows or pointer survive
/// being encoded and decoded again.
pub fn block(bytes: &[u8]) {
    let (found, mut builder) = (rows(bytes), BlockBuilder::default());
    found.iter().for_each(|&(key, sub, value)| builder.push(key, sub, value));
    assert_eq!(rows(&builder.bytes), found);
    if let Some((pointer, _)) = Pointer::decode(bytes) {
        let mut encoded = Vec::new();
        pointer.encode(&mut encoded);
        assert_eq!(Pointer::decode(&encoded), Some((pointer, &[][..])));
    }
    if let Some(branch) = Branch::decode(bytes) {
        assert!(branch.children_with(branch.first_key(0)).count() <= branch.len());
    }
}
