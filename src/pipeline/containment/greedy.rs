//! `dedup` by containment: records are visited from the most shingles down, and one goes only if a
//! kept one contains it.
//!
//! Rounds find out enough to decide. A node is *removed* once a kept node is known to contain it,
//! and *kept* once it has tried every earlier node that is not removed, and none that may yet be
//! kept contains it. Removed nodes stop being wholes, so near-copies cost about n. The decisions
//! are made in order by the first worker, which holds one byte for each node.

use super::round::{Contained, Node, PART, Role, Round, WHOLE};
use super::{FIRST_TRIES, GROWTH, Index};
use crate::error::{Error, Result};
use crate::exec::spill::{Lookup, Packer, RowWriter, Rows, Sorted, Sorter, Unpacker, row};
use crate::pipeline::read::RecordIndex;
use crate::pipeline::results::member_rows;
use crate::pipeline::rows::{Edge, ExactDuplicate, Label};
use crate::pipeline::search::Search;

row! {
    /// The tail is the rank and number of the node's best record, and the node.
    struct Visit { order } + Ordered;
    /// A node in the order of visits, and the record that stays if it does.
    struct Visited { node, record };
    /// A match on its way to the owner of its whole, with the order of its part.
    struct ToWhole { whole, part, part_order, score };
    /// Why a part cannot simply be kept, by the order of both.
    struct Obstacle { part, whole };
    /// A kept whole that a removed part could name. The least is the best.
    struct Choice { part, score_order, record, whole, score };
}

/// Stands for the wholes that a part has yet to try.
const UNTRIED: u64 = u64::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Undecided,
    Kept,
    Removed,
}

impl Index<'_> {
    pub(super) fn remove_greedily(
        &mut self,
        records: &RecordIndex,
        duplicates: &Rows<ExactDuplicate>,
    ) -> Result<(Rows<Edge>, Rows<Label>)> {
        let ctx = self.search.ctx;
        let visits = self.visits(records, duplicates)?;
        let (mut statuses, mut tries) =
            (vec![Status::Undecided; visits.count() as usize], FIRST_TRIES);
        while ctx.sum(u64::from(statuses.contains(&Status::Undecided)))? > 0 {
            let roles = self.roles_by_status(&visits, &statuses, [WHOLE | PART, WHOLE, 0])?;
            let round = self.round(&roles, tries)?;
            decide(&mut statuses, self.obstacles(&round, &roles)?)?;
            tries = tries.saturating_mul(GROWTH);
        }
        let roles = self.roles_by_status(&visits, &statuses, [0, WHOLE, PART])?;
        let round = self.round(&roles, usize::MAX)?;
        self.choose_best(&round, &roles)
    }

    /// All nodes in the order of their visits, at the first worker.
    fn visits(
        &self,
        records: &RecordIndex,
        duplicates: &Rows<ExactDuplicate>,
    ) -> Result<Rows<Visited>> {
        let Search { ctx, partitioner, .. } = *self.search;
        let roles = self.roles(Ok)?;
        let (mut all, mut cursor) = (RowWriter::new(&ctx.pool), roles.read());
        while let Some((Role { node, .. }, _)) = cursor.next()? {
            all.push(Label { node, label: node }, &[])?;
        }
        let members = member_rows(ctx, partitioner, records, duplicates, &all.finish())?;
        let (mut roles, mut members, mut visits) = (roles.read(), members.lookup(), ctx.shuffle());
        let (mut best, mut fields) = (Vec::new(), Packer::default());
        while let Some((Role { node, order, .. }, _)) = roles.next()? {
            best.clear();
            members.seek(node)?;
            while let Some((member, tail)) = members.next()? {
                fields.start().bytes(member.open(tail).0).word(member.record).word(node);
                if best.is_empty() || *fields < *best {
                    (*fields).clone_into(&mut best);
                }
            }
            visits.send(0, Visit { order }, &best)?;
        }
        let (mut visits, mut visited) = (visits.finish()?, RowWriter::new(&ctx.pool));
        while let Some((_, tail)) = visits.next()? {
            let mut fields = Unpacker(&tail[tail.len() - 16..]);
            visited.push(Visited { record: fields.word(), node: fields.word() }, &[])?;
        }
        Ok(visited.finish())
    }

    /// `acts_as` is for undecided, kept and removed nodes. A node's class is its best record.
    fn roles_by_status(
        &self,
        visits: &Rows<Visited>,
        statuses: &[Status],
        acts_as: [u64; 3],
    ) -> Result<Rows<Role>> {
        let (mut visits, mut roles, mut order) = (visits.read(), self.search.ctx.shuffle(), 0);
        while let Some((Visited { node, record }, _)) = visits.next()? {
            let role = Role {
                node,
                order,
                class: record,
                acts_as: acts_as[statuses[order as usize] as usize],
            };
            roles.send(self.search.partitioner.of(node), role, &[])?;
            order += 1;
        }
        roles.finish()?.into_rows()
    }

    /// Shows each match at the owner of its whole, with the whole's role.
    fn each_match(
        &self,
        round: &Round,
        roles: &Rows<Role>,
        mut each: impl FnMut(ToWhole, Role) -> Result<()>,
    ) -> Result<()> {
        let (mut matches, mut parts, mut sent) =
            (round.matches.read(), roles.lookup(), self.search.ctx.shuffle());
        while let Some((Contained { part, whole, score }, _)) = matches.next()? {
            let part_order = role_of(&mut parts, part)?.order;
            sent.send(
                self.search.partitioner.of(whole),
                ToWhole { whole, part, part_order, score },
                &[],
            )?;
        }
        let (mut sent, mut wholes) = (sent.finish()?, roles.lookup());
        while let Some((found, _)) = sent.next()? {
            each(found, role_of(&mut wholes, found.whole)?)?;
        }
        Ok(())
    }

    fn obstacles(&self, round: &Round, roles: &Rows<Role>) -> Result<Sorted<Obstacle>> {
        let mut obstacles = self.search.ctx.shuffle();
        self.each_match(round, roles, |found, whole| {
            obstacles.send(0, Obstacle { part: found.part_order, whole: whole.order }, &[])
        })?;
        let (mut unfinished, mut roles) = (round.unfinished.read(), roles.lookup());
        while let Some((Node { node }, _)) = unfinished.next()? {
            obstacles.send(
                0,
                Obstacle { part: role_of(&mut roles, node)?.order, whole: UNTRIED },
                &[],
            )?;
        }
        obstacles.finish()
    }

    /// Gives each removed node the kept one that contains most of it, ties going to the earlier.
    fn choose_best(&self, round: &Round, roles: &Rows<Role>) -> Result<(Rows<Edge>, Rows<Label>)> {
        let Search { ctx, partitioner, .. } = *self.search;
        let mut choices = ctx.shuffle();
        self.each_match(round, roles, |ToWhole { whole, part, score, .. }, role| {
            let score_order = self.criterion.order(f64::from_bits(score));
            choices.send(
                partitioner.of(part),
                Choice { part, score_order, record: role.class, whole, score },
                &[],
            )
        })?;
        let (mut choices, mut best, mut labels) =
            (choices.finish()?, RowWriter::new(&ctx.pool), ctx.shuffle());
        while let Some((Choice { part, whole, score, .. }, _)) = choices.next()? {
            while choices.next_if(|worse| worse.part == part)?.is_some() {}
            best.push(Contained { part, whole, score }, &[])?;
            for node in [part, whole] {
                labels.send(partitioner.of(node), Label { node, label: whole }, &[])?;
            }
        }
        let (labels, mut edges) = (labels.finish()?.into_rows()?, Sorter::new(&ctx.pool));
        self.add_edges(&best.finish(), &mut edges)?;
        Ok((edges.finish()?.into_rows()?, labels))
    }
}

fn role_of(roles: &mut Lookup<Role>, node: u64) -> Result<Role> {
    Ok(roles.find(node)?.ok_or_else(|| Error::internal("a node has no role"))?.0)
}

/// A whole comes before its part, so one pass in order decides all that can be.
fn decide(statuses: &mut [Status], mut obstacles: Sorted<Obstacle>) -> Result<()> {
    for part in 0..statuses.len() {
        if statuses[part] != Status::Undecided {
            continue;
        }
        let mut status = Status::Kept;
        while let Some((Obstacle { whole, .. }, _)) =
            obstacles.next_if(|next| next.part == part as u64)?
        {
            status = match (status, statuses.get(whole as usize)) {
                (Status::Removed, _) | (_, Some(Status::Kept)) => Status::Removed,
                (_, Some(Status::Removed)) => status,
                (_, Some(Status::Undecided) | None) => Status::Undecided,
            };
        }
        statuses[part] = status;
    }
    Ok(())
}
