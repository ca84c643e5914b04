//! The prefix of each part: its rarest elements, of which a whole that contains it must have one.

use bytemuck::cast_slice;

use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, row, words};
use crate::metric::Decimal;
use crate::pipeline::rows::Item;
use crate::pipeline::search::{Scope, Search};

row! {
    /// The tail is its tokens, ascending. A token is an element, salted with the node's group.
    pub struct Prefix { node } + Payload;
}

pub fn of(search: &Search, threshold: Decimal, items: &Rows<Item>) -> Result<Rows<Prefix>> {
    search.ctx.begin("prefixes");
    let counts = Counts::of(search, items)?;
    let (mut items, mut prefixes) = (items.read(), RowWriter::new(&search.ctx.pool));
    let is_part =
        |item: &Item| !matches!(search.scope, Scope::Across(boundary) if item.node < boundary);
    let (mut ranked, mut tokens) = (Vec::new(), Vec::new());
    while let Some((Item { node, .. }, item)) = items.next_where(is_part)? {
        let (set, salt) = search.family.elements(words(item));
        ranked.clear();
        // A set too large for a 32-bit place is too large for any memory budget's share.
        ranked.extend(
            (0u64..).zip(set).map(|(place, element)| counts.get(element ^ salt) << 32 | place),
        );
        let length = set.len() - threshold.least_size(set.len()) + 1;
        ranked.select_nth_unstable(length - 1);
        tokens.clear();
        tokens.extend(ranked[..length].iter().map(|&entry| set[entry as u32 as usize] ^ salt));
        tokens.sort_unstable();
        prefixes.push(Prefix { node }, cast_slice(&tokens))?;
    }
    Ok(prefixes.finish())
}

/// How many sets hold each token, summed over the tokens that share its counter. Any prefix gives
/// the right pairs, so these need only tell the common from the rare.
struct Counts(Vec<u16>);

impl Counts {
    fn of(search: &Search, items: &Rows<Item>) -> Result<Self> {
        // An element takes eight bytes, so this is a counter for every four.
        let mut counts =
            Self(vec![
                0;
                search.ctx.shared_table_bytes(items.bytes() as usize / 16 + (1 << 10))? / 2
            ]);
        let mut items = items.read();
        while let Some((_, item)) = items.next()? {
            let (set, salt) = search.family.elements(words(item));
            for element in set {
                let place = counts.place(element ^ salt);
                counts.0[place] = counts.0[place].saturating_add(1);
            }
        }
        search.ctx.all_reduce(&mut counts.0, u16::saturating_add).map(|()| counts)
    }

    #[inline]
    fn place(&self, token: u64) -> usize {
        ((u128::from(token) * self.0.len() as u128) >> 64) as usize
    }

    #[inline]
    fn get(&self, token: u64) -> u64 {
        self.0[self.place(token)].into()
    }
}
