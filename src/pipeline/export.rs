//! `export`: a store's pairs and clusters, through the stages that list those of a join.

use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, RowWriter, text};
use crate::exec::{Runtime, execute};
use crate::io::RecordName;
use crate::io::output::Destination;
use crate::pipeline::results::{Clusters, Listing, Tables};
use crate::pipeline::rows::{Edge, Label, Member, NodeId, RecordId, RecordOrder, Score, Shards};
use crate::pipeline::search::too_many_pairs;
use crate::pipeline::{Observer, Outcome};
use crate::setting::OUT;
use crate::store::files::{Table, word};
use crate::store::{Kind, Snapshot};

pub fn export(
    store: &Snapshot,
    to: &Destination,
    max_pairs: u64,
    runtime: &mut Runtime,
) -> Result<Outcome> {
    let (path, pairs) = (store.path.display(), store.manifest.counts.pairs);
    let kind = store.manifest.settings.kind();
    if !kind.has_clusters() {
        return Err(Error::failed(format!(
            "{path} was made with {kind}, so it only answers queries; \
             to export, make one with a plain `nearjoin update`"
        )));
    } else if kind == Kind::Clusters && to.directory().is_none() {
        return Err(Error::usage(format!(
            "{path} was made with {kind}, so it has no pairs to print; \
             add {OUT} DIR for its clusters"
        )));
    } else if pairs > max_pairs {
        return Err(too_many_pairs(pairs, max_pairs));
    }
    execute(runtime, |ctx| on_worker(Dataflow { ctx, partition: &Shards(ctx.peers) }, store, to))
}

fn on_worker(flow: Dataflow, store: &Snapshot, to: &Destination) -> Result<Outcome> {
    let (manifest, tables) = (&store.manifest, Tables { ctx: flow.ctx, to });
    if flow
        .gather(&manifest.generation)?
        .iter()
        .any(|&generation| generation != manifest.generation)
    {
        return Err(Error::failed("an update committed as the processes started; run again"));
    }
    tables.clear()?;
    flow.begin("read");
    let edges = flow.rows(|edges| {
        store.read(Table::Edges).each_own(&flow, |b, a, score| {
            let edge = Edge { b: NodeId(b), a: NodeId(a), score: Score(word(score)) };
            if a < b { edges.push(edge, ()) } else { Ok(()) }
        })
    })?;
    let (mut members, mut ids) = (RowWriter::new(&flow.pool), store.read(Table::Ids));
    let labels = flow.rows(|labels| {
        store.read(Table::Labels).each_own(&flow, |node, label, _| {
            // The stages of a join expect a node's records to count up from its own number.
            let mut record = node;
            ids.each_of(node, |_, id| {
                record += 1;
                members.push(
                    Member { node: NodeId(node), record: RecordId(record - 1) },
                    (&[], RecordName::of(text(id))),
                )
            })?;
            if record == node {
                return Err(store.damaged("a record has no id"));
            }
            labels.push(Label { node: NodeId(node), label: NodeId(label) }, ())
        })
    })?;
    let (members, order) = (members.finish(), RecordOrder::ByName);
    let (criterion, has_pairs) =
        (manifest.settings.criterion()?, manifest.settings.kind() == Kind::Pairs);
    if has_pairs {
        tables
            .pairs(&Listing::new(flow, order, &members, &edges)?, Some(criterion.score_at(0.0)))?;
    }
    if to.directory().is_some() {
        tables.clusters(&Clusters::new(
            flow,
            order,
            &members,
            (&labels, &flow.no_rows()),
            false,
        )?)?;
    }

    let mut observer = Observer::new(flow, &criterion);
    let (summary, counts) = (&mut observer.summary, manifest.counts);
    (summary.documents, summary.empty, summary.pairs) =
        (manifest.records(), counts.empty, has_pairs.then_some(counts.pairs));
    (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
    let records_of = |worker| {
        manifest.shards.iter().skip(worker).step_by(flow.peers).map(|shard| shard.records).sum()
    };
    summary.documents_by_worker = (0..flow.peers).map(records_of).collect();
    observer.finish(tables)
}
