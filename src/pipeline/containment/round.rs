//! One search for the wholes that contain each part.
//!
//! Parts send their prefixes, and wholes those of their elements that some prefix may hold, to the
//! owner of each token. There a part meets the wholes that come before it in order.

use super::Index;
use super::bloom::Bloom;
use crate::error::{Error, Result};
use crate::exec::spill::{MemoryPool, Rows, Sorted, Sorter, SpillBuffer, row, words};
use crate::metric::containment::contained;
use crate::pipeline::search::{Goal, Search, too_many_pairs};
use crate::text::mix;

pub const WHOLE: u64 = 1;
pub const PART: u64 = 2;

row! {
    /// What a node does in a round, at its owner. A part tries only the wholes whose `order` is no
    /// greater than its own, and whose `class` is another. `acts_as` has the bits above.
    pub struct Role { node, order, class, acts_as };
    /// At the owner of the part.
    pub struct Contained { part, whole, score };
    pub struct Node { node };
    /// `place` is the node's order and then `acts_as`. So among equals, those that have the token
    /// only as a whole come first, and every part meets them.
    struct Posting { token, place, node, class };
}

pub struct Round {
    pub matches: Rows<Contained>,
    /// The parts that left some whole untried, at their owners.
    pub unfinished: Rows<Node>,
}

impl Index<'_> {
    /// `roles` has a row for every item. A part tries at most `tries` wholes for each token, the
    /// earliest first.
    pub(super) fn round(&mut self, roles: &Rows<Role>, tries: usize) -> Result<Round> {
        let Search { ctx, partitioner, family, goal, .. } = *self.search;
        ctx.begin("tokens");
        let mut postings = self.postings(roles)?;
        let (mut verifier, mut unfinished) = (self.partitions.verifier(), ctx.shuffle());
        while let Some(Posting { token, .. }) = postings.peek()? {
            let mut wholes = Wholes::new(&ctx.pool);
            while let Some((Posting { place, node, class, .. }, _)) =
                postings.next_if(|next| next.token == token)?
            {
                if place & PART != 0
                    && !wholes.each(class, tries, |whole| verifier.propose(whole, node))?
                {
                    unfinished.send(partitioner.of(node), Node { node }, &[])?;
                }
                if place & WHOLE != 0 {
                    wholes.push(node, class)?;
                }
            }
        }
        drop(postings);
        let unfinished = unfinished.finish()?.into_rows()?;
        let (mut matches, mut count, threshold) =
            (Sorter::new(&ctx.pool), 0, self.criterion.decimal());
        self.comparisons += verifier.verify(|whole, part| {
            let [(whole_set, group), (part_set, other)] =
                [whole, part].map(|item| family.elements(item.words));
            let Some(score) = contained(part_set, whole_set, threshold).filter(|_| group == other)
            else {
                return Ok(());
            };
            count += 1;
            match goal {
                // Two sets of one size may each be found in the other.
                Goal::Pairs(most) if count / 2 > most => {
                    Err(too_many_pairs(format!("over {most}"), most))
                }
                _ => matches.push(
                    Contained { part: part.node, whole: whole.node, score: score.to_bits() },
                    &[],
                ),
            }
        })?;
        Ok(Round { matches: matches.finish()?.into_rows()?, unfinished })
    }

    /// The postings of this worker's tokens, less most that no other node has.
    fn postings(&self, roles: &Rows<Role>) -> Result<Sorted<Posting>> {
        let (Search { ctx, family, .. }, sought) = (self.search, self.sought_tokens(roles)?);
        let (mut roles, mut items, mut prefixes) =
            (roles.read(), self.items.lookup(), self.prefixes.lookup());
        let mut postings = ctx.shuffle();
        while let Some((Role { node, order, class, acts_as }, _)) =
            roles.next_where(|role| role.acts_as != 0)?
        {
            let (_, item) =
                items.find(node)?.ok_or_else(|| Error::internal("a node has no item"))?;
            let prefix = prefixes.find(node)?.filter(|_| acts_as & PART != 0);
            let (prefix, (set, salt)) =
                (prefix.map_or(&[][..], |(_, tokens)| words(tokens)), family.elements(words(item)));
            let mut post = |token, acts_as| {
                postings.send(
                    ctx.owner(mix(token)),
                    Posting { token, place: order << 2 | acts_as, node, class },
                    &[],
                )
            };
            prefix.iter().try_for_each(|&token| post(token, acts_as))?;
            for token in
                set.iter().map(|element| element ^ salt).take_while(|_| acts_as & WHOLE != 0)
            {
                if sought.may_hold(token) && prefix.binary_search(&token).is_err() {
                    post(token, WHOLE)?;
                }
            }
        }
        postings.finish_shared()
    }

    /// The tokens in the prefix of any part.
    fn sought_tokens(&self, roles: &Rows<Role>) -> Result<Bloom> {
        let each_prefix = |each: &mut dyn FnMut(&[u64])| {
            let (mut roles, mut prefixes) = (roles.read(), self.prefixes.lookup());
            while let Some((Role { node, .. }, _)) =
                roles.next_where(|role| role.acts_as & PART != 0)?
            {
                prefixes.find(node)?.into_iter().for_each(|(_, tokens)| each(words(tokens)));
            }
            Ok::<_, Error>(())
        };
        let mut count = 0;
        each_prefix(&mut |tokens| count += tokens.len())?;
        let mut sought = Bloom::new(self.search.ctx, count)?;
        each_prefix(&mut |tokens| tokens.iter().for_each(|&token| sought.insert(token)))?;
        sought.share(self.search.ctx).map(|()| sought)
    }
}

/// The wholes that have one token, in runs of one class, so that a part passes over a run of its
/// own class in one step.
struct Wholes {
    nodes: SpillBuffer,
    /// The class and the end of each run but the last.
    runs: SpillBuffer,
    last_class: u64,
}

impl Wholes {
    fn new(pool: &MemoryPool) -> Self {
        Self { nodes: SpillBuffer::new(pool), runs: SpillBuffer::new(pool), last_class: 0 }
    }

    fn push(&mut self, node: u64, class: u64) -> Result<()> {
        if self.nodes.len() > 0 && class != self.last_class {
            self.runs.append(&[self.last_class, self.nodes.len() as u64])?;
        }
        self.last_class = class;
        self.nodes.append(&[node])
    }

    /// Shows up to `tries` of those that are not of this class, and says whether that was all.
    fn each(
        &self,
        own_class: u64,
        mut tries: usize,
        mut each: impl FnMut(u64) -> Result<()>,
    ) -> Result<bool> {
        let (mut start, mut node) = (0, [0]);
        for at in (0..=self.runs.len()).step_by(2) {
            let mut run = [self.last_class, self.nodes.len() as u64];
            if at < self.runs.len() {
                self.runs.read(at, &mut run)?;
            }
            let [class, end] = run;
            for place in (start..end as usize).take_while(|_| class != own_class) {
                let Some(left) = tries.checked_sub(1) else { return Ok(false) };
                tries = left;
                self.nodes.read(place, &mut node)?;
                each(node[0])?;
            }
            start = end as usize;
        }
        Ok(true)
    }
}
