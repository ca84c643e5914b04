//! Encodes and decodes the table values that have more structure than plain bytes.

/// The value that the `names` table stores for a record's id.
#[derive(Clone, Copy, PartialEq)]
pub struct Name {
    pub node: u64,
    /// The low 64 bits of the hash of the record's compared content, or zero for an empty record.
    pub fingerprint: u64,
    /// Distinguishes this record from identical records that share its node. Zero, and usually not
    /// written, for the record that the node was created for.
    pub copy: u64,
    /// The low half of the id's hash. Set only in an `--append` store, where ids may repeat and so
    /// the row's subkey is the record's number instead.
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

/// Decodes a value that is one little-endian `u64`, such as a score's bits. Any other length is 0.
pub fn word(value: &[u8]) -> u64 {
    value.try_into().map_or(0, u64::from_le_bytes)
}
