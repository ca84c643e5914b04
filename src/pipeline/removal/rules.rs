//! The rules by which `dedup` chooses the records to remove.

use super::Loser;
use super::greedy::{Beaten, Visiting, greedy};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Rows, Stream, row};
use crate::io::RecordName;
use crate::pipeline::results::{Clusters, least_ranked};
use crate::pipeline::rows::{Edge, Label, Member, NodeId, RecordId, Score};
use crate::pipeline::search::{Found, Partitions, Search};

row! {
    /// A removed record and its keeper, whose nodes `a` and `b` have yet to be compared for a
    /// score.
    struct Unscored { b: NodeId, a: NodeId, keeper: RecordId, record: RecordId };
    /// A match between `node` and the `--against` node `other`. A node's closest match sorts first,
    /// and then the earliest.
    struct Match { node: NodeId, order: u64, other: NodeId, score: Score };
    /// A node whose records are all removed in favour of `keeper`, except `keeper` itself if it is
    /// one of them.
    struct LosesTo { node: NodeId, keeper: RecordId, score: Score };
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// Each cluster keeps its best record.
    BestOfCluster,
    /// Records are taken in `--keep` order, and a record is removed only if it matches one already
    /// kept.
    Strict,
    /// A record is removed if a kept record contains it. The edges must come from
    /// [`contained_in_kept`].
    Contained,
    /// A record is removed if it matches an `--against` record. Its closest match is named as the
    /// keeper.
    Against,
}

impl Rule {
    /// Returns the records that this rule removes, each with the record kept in its place. Adds any
    /// greedy pass's comparisons to the count in `found`.
    pub fn losers(
        self,
        search: &Search,
        found: &mut Found,
        (labels, members, clusters): (&Rows<Label>, &Rows<Member>, &Clusters),
    ) -> Result<Stream<Loser>> {
        let flow = search.flow;
        flow.begin("remove");
        let mut losers = Exchange::new(flow);
        let loses_to = match self {
            Self::BestOfCluster => return best_of_clusters(search, found, clusters, losers),
            Self::Strict => {
                let lose = |Beaten { record, keeper, score, .. }| {
                    losers.push(Loser { keeper, record, score }, ())
                };
                greedy(search, Visiting::ByRank, members, labels, found, lose)?;
                copies_of_best(search, &members.read().anti_join(labels)?)?
            }
            Self::Contained => records_of_containers(search, members, labels, &found.edges)?,
            Self::Against => closest_on_other_side(search, members, labels, found)?,
        };
        loses_to.read().join(members, |(LosesTo { keeper, score, .. }, ()), (member, _)| {
            let record = member.record;
            if record == keeper { Ok(()) } else { losers.push(Loser { keeper, record, score }, ()) }
        })?;
        losers.finish()
    }
}

/// Removes all but the best record of each cluster. The search may never have compared that record
/// with the others, so their scores are computed here.
fn best_of_clusters(
    search: &Search,
    found: &Found,
    clusters: &Clusters,
    mut losers: Exchange<Loser>,
) -> Result<Stream<Loser>> {
    let (flow, same) = (search.flow, Score::of(search.measure.criterion.score_at(0.0)));
    let unscored = flow.exchange(|unscored| {
        clusters.each_with_best(|member, best| {
            let (keeper, record) = (best.record, member.record);
            let (b, a) = (member.node.max(best.node), member.node.min(best.node));
            match (a == b, record == keeper) {
                (false, _) => unscored.push(Unscored { b, a, keeper, record }, ()),
                (true, false) => losers.push(Loser { keeper, record, score: same }, ()),
                (true, true) => Ok(()),
            }
        })
    })?;
    let (unscored, partitions) =
        (unscored.into_rows()?, Partitions::new(search, found.items.clone())?);
    let mut scores = flow.sort(|scores| {
        let compared = partitions.compare(
            |candidates| unscored.each(|Unscored { b, a, .. }, ()| candidates.propose(a, b)),
            &mut |a, b| {
                scores
                    .push(Edge::between(a.node, b.node, search.family.score(a.words, b.words)), ())
            },
        );
        compared.map(drop)
    })?;
    flow.begin("remove");
    let mut unscored = unscored.read();
    scores.each(|Edge { b, a, score }, ()| {
        unscored.each_while(
            |row| (row.b, row.a) == (b, a),
            |Unscored { keeper, record, .. }, ()| losers.push(Loser { keeper, record, score }, ()),
        )
    })?;
    losers.finish()
}

/// Returns each node's best record: the one with the least `--keep` rank, and the earliest on a
/// tie.
fn best_members(flow: Dataflow, members: &Rows<Member>) -> Result<Rows<Member>> {
    let mut least = Vec::new();
    flow.rows(|rows| {
        members.read().each_group(|first, members| {
            let best = least_ranked(first, members, &mut least)?;
            rows.push(best, (&least, RecordName::default()))
        })
    })
}

/// Removes only exact copies: each node of `members` keeps its own best record.
fn copies_of_best(search: &Search, members: &Rows<Member>) -> Result<Rows<LosesTo>> {
    let score = Score::of(search.measure.criterion.score_at(0.0));
    best_members(search.flow, members)?.read().map(|Member { node, record: keeper }, _, rows| {
        rows.push(LosesTo { node, keeper, score }, ())
    })
}

/// Chooses the nodes that a `dedup` by containment keeps, taking the largest sets first. Replaces
/// the edges of `found` with one from each removed node to the kept node that contains most of it.
/// Returns the resulting clusters, each labelled by its kept node.
pub fn contained_in_kept(
    search: &Search,
    found: &mut Found,
    labels: &Rows<Label>,
    members: &Rows<Member>,
) -> Result<Rows<Label>> {
    let (mut edges, mut stars) = (Exchange::new(search.flow), Exchange::new(search.flow));
    let visitors = best_members(search.flow, members)?;
    let link = |Beaten { node, keeper_node: label, score, .. }| {
        edges.push(Edge::between(node, label, score.value()), ())?;
        [node, label].into_iter().try_for_each(|node| stars.push(Label { node, label }, ()))
    };
    greedy(search, Visiting::LargestFirst, &visitors, labels, found, link)?;
    found.edges = edges.finish()?.into_rows()?;
    stars.finish()?.into_rows()
}

/// Returns the keeper for each node under containment. A kept or unmatched node keeps its own best
/// record. Any other node loses all its records to the best record of the node that contains it.
fn records_of_containers(
    search: &Search,
    members: &Rows<Member>,
    labels: &Rows<Label>,
    edges: &Rows<Edge>,
) -> Result<Rows<LosesTo>> {
    let (flow, mut labels) = (search.flow, labels.lookup());
    let kept = members
        .read()
        .filter(|Member { node, .. }| Ok(labels.head(node)?.is_none_or(|row| row.label == node)))?;
    let kept = copies_of_best(search, &kept)?;
    let both_ways = edges.read().exchange(flow, |edge @ Edge { b, a, score }, (), both_ways| {
        [edge, Edge { b: a, a: b, score }].into_iter().try_for_each(|edge| both_ways.push(edge, ()))
    })?;
    let loses_to = flow.exchange(|rows| {
        rows.extend(&kept)?;
        both_ways.join(&kept, |(Edge { a: node, score, .. }, ()), (LosesTo { keeper, .. }, ())| {
            rows.push(LosesTo { node, keeper, score }, ())
        })
    });
    loses_to?.into_rows()
}

/// Returns each node's closest match among the `--against` records. If the search left pairs out,
/// each component is searched for the closest.
fn closest_on_other_side(
    search: &Search,
    members: &Rows<Member>,
    labels: &Rows<Label>,
    found: &mut Found,
) -> Result<Rows<LosesTo>> {
    let mut matches = Exchange::new(search.flow);
    let mut note = |node, other, score: Score| {
        matches.push(
            Match { node, order: search.measure.criterion.order(score.value()), other, score },
            (),
        )
    };
    if found.is_complete {
        found.edges.each(|Edge { b, a, score }, ()| note(a, b, score))?;
    } else {
        let visitors = members.read().top_per_key(1)?;
        greedy(search, Visiting::OtherSideFirst, &visitors, labels, found, |beaten| {
            note(beaten.node, beaten.keeper_node, beaten.score)
        })?;
    }
    matches.finish()?.top_per_key(1)?.read().map(|Match { node, other, score, .. }, (), rows| {
        rows.push(LosesTo { node, keeper: other.record(), score }, ())
    })
}
