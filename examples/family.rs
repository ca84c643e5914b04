//! Samples a cascade of MinHash functions, beside the curve that it should follow.

use nearjoin::{Cascade, HashFamily, Value};

fn main() -> nearjoin::Result<()> {
    const SEEDS: u64 = 2000;
    let cascade = Cascade::new().or(4).and(4);
    for shared in [20, 40, 60] {
        let (mut collisions, mut stated) = (0, 0.0);
        for seed in 0..SEEDS {
            let family = HashFamily::minhash("word:1", cascade.clone(), seed)?;
            let (all, some) =
                (family.hash(Value::integers(0..100))?, family.hash(Value::integers(0..shared))?);
            collisions += u64::from(family.collide(&all, &some));
            stated = family.probability(f64::from(shared) / 100.0);
        }
        println!(
            "similarity 0.{shared}: {:.3} collide, and the curve says {stated:.3}",
            collisions as f64 / SEEDS as f64
        );
    }
    Ok(())
}
