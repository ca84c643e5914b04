//! `export`: writes a store's pairs and clusters, reusing the output stages of a join.

use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, Partition, RowWriter, text};
use crate::exec::{Runtime, execute};
use crate::io::RecordName;
use crate::io::output::Destination;
use crate::pipeline::results::{Clusters, Listing, Tables};
use crate::pipeline::rows::{Edge, Label, Member, NodeId, RecordId, RecordOrder, Score};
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
    let (path, pairs) = (store.location().path.display(), store.manifest.counts.pairs);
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
    let (numbering, workers) = (store.manifest.numbering(), runtime.peers());
    let partition =
        &NodeRanges((1..workers).map(|worker| numbering.start_of_share(worker, workers)).collect());
    execute(runtime, |ctx| on_worker(Dataflow { ctx, partition }, store, to))
}

/// Assigns each node to the worker that reads it from the store. Holds the first node number of
/// each worker's range, except worker 0's.
struct NodeRanges(Vec<u64>);

impl Partition for NodeRanges {
    fn owner(&self, node: u64) -> usize {
        self.0.partition_point(|&start| start <= node)
    }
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
    let mut ahead = store.read(Table::Labels);
    ahead.seek(store.own_keys(Table::Labels, &flow))?;
    ids.expect(move || Ok(ahead.next()?.map(|(node, ..)| node)));
    let labels = flow.rows(|labels| {
        store.read(Table::Labels).each_own(&flow, |node, label, _| {
            // Number this node's records `node`, `node + 1` and so on, as a join's output stages
            // expect.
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
    let records_of = |worker| (manifest.records() + worker as u64) / flow.peers as u64;
    summary.documents_by_worker = (0..flow.peers).map(records_of).collect();
    observer.finish(tables)
}
