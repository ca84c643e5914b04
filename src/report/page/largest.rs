//! The report's section on the largest clusters. It flags chains: clusters in which most members do
//! not match each other directly.

use super::Report;
use crate::humanize::{grouped, percent};
use crate::report::charts::cut_short;
use crate::report::data::Cluster;
use crate::report::html::escaped;

impl Report<'_> {
    pub(super) fn largest(&self) -> String {
        let row = |cluster: &Cluster| {
            let possible = cluster.items.saturating_mul(cluster.items.saturating_sub(1)) / 2;
            let shape = match cluster.links {
                _ if cluster.items <= 1 => "exact copies".into(),
                _ if cluster.items == 2 => "all alike".into(),
                Some(links) if links >= possible => "all alike".into(),
                Some(links) if 2 * links <= possible => format!(
                    "<span class=warning>a chain</span>: {} match",
                    percent(links, possible)
                ),
                Some(links) => format!("{} match", percent(links, possible)),
                None => "not measured".into(),
            };
            let start = |text: &str| {
                let words = Vec::from_iter(text.split_whitespace().take(60)).join(" ");
                let end = words.char_indices().nth(110).map(|(end, _)| end);
                end.map_or(words.clone(), |end| format!("{}…", &words[..end]))
            };
            let text = self.text(cluster.first).map_or(String::new(), |text| {
                format!("<div class=note><code>{}</code></div>", escaped(&start(text)))
            });
            format!(
                "<tr><td class=number>{}<td class=number>{}<td>{shape}<td>{}{text}",
                grouped(cluster.size.0),
                grouped(cluster.items),
                self.id(cluster.first)
            )
        };
        let all = self.report_data.sizes.iter().map(|class| class.clusters).sum();
        let place = match (self.summary.changes, self.summary.removed) {
            (None, _) => "clusters/",
            (Some(_), None) => "<code>nearjoin export</code>",
            (Some(_), Some(_)) => "removed/",
        };
        let chains = match self.summary.against {
            Some(_) => "",
            None => {
                "<p class=note>In a chain, most members are not alike, and are linked only through \
                 others. <code>dedup --strict</code> follows no chains.</p>"
            }
        };
        match &self.report_data.largest[..] {
            [] => "<p>There are none.</p>".into(),
            clusters => format!(
                "{chains}<table class=list><tr><th class=number>Size<th class=number>Distinct\
                 <th>Its pairs<th>First record{}</table>{}{}",
                clusters.iter().map(row).collect::<String>(),
                cut_short(clusters.len(), all, "largest", place),
                self.sizes_and_files()
            ),
        }
    }
}
