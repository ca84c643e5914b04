//! What must hold of a block's decoder for any bytes. A test and a fuzz target both run this.

use super::block::{BlockBuilder, Pointer, Row};

type Rows<'a> = Vec<(u64, u64, Option<&'a [u8]>)>;

fn rows(block: &[u8]) -> Rows<'_> {
    std::iter::successors(Row::default().next(block), |row| row.next(block))
        .map(|row| (row.key, row.sub, row.is_live.then(|| &block[row.value])))
        .collect()
}

/// Any bytes can be read, and the rows or the pointer found in them can be written and read again.
pub fn block(bytes: &[u8]) {
    let (found, mut builder) = (rows(bytes), BlockBuilder::default());
    found.iter().for_each(|&(key, sub, value)| builder.push(key, sub, value));
    assert_eq!(rows(&builder.bytes), found);
    if let Some(pointer) = Pointer::decode(bytes) {
        assert_eq!(Pointer::decode(&pointer.encode()), Some(pointer));
    }
}
