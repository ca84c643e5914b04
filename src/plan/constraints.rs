//! The parts of a plan that the user has set: recall, bands, rows and bucket width.

use crate::error::{Error, Result};
use crate::metric::Metric;
use crate::setting::{BANDS, METRIC, RECALL, ROWS, WIDTH};

pub const DEFAULT_RECALL: f64 = 0.99;
pub(super) const MAX_BANDS: usize = 4096;
pub(super) const MAX_HASHES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct PlanConstraints {
    pub recall: Option<f64>,
    pub bands: Option<usize>,
    pub rows: Option<usize>,
    pub width: Option<f64>,
}

impl PlanConstraints {
    /// Whether the user has set both bands and rows, so that the plan does not depend on the
    /// records.
    pub fn are_complete(&self) -> bool {
        self.bands.is_some() && self.rows.is_some()
    }

    /// Whether the banding is left wholly to the planner.
    pub fn are_free(&self) -> bool {
        self.bands.is_none() && self.rows.is_none() && self.width.is_none()
    }

    pub fn wanted_recall(&self) -> f64 {
        self.recall.unwrap_or(DEFAULT_RECALL)
    }

    pub fn check(&self, metric: Metric) -> Result<()> {
        let (bands, rows) = (self.bands.unwrap_or(1), self.rows.unwrap_or(1));
        Err(Error::usage(match (self.recall, self.width) {
            (Some(recall), _) if !(recall > 0.0 && recall <= 1.0) => {
                format!("{RECALL} must be above 0 and at most 1")
            }
            (_, Some(_)) if metric.power().is_none() => {
                format!("{WIDTH} has no meaning for {METRIC}={metric}; leave it out")
            }
            (_, Some(width)) if !(1e-300..1e300).contains(&width) => {
                format!("{WIDTH} must be a number above 0")
            }
            _ if bands == 0 => format!("{BANDS} must be 1 or more"),
            _ if rows == 0 && self.bands != Some(1) => {
                format!("{ROWS} must be 1 or more; {BANDS}=1 {ROWS}=0 compares every pair")
            }
            _ if bands > MAX_BANDS || bands.saturating_mul(rows) > MAX_HASHES => {
                format!(
                    "that banding is too large to run; \
                     keep {BANDS} to {MAX_BANDS}, and {BANDS} times {ROWS} to {MAX_HASHES}"
                )
            }
            _ => return Ok(()),
        }))
    }
}
