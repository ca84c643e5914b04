//! The generator for containment, which is exact.
//!
//! A *part* of n elements that lies in a *whole* at threshold t misses at most n − ⌈t·n⌉ of them.
//! So the whole holds one of any n − ⌈t·n⌉ + 1, and only that many, the part's *prefix*, need be
//! looked for. They are its rarest, so that boilerplate, which thousands share, is left out.
//!
//! A part looks up the elements of its prefix. A whole is indexed under each of its elements that
//! some prefix may hold. With `--against`, that side has the parts. Otherwise every node is both.

use super::tokens::{Rarity, Reach, TokenIndex, Tokens, TokensOf};
use super::{Bloom, Found, Generator, Nodes, Search, Verifier};
use crate::error::Result;
use crate::exec::rows::Rows;
use crate::pipeline::rows::Item;

pub(super) const GENERATOR: Generator =
    Generator { applies: |search| search.measure.is_containment(), run };

fn run(search: &Search, nodes: Nodes) -> Result<Found> {
    let items = nodes.fetch_all(search.flow)?;
    search.flow.begin("prefixes");
    let index = TokenIndex::of_elements(search, tokens(search, &items)?, reach_of)?;
    let mut verifier = Verifier::new(search, items)?;
    index.pair(&mut verifier, &mut |_, _| true)?;
    verifier.finish()
}

fn prefix_length(search: &Search, size: usize) -> usize {
    size - search.measure.criterion.decimal().least_size(size) + 1
}

fn reach_of(search: &Search, TokensOf { node, size }: TokensOf, position: usize) -> Reach {
    let side = search.scope.is_second(node);
    // Without `--against`, a set can contain only sets that are no larger.
    let listed = side.map_or(Some(size), |is_second| (!is_second).then_some(u64::MAX));
    let probes = side != Some(false) && position < prefix_length(search, size as usize);
    Reach { listed, probing: probes.then_some(u64::MAX) }
}

/// Returns, for each set, its elements that may be in some set's prefix (its rarest few), rarest
/// first. For a set that may be contained in another, the list starts with its own prefix.
fn tokens(search: &Search, items: &Rows<Item>) -> Result<Tokens> {
    let Search { flow, family, scope, .. } = *search;
    // An element takes eight bytes, so this is a counter for every four elements.
    let counters = flow.sum(items.bytes() / 32 + 512)? as usize;
    let mut rarity = Rarity::count(flow, counters, |count| {
        items.for_each(|_, item| count(family.elements(item).0))
    })?;
    let mut tokens = Vec::new();
    let prefixes = Tokens::new(search, |push| {
        items.each(|Item { node }, item| {
            let ((set, salt), is_part) =
                (family.elements(item), scope.is_second(node) != Some(false));
            tokens.clear();
            if is_part {
                tokens.extend(
                    rarity
                        .rarest(set, prefix_length(search, set.len()))
                        .map(|element| element ^ salt),
                );
            }
            push(TokensOf { node, size: 0 }, &[], &tokens)
        })
    })?;
    let sought = Bloom::new(flow, prefixes.count, |insert| {
        prefixes.rows.for_each(|_, (_, prefix)| prefix.iter().for_each(|&token| insert(token)))
    })?;
    let mut held = Vec::new();
    Tokens::new(search, |push| {
        prefixes.rows.read().join(items, |(_, (_, prefix)), (Item { node }, item)| {
            let (set, salt) = family.elements(item);
            let row = TokensOf { node, size: set.len() as u64 };
            if scope.is_second(node) == Some(true) {
                return push(row, &[], prefix);
            }
            held.clear();
            sought.select(set, salt, &mut held);
            tokens.clear();
            tokens.extend(rarity.rarest(&held, held.len()).map(|element| element ^ salt));
            push(row, &[], &tokens)
        })
    })
}
