//! Looks a text up in a store: `cargo run --example query STORE TEXT`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [store, text] = &arguments[..] else { return Err("give a store and a text".into()) };
    for found in nearjoin::Store::open(store)?.query(&text[..])? {
        println!("{:.3}  {}", found.score, found.id);
    }
    Ok(())
}
