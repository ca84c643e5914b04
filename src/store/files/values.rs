//! The values of rows that are more than plain bytes.

/// What the names hold for an id.
#[derive(Clone, Copy)]
pub struct Name {
    pub node: u64,
    /// Part of the fingerprint of the record's draft, or zero for an empty record.
    pub fingerprint: u64,
    /// Tells it from the other records of its node. It is zero for the one that the node was made
    /// for, and is then not written.
    pub copy: u64,
}

impl Name {
    pub fn decode(value: &[u8]) -> Self {
        let mut words = value.chunks(8).map(word);
        let [node, fingerprint, copy] = [(); 3].map(|()| words.next().unwrap_or(0));
        Self { node, fingerprint, copy }
    }

    pub fn encode(self, buffer: &mut [u64; 3]) -> &[u8] {
        *buffer = [self.node, self.fingerprint, self.copy].map(u64::to_le);
        bytemuck::cast_slice(&buffer[..2 + usize::from(self.copy != 0)])
    }
}

/// A value of one word, such as the bits of a score.
pub fn word(value: &[u8]) -> u64 {
    value.try_into().map_or(0, u64::from_le_bytes)
}
