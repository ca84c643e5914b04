//! The values of rows that are more than plain bytes.

/// What the names hold for an id.
#[derive(Clone, Copy, PartialEq)]
pub struct Name {
    pub node: u64,
    /// Part of the fingerprint of the record's draft, or zero for an empty record.
    pub fingerprint: u64,
    /// Tells it from the other records of its node. It is zero for the one that the node was made
    /// for, and is then not written.
    pub copy: u64,
    /// In a store whose ids are only labels, the low half of the id's hash. The row's subkey is then
    /// the record's number.
    pub label: Option<u64>,
}

impl Name {
    pub fn decode(value: &[u8]) -> Self {
        let mut words = value.chunks(8).map(word);
        let [node, fingerprint, copy] = [(); 3].map(|()| words.next().unwrap_or(0));
        Self { node, fingerprint, copy, label: words.next() }
    }

    pub fn encode(self, buffer: &mut [u64; 4]) -> &[u8] {
        *buffer = [self.node, self.fingerprint, self.copy, self.label.unwrap_or(0)].map(u64::to_le);
        let words = if self.label.is_some() { 4 } else { 2 + usize::from(self.copy != 0) };
        bytemuck::cast_slice(&buffer[..words])
    }
}

/// A value of one word, such as the bits of a score.
pub fn word(value: &[u8]) -> u64 {
    value.try_into().map_or(0, u64::from_le_bytes)
}
