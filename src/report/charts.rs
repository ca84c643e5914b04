//! The page's charts: bars in plain HTML, which reflow on a phone, and one curve in SVG.

use crate::humanize::rounded;

/// A label, a value, and how to show it. Labels are HTML already.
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

/// Upright bars, with the labels of the two ends beneath.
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

/// Chances by score, with a line at `limit`.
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
