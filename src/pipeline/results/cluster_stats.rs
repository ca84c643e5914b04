//! Counts clusters and duplicates for the report.

use foldhash::HashMap;

use super::Clusters;
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::row;
use crate::io::Corpus;
use crate::report::ReportData;

row! {
    struct Duplicates { file, worker, count };
}

/// Notes the clusters, and given the corpus the files that their later members are in.
pub fn cluster_stats(
    ctx: &WorkerContext,
    clusters: &Clusters,
    corpus: Option<&Corpus>,
    has_all_edges: bool,
    report_data: &mut ReportData,
) -> Result<()> {
    let mut by_file = HashMap::<usize, u64>::default();
    clusters.each(|cluster, mut members| {
        report_data.cluster(
            cluster.first.record,
            cluster.size,
            cluster.items,
            has_all_edges.then_some(cluster.edges),
        );
        while let Some(corpus) = corpus
            && let Some((_, member)) = members.next()?
        {
            *by_file.entry(corpus.file_of(member.record)).or_default() +=
                u64::from(member.record != cluster.first.record);
        }
        Ok(())
    })?;
    let Some(corpus) = corpus else { return Ok(()) };
    let mut counts = ctx.shuffle();
    for (file, count) in by_file {
        counts.send(
            file % ctx.peers,
            Duplicates { file: file as u64, worker: ctx.index as u64, count },
            &[],
        )?;
    }
    let mut counts = counts.finish()?;
    while let Some((Duplicates { file, mut count, .. }, _)) = counts.next()? {
        while let Some((more, _)) = counts.next_if(|more| more.file == file)? {
            count += more.count;
        }
        report_data.duplicates_in(&corpus.file_name(file as usize), count);
    }
    Ok(())
}
