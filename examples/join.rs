//! Finds the similar names in a catalogue that is held in memory.

use nearjoin::{Join, Metric};

fn main() -> nearjoin::Result<()> {
    let names = [
        "Steel kettle, 1.5 l",
        "Oak chopping board",
        "Steel kettle 1.5l",
        "Oak chopping-board (large)",
    ];
    for pair in Join::new(Metric::Jaccard, 0.45).shingle("char:3").pairs(names)? {
        println!("{:.2}  {}  |  {}", pair.score, names[pair.a], names[pair.b]);
    }
    Ok(())
}
