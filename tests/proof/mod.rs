//! What packs, receipts and end-of-day files prove, and what `verify` refuses although the true key has signed it.

mod cut_packs;
mod log;
mod manual;
mod report;
mod retired_keys;
mod staged_levels;
