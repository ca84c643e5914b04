//! `export`: a store's pairs and clusters, through the stages that list those of a join.

use super::files::{Table, score_bits};
use super::{Snapshot, own_shards};
use crate::dataflow::results::{Clusters, Listing, Tables};
use crate::dataflow::rows::{Edge, Homes, Label, Member};
use crate::dataflow::search::too_many_pairs;
use crate::dataflow::{Crew, Outcome, execute};
use crate::error::{Error, Result};
use crate::output::Destination;
use crate::runtime::Team;
use crate::spill::Recorder;

pub fn export(
    store: &Snapshot,
    to: &Destination,
    max_pairs: u64,
    team: &mut Team,
) -> Result<Outcome> {
    let (path, pairs) = (store.path.display(), store.manifest.counts.pairs);
    if !store.manifest.settings.pairs {
        return Err(Error::failed(format!(
            "{path} was made with --no-pairs, so it only answers queries; \
             make one without that to export"
        )));
    } else if pairs > max_pairs {
        return Err(too_many_pairs(pairs, max_pairs));
    }
    execute(team, |crew| on_worker(crew, store, to))
}

fn on_worker(crew: &Crew, store: &Snapshot, to: &Destination) -> Result<Outcome> {
    let (manifest, tables, homes) =
        (&store.manifest, Tables { crew, to }, Homes::Shards(crew.peers));
    if crew
        .gather(&manifest.generation)?
        .iter()
        .any(|&generation| generation != manifest.generation)
    {
        return Err(Error::failed("an update committed as the processes started; run again"));
    }
    tables.clear()?;
    crew.begin("read");
    let (mut edges, mut labels, mut roster) =
        (Recorder::new(&crew.space), Recorder::new(&crew.space), Recorder::new(&crew.space));
    let [mut stored_edges, mut stored_labels, mut ids] =
        [Table::Edges, Table::Labels, Table::Ids].map(|table| store.read(table));
    for shard in own_shards(crew) {
        stored_edges.seek(shard.clone())?;
        while let Some((b, a, value)) = stored_edges.next()? {
            if a < b {
                edges.push(Edge { b, a, score: score_bits(value) }, &[])?;
            }
        }
        stored_labels.seek(shard)?;
        while let Some((node, label, _)) = stored_labels.next()? {
            labels.push(Label { node, label }, &[])?;
            let (_, id) = ids.first(node)?.ok_or_else(|| store.damaged("a record has no id"))?;
            roster.push(Member { node, record: node, rank_bytes: 0 }, id)?;
        }
        crew.tick()?;
    }
    let roster = roster.finish();
    tables.pairs(homes, &Listing::new(crew, homes, &roster, &edges.finish())?, None)?;
    if to.directory().is_some() {
        tables.clusters(&Clusters::new(crew, homes, &roster, (&labels.finish(), None), false)?)?;
    }

    let mut outcome = Outcome::default();
    let (summary, counts) = (&mut outcome.summary, manifest.counts);
    (summary.documents, summary.empty, summary.pairs) =
        (manifest.records(), counts.empty, Some(counts.pairs));
    (summary.clusters, summary.clustered) = (counts.clusters, counts.clustered);
    let records_of = |worker| {
        manifest.shards.iter().skip(worker).step_by(crew.peers).map(|shard| shard.records).sum()
    };
    summary.documents_by_worker = (0..crew.peers).map(records_of).collect();
    outcome.close(&tables)
}
