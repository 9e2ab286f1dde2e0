//! What the tests share.

mod client;
mod installation;

pub use self::{client::*, installation::*};
