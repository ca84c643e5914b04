//! Pairs nodes by *tokens*: hashes of which two nodes must share one to be a pair. A node's tokens
//! are the keys of its heavy buckets, or the rarest elements of its set.
//!
//! Under each of its tokens a node may be *listed* (put in the token's list), and may *probe* (try
//! to pair with) the nodes listed there. If not every pair is needed, a node tries only a few nodes
//! outside its component, and more in later rounds only while some are untried. So near-copies cost
//! about one comparison each.

mod bloom;
mod postings;
mod rarity;
mod shared;

pub use bloom::Bloom;
use postings::{Posting, Role, Tries, walk};
pub use rarity::Rarity;
use shared::{SharedToken, shared_tokens};

use super::compare::ItemRef;
use super::{Goal, Search, Verifier};
use crate::error::Result;
use crate::exec::rows::{Exchange, Hash, RowWriter, Rows, Stream, Words, row};
use crate::pipeline::rows::{Item, Label, Node, NodeId};
use crate::text::mix;

/// The factor by which the number of partners that a node may try grows in each round.
const GROWTH: usize = 16;

row! {
    /// A node's tokens: hashes of which two nodes must share one to be a pair. `size` is the size
    /// of the node's set, or 0 if it is unknown or the item is not a set. The tail has the
    /// signature and the tokens.
    pub struct TokensOf { node: NodeId, size: u64 } with (Words, Words);
}

#[derive(Clone)]
pub struct Tokens {
    pub rows: Rows<TokensOf>,
    /// The total number of tokens in `rows`.
    pub count: u64,
}

/// A callback that adds one node, given its row, its signature and its tokens.
pub type PushTokens<'p> = dyn FnMut(TokensOf, &[u64], &[u64]) -> Result<()> + 'p;

impl Tokens {
    /// Collects the nodes and tokens that `fill` pushes. It must push nodes in ascending order.
    pub fn new(search: &Search, fill: impl FnOnce(&mut PushTokens) -> Result<()>) -> Result<Self> {
        let (mut rows, mut count) = (RowWriter::new(&search.flow.pool), 0);
        fill(&mut |row, signature, tokens| {
            count += tokens.len() as u64;
            rows.push(row, (signature, tokens))
        })?;
        Ok(Self { rows: rows.finish(), count })
    }
}

/// How a node uses one of its tokens: whether it is `listed` in the index under it, and whether it
/// is `probing` (looking up) the nodes listed there. Each number is the size of the largest set
/// that it can match that way.
#[derive(Clone, Copy)]
pub struct Reach {
    pub listed: Option<u64>,
    pub probing: Option<u64>,
}

/// A function that returns a node's [`Reach`] for the token at a given position in its list.
pub type ReachOf = fn(&Search, TokensOf, usize) -> Reach;

pub struct TokenIndex<'a> {
    search: &'a Search<'a>,
    pub tokens: Tokens,
    /// The positions of the tokens that more than one node has. `None` if every token is treated as
    /// shared.
    shared: Option<Rows<SharedToken>>,
    reach: ReachOf,
}

impl<'a> TokenIndex<'a> {
    /// Builds an index whose tokens are set elements. All nodes must order their tokens the same
    /// way. If `reach` lists a node, or lets it probe, under one token, it must do so under all
    /// earlier ones.
    pub fn of_elements(search: &'a Search<'a>, tokens: Tokens, reach: ReachOf) -> Result<Self> {
        Ok(Self { search, shared: Some(shared_tokens(search.flow, &tokens)?), tokens, reach })
    }

    /// Builds an index whose tokens are the band keys of large buckets. If the items are sets, it
    /// records their sizes, and drops nodes that are missing from `items`.
    pub fn of_band_keys(search: &'a Search<'a>, keys: &Tokens, items: &Rows<Item>) -> Result<Self> {
        let tokens = match search.family.set_threshold() {
            None => keys.clone(),
            Some(_) => Tokens::new(search, |push| {
                keys.rows.read().join(items, |(_, (signature, keys)), (Item { node }, item)| {
                    let size = search.family.elements(item).0.len() as u64;
                    push(TokensOf { node, size }, signature, keys)
                })
            })?,
        };
        let reach: ReachOf = |search, TokensOf { node, size }, _| {
            let reach = Some(super::prefixes::reach(search, size, 0));
            let side = search.scope.is_second(node);
            Reach {
                listed: reach.filter(|_| side != Some(false)),
                probing: reach.filter(|_| side != Some(true)),
            }
        };
        Ok(Self { search, tokens, shared: None, reach })
    }

    /// Proposes nodes that share a token to `verifier`, in as many rounds as the search's goal
    /// needs. A match is dropped if `confirms` returns false.
    pub fn pair(
        &self,
        verifier: &mut Verifier,
        confirms: &mut dyn FnMut(ItemRef, ItemRef) -> bool,
    ) -> Result<()> {
        let Search { flow, goal, .. } = *self.search;
        let (mut tries, mut labels) = match goal {
            Goal::Pairs(_) | Goal::Best(_) => (Tries::at_most(usize::MAX), flow.no_rows()),
            Goal::PairsIfFew => (Tries { all: 128, some: 8 }, flow.no_rows()),
            Goal::Components => (Tries::at_most(8), verifier.labels()?),
        };
        let mut probers = None;
        loop {
            flow.begin("crowds");
            let postings = self.postings(&labels, probers.as_ref())?;
            let mut unfinished = Exchange::new(flow);
            verifier.round_confirmed(
                |candidates| walk(self.search, postings, tries, candidates, &mut unfinished),
                confirms,
            )?;
            let unfinished = probers.insert(unfinished.finish()?.into_rows()?);
            let is_finished = flow.all(unfinished.count() == 0)?;
            verifier.is_complete &= is_finished && goal != Goal::Components;
            if is_finished {
                return Ok(());
            }
            (labels, tries) =
                (verifier.labels()?, Tries::at_most(tries.some.saturating_mul(GROWTH)));
        }
    }

    /// Sends a row for each shared token of each node to the worker that owns the token. If
    /// `probers` is given, only those nodes look for partners.
    fn postings(
        &self,
        labels: &Rows<Label>,
        probers: Option<&Rows<Node>>,
    ) -> Result<Stream<Posting>> {
        let Search { flow, scope, measure, .. } = *self.search;
        let (mut labels, mut probers) = (labels.lookup(), probers.map(Rows::lookup));
        let (mut shared, mut first) = (self.shared.as_ref().map(Rows::read), 0);
        self.tokens.rows.read().exchange(
            flow,
            |row @ TokensOf { node, size }, (signature, tokens), postings| {
                let label = labels.head(node)?.map_or(scope.class(node), |row| row.label);
                let probes = probers.as_mut().map_or(Ok(true), |probers| probers.has(node))?;
                // With `--against`, each side is indexed separately, and looks up only the other
                // side's index.
                let sides =
                    scope.is_second(node).map_or([0; 2], |side| [side, !side].map(u64::from));
                // If every indexed node also looks up the same list, it need only try the nodes
                // before it.
                let is_mutual =
                    probers.is_none() && sides[0] == sides[1] && !measure.is_containment();
                let mut post = |position: usize| {
                    let Reach { listed, probing } = (self.reach)(self.search, row, position);
                    let roles = match (listed, probing.filter(|_| probes)) {
                        (Some(reach), Some(_)) if is_mutual => [Some((Role::BOTH, reach)), None],
                        (listed, probing) => [
                            listed.map(|reach| (Role::LISTED, reach)),
                            probing.map(|reach| (Role::PROBING, reach)),
                        ],
                    };
                    let previous = position.checked_sub(1).map_or(0, |before| tokens[before]);
                    for (side, (role, reach)) in
                        sides.into_iter().zip(roles).filter_map(|(side, role)| Some((side, role?)))
                    {
                        let (token, sizes) =
                            (Hash(mix(tokens[position] ^ side)), Posting::sizes(size, reach));
                        postings.push(
                            Posting { token, role, label, node, sizes, previous },
                            signature,
                        )?;
                    }
                    Ok(())
                };
                let start = first;
                first += tokens.len() as u64;
                match &mut shared {
                    None => (0..tokens.len()).try_for_each(post),
                    Some(shared) => shared.each_while(
                        |token| token.place.number() < first,
                        |token, ()| post((token.place.number() - start) as usize),
                    ),
                }
            },
        )
    }
}
