mod calc;
mod files;
use clap::Parser;
#[derive(Parser)]
enum C {
    Calc(calc::Calc),
}
fn main() -> anyhow::Result<()> {
    let C::Calc(c) = C::parse();
    c.run()
}
