//! What an observer has noted, in a form that a checkpoint can keep.

use serde::{Deserialize, Serialize};

use super::Observer;
use crate::report::{ReportData, Summary};

/// An observer's summary, report data and warnings. Take it after the workers have merged their
/// report data, and before the stages' times are added.
#[derive(Serialize, Deserialize)]
pub struct Snapshot(Summary, ReportData, Vec<String>);

impl Observer<'_> {
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.summary.clone(), self.report_data.clone(), self.warnings.clone())
    }

    /// Restores the observer from a checkpoint. The number of workers may have changed, so the
    /// counts by worker are dealt out to the present workers in turn.
    pub fn restore(&mut self, snapshot: Snapshot) {
        Snapshot(self.summary, self.report_data, self.warnings) = snapshot;
        let peers = self.flow.peers;
        for counts in [&mut self.summary.documents_by_worker, &mut self.summary.bytes_by_worker] {
            *counts =
                (0..peers).map(|worker| counts.iter().skip(worker).step_by(peers).sum()).collect();
        }
    }
}
