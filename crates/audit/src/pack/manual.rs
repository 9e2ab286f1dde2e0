//! The pages and schemas that let a pack be checked without this program.

pub(super) const FOLDER: &str = "manual/";

macro_rules! pages {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../../docs/", $name)))),*] };
}

pub(crate) const PAGES: [(&str, &str); 14] = pages!(
    "audit.md",
    "audit-pack.md",
    "calendars.md",
    "decisions.md",
    "definitions.md",
    "events.schema.json",
    "methodology/README.md",
    "methodology/basket.md",
    "methodology/cash.md",
    "methodology/divisor.md",
    "methodology/factor.md",
    "methodology/futures.md",
    "methodology/running.md",
    "methodology/shares.md"
);
