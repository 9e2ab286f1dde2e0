//! Word by webhook and by email.
//!
//! Each receiver has a position in the log, and a courier of its own, which runs on the leader. The position moves in
//! the commit that records a delivery. So nothing is lost in a crash, though what was sent just before is sent again.

mod bulletin;
mod courier;
mod email;
pub(crate) mod receivers;
mod webhook;

pub(crate) use self::courier::dispatch_while_leading;
pub use self::receivers::{Delivery, NewReceiver, Receiver};
