//! `export`: a store's pairs and clusters, through the stages that list those of a join.

use crate::error::{Error, Result};
use crate::exec::spill::RowWriter;
use crate::exec::{Runtime, WorkerContext, execute};
use crate::io::output::Destination;
use crate::pipeline::results::{Clusters, Listing, Tables};
use crate::pipeline::rows::{Edge, Label, Member, Partitioner};
use crate::pipeline::search::too_many_pairs;
use crate::pipeline::{Observer, Outcome};
use crate::setting::OUT;
use crate::store::files::{Table, word};
use crate::store::{Kind, Snapshot, own_shards};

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
    execute(runtime, |ctx| on_worker(ctx, store, to))
}

fn on_worker(ctx: &WorkerContext, store: &Snapshot, to: &Destination) -> Result<Outcome> {
    let (manifest, tables, partitioner) =
        (&store.manifest, Tables { ctx, to }, Partitioner::Shards(ctx.peers));
    if ctx.gather(&manifest.generation)?.iter().any(|&generation| generation != manifest.generation)
    {
        return Err(Error::failed("an update committed as the processes started; run again"));
    }
    tables.clear()?;
    ctx.begin("read");
    let (mut edges, mut labels, mut member_rows) =
        (RowWriter::new(&ctx.pool), RowWriter::new(&ctx.pool), RowWriter::new(&ctx.pool));
    let [mut stored_edges, mut stored_labels, mut ids] =
        [Table::Edges, Table::Labels, Table::Ids].map(|table| store.read(table));
    for shard in own_shards(ctx) {
        stored_edges.seek(shard.clone())?;
        while let Some((b, a, value)) = stored_edges.next()? {
            if a < b {
                edges.push(Edge { b, a, score: word(value) }, &[])?;
            }
        }
        stored_labels.seek(shard)?;
        while let Some((node, label, _)) = stored_labels.next()? {
            labels.push(Label { node, label }, &[])?;
            // The stages of a join expect a node's records to count up from its own number.
            let mut record = node;
            ids.seek(node..=node)?;
            while let Some((.., id)) = ids.next()? {
                member_rows.push(Member { node, record, rank_bytes: 0 }, id)?;
                record += 1;
            }
            if record == node {
                return Err(store.damaged("a record has no id"));
            }
        }
        ctx.tick()?;
    }
    let member_rows = member_rows.finish();
    let (criterion, has_pairs) =
        (manifest.settings.criterion()?, manifest.settings.kind() == Kind::Pairs);
    if has_pairs {
        let listing = Listing::new(ctx, partitioner, &member_rows, &edges.finish())?;
        tables.pairs(partitioner, &listing, Some(criterion.score_at(0.0)))?;
    }
    if to.directory().is_some() {
        tables.clusters(&Clusters::new(
            ctx,
            partitioner,
            &member_rows,
            (&labels.finish(), None),
            false,
        )?)?;
    }

    let mut observer = Observer::new(ctx, &criterion);
    let (summary, counts) = (&mut observer.summary, manifest.counts);
    (summary.documents, summary.empty, summary.pairs) =
        (manifest.records(), counts.empty, has_pairs.then_some(counts.pairs));
    (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
    let records_of = |worker| {
        manifest.shards.iter().skip(worker).step_by(ctx.peers).map(|shard| shard.records).sum()
    };
    summary.documents_by_worker = (0..ctx.peers).map(records_of).collect();
    observer.finish(&tables)
}
