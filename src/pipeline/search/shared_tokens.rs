//! Finds the tokens of prefixes that more than one node has. Only those can make a pair, and they
//! are few, since a prefix is made of rare elements. So this spares most of the large postings.

use super::Search;
use super::exchange::{KEY_SLICES, MAX_PARTS, part_of};
use super::tokens::Tokens;
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{Rows, row, words};
use crate::simd::{SELECTED, select};

/// The bytes that a worker sorts at once. More would fall out of the cache.
const PART_BYTES: usize = 16 << 20;
const PLACE_BITS: u32 = 44;

row! {
    /// `origin` is a worker, and then the token's place.
    struct BareToken { token, origin };
    /// A token's place among all those of its worker.
    pub struct SharedToken { place };
}

impl Search<'_> {
    pub(super) fn shared_tokens(&self, tokens: &Rows<Tokens>) -> Result<Rows<SharedToken>> {
        let ctx = self.ctx;
        let bytes = size_of::<BareToken>() * self.token_count(tokens) as usize;
        let parts = bytes.div_ceil(PART_BYTES.min(2 * ctx.pool.slice())) as u64;
        let parts = ctx.gather(&parts)?.into_iter().fold(1, u64::max).min(MAX_PARTS);
        let mut shared = ctx.shuffle();
        for part in 0..parts {
            let mut bare = Shuffle::with_slices(ctx, KEY_SLICES);
            let (mut rows, mut first) = (tokens.read(), (ctx.index as u64) << PLACE_BITS);
            while let Some((_, tail)) = rows.next()? {
                let list = &words(tail)[self.banding.filter.signature_words()..];
                for (start, batch) in (first..).step_by(SELECTED).zip(list.chunks(SELECTED)) {
                    for at in select(batch, |&token| part_of(token, parts) == part) {
                        bare.scatter(
                            BareToken { token: batch[at], origin: start + at as u64 },
                            &[],
                        )?;
                    }
                }
                first += list.len() as u64;
            }
            let (mut bare, mut last) = (bare.finish_shared()?, None);
            while let Some((BareToken { token, origin }, _)) = bare.next()? {
                if last.replace(token) == Some(token)
                    || bare.peek()?.is_some_and(|next| next.token == token)
                {
                    let place = origin % (1 << PLACE_BITS);
                    shared.send((origin >> PLACE_BITS) as usize, SharedToken { place }, &[])?;
                }
            }
        }
        shared.finish()?.into_rows()
    }
}
