//! Counts clusters and duplicates for the report.

use foldhash::HashMap;

use super::Clusters;
use crate::dataflow::Crew;
use crate::error::Result;
use crate::input::Corpus;
use crate::report::Findings;
use crate::spill::row;

row! {
    struct Duplicates { file, worker, count };
}

/// Notes the clusters, and given the corpus the files that their later members are in.
pub fn census(
    crew: &Crew,
    clusters: &Clusters,
    corpus: Option<&Corpus>,
    has_all_edges: bool,
    findings: &mut Findings,
) -> Result<()> {
    let mut by_file = HashMap::<usize, u64>::default();
    clusters.each(|cluster, mut members| {
        findings.cluster(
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
    let mut counts = crew.shuffle();
    for (file, count) in by_file {
        counts.send(
            file % crew.peers,
            Duplicates { file: file as u64, worker: crew.index as u64, count },
            &[],
        )?;
    }
    let mut counts = counts.finish()?;
    while let Some((Duplicates { file, mut count, .. }, _)) = counts.next()? {
        while let Some((more, _)) = counts.next_if(|more| more.file == file)? {
            count += more.count;
        }
        findings.duplicates_in(&corpus.file_name(file as usize), count);
    }
    Ok(())
}
