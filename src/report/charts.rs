//! The page's charts: bars in plain HTML, which reflow on a phone, and curves in SVG.

use crate::humanize::{grouped, rounded};

/// One bar of a chart: its label as HTML, its value, and the text to show for that value.
pub type Bar = (String, f64, String);

fn share(value: f64, bars: &[Bar]) -> f64 {
    100.0 * value / bars.iter().map(|bar| bar.1).fold(f64::MIN_POSITIVE, f64::max)
}

pub fn bars(bars: &[Bar]) -> String {
    let row = |(label, value, shown): &Bar| {
        format!(
            "<tr><th>{label}<td class=track><i style='width:{:.1}%'></i><td class=number>{shown}",
            share(*value, bars)
        )
    };
    match bars {
        [] => "<p class=note>None.</p>".into(),
        _ => format!("<table class=bars>{}</table>", bars.iter().map(row).collect::<String>()),
    }
}

/// Draws upright bars, with the labels `first` and `last` under the two ends of the axis.
pub fn histogram(bars: &[Bar], [first, last]: [String; 2]) -> String {
    let column = |(label, value, shown): &Bar| {
        let least = if *value > 0.0 { ";min-height:2px" } else { "" };
        format!(
            "<span title='{label}: {shown}'><i style='height:{:.1}%{least}'></i></span>",
            share(*value, bars)
        )
    };
    let tallest = bars.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or("", |bar| &bar.2);
    let columns: String = bars.iter().map(column).collect();
    format!(
        "<div class=note>{tallest}</div><div class=histogram>{columns}</div>\
         <div class='ends note'><span>{first}</span><span>{last}</span></div>"
    )
}

/// Draws the chance of finding a pair against its score, with a vertical line at `limit`.
pub fn curve(points: &[(f64, f64)], limit: f64, column: &str) -> String {
    let span = points.last().map_or(1.0, |point| point.0);
    let (x, y) =
        (|score: f64| 34.0 + 350.0 * (score / span).max(0.0), |chance: f64| 170.0 - 150.0 * chance);
    let line: String = points
        .iter()
        .map(|&(score, chance)| format!("{:.1},{:.1} ", x(score), y(chance)))
        .collect();
    let mut svg = format!(
        "<svg viewBox='0 0 400 206' role=img \
         aria-label='The chance of finding a pair, by its {column}'>"
    );
    for step in [0.0, 0.25, 0.5, 0.75, 1.0] {
        let (x, y, score) = (x(step * span), y(step), rounded(step * span));
        svg += &format!(
            "<path class=grid d='M34 {y}H384'/><text x=29 y={} text-anchor=end>{step}</text>",
            y + 4.0
        );
        svg += &format!("<text x={x} y=185 text-anchor=middle>{score}</text>");
    }
    let at = x(limit);
    svg + &format!(
        "<polyline points='{line}'/><path class=limit d='M{at:.1} 15V170'/>\
         <text x={at:.1} y=11 text-anchor=middle>{}</text>\
         <text x=209 y=202 text-anchor=middle>{column}</text></svg>",
        rounded(limit)
    )
}

/// Draws the records removed at evenly spaced thresholds or radii. Empty for fewer than two points.
pub fn counts(points: &[(f64, u64)], name: &str) -> String {
    let ([_, _, ..], Some(most)) = (points, points.iter().map(|point| point.1).max()) else {
        return String::new();
    };
    // The top of the y axis: a round number whose half, the middle tick, is round too.
    let top = most.max(1).next_multiple_of(2 * 10u64.pow(most.max(10).ilog10() - 1));
    let left = 12.0 + 7.0 * grouped(top).len() as f64;
    let x = |at: usize| left + (384.0 - left) * at as f64 / (points.len() - 1) as f64;
    let y = |count: u64| 170.0 - 150.0 * count as f64 / top as f64;
    let mut svg =
        format!("<svg viewBox='0 0 400 206' role=img aria-label='Records removed, by {name}'>");
    for count in [0, top / 2, top] {
        let (y, end, count) = (y(count), left - 8.0, grouped(count));
        svg += &format!(
            "<path class=grid d='M{left} {y}H384'/>\
             <text x={end} y={y} dy=4 text-anchor=end>{count}</text>"
        );
    }
    let mut line = String::new();
    for (at, &(limit, count)) in points.iter().enumerate() {
        let (x, y) = (x(at), y(count));
        line += &format!("{x:.1},{y:.1} ");
        svg += &format!("<circle cx={x:.1} cy={y:.1} r=3.5 />");
        if at % points.len().div_ceil(6) == 0 {
            svg += &format!("<text x={x:.1} y=187 text-anchor=middle>{}</text>", rounded(limit));
        }
    }
    svg + &format!(
        "<polyline points='{line}'/><text x=209 y=202 text-anchor=middle>{name}</text></svg>"
    )
}

/// A note that a table shows only `shown` of `all` rows, and that `place` has the rest. Empty if
/// all rows are shown.
pub fn cut_short(shown: usize, all: u64, what: &str, place: &str) -> String {
    if shown as u64 >= all {
        return String::new();
    }
    let all = grouped(all);
    format!("<p class=note>These are the {shown} {what}, of {all}. See {place} for the rest.</p>")
}
