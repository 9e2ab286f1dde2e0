//! What keeps those who have no token from slowing a server down.

mod cache;
mod crowd;

use self::{cache::Cache, crowd::Crowd};

#[derive(Default)]
pub struct Shield {
    pub crowd: Crowd,
    pub cache: Cache,
}
