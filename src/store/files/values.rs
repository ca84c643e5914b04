//! The values of rows that are more than plain bytes.

/// What the names hold for an id.
#[derive(Clone, Copy)]
pub struct Name {
    pub node: u64,
    /// Part of the fingerprint of the record's draft, or zero for an empty record.
    pub fingerprint: u64,
}

impl Name {
    pub fn decode(value: &[u8]) -> Self {
        let both = value.try_into().map_or(0, u128::from_le_bytes);
        Self { node: both as u64, fingerprint: (both >> 64) as u64 }
    }

    pub fn encode(self) -> [u8; 16] {
        (u128::from(self.fingerprint) << 64 | u128::from(self.node)).to_le_bytes()
    }
}

/// The bits of the score in a row of the edges.
pub fn score_bits(value: &[u8]) -> u64 {
    value.try_into().map_or(0, u64::from_le_bytes)
}
