//! Finds the tokens that more than one node has. Only those can make a pair, and among rare
//! elements they are few. Sending just the tokens first avoids sending most of the far larger
//! postings.

use super::Tokens;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Hash, Rows, Slot, row};
use crate::pipeline::search::bands::{KEY_SLICES, MAX_PARTS, part_of};
use crate::simd::{SELECTED, select};

/// The bytes of tokens that a worker sorts at once. More would not fit in the cache.
const PART_BYTES: usize = 16 << 20;

row! {
    /// A token without its node's data. `place` packs the worker that it came from, and its index
    /// among that worker's tokens.
    struct BareToken { token: Hash, place: Slot };
    pub struct SharedToken { place: Slot };
}

pub fn shared_tokens(flow: Dataflow, tokens: &Tokens) -> Result<Rows<SharedToken>> {
    let bytes = size_of::<BareToken>() * tokens.count as usize;
    let parts = bytes.div_ceil(PART_BYTES.min(2 * flow.pool.slice())) as u64;
    let parts = flow.max(parts)?.clamp(1, MAX_PARTS);
    let mut shared = Exchange::new(flow);
    for part in 0..parts {
        let (mut bare, mut first) = (Exchange::with_slices(flow, KEY_SLICES), 0);
        tokens.rows.each(|_, (_, tokens)| {
            for (start, batch) in (first..).step_by(SELECTED).zip(tokens.chunks(SELECTED)) {
                for at in select(batch, |&token| part_of(token, parts) == part) {
                    let place = Slot::new(flow.index, start + at as u64);
                    bare.push(BareToken { token: Hash(batch[at]), place }, ())?;
                }
            }
            first += tokens.len() as u64;
            Ok(())
        })?;
        bare.finish_repeated()?
            .each_repeated(|BareToken { place, .. }| shared.push(SharedToken { place }, ()))?;
    }
    shared.finish()?.into_rows()
}
