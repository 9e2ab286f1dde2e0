//! The wall clock, or one that a test moves by hand.

use std::time::Duration;

use chrono::{SubsecRound, Utc};
use engine::Time;
use tokio::sync::watch;

#[derive(Clone, Debug, Default)]
pub struct Clock(Option<watch::Sender<Time>>);

impl Clock {
    pub fn system() -> Self {
        Self(None)
    }

    /// Stands still at `time` until it is [`set`](Self::set).
    pub fn simulated(time: Time) -> Self {
        Self(Some(watch::Sender::new(time)))
    }

    /// Moves a simulated clock. The system's is left alone.
    pub fn set(&self, time: Time) {
        if let Some(simulated) = &self.0 {
            simulated.send_replace(time);
        }
    }

    /// To the microsecond, which is what Postgres keeps.
    pub fn now(&self) -> Time {
        self.0.as_ref().map_or_else(Utc::now, |simulated| *simulated.borrow()).trunc_subsecs(6)
    }

    pub(crate) async fn sleep_until(&self, time: Time) {
        match &self.0 {
            Some(simulated) => drop(simulated.subscribe().wait_for(|now| *now >= time).await),
            // In short naps, since the wall clock can be stepped while a timer runs.
            None => {
                while let Some(rest) = (time - self.now()).to_std().ok().filter(|rest| !rest.is_zero()) {
                    tokio::time::sleep(rest.min(Duration::from_secs(1))).await;
                }
            }
        }
    }
}
