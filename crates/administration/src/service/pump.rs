//! The writer of a server. Requests that wait together, and the levels they cause, go into one commit.

use std::time::Duration;

use engine::Time;
use record::Receipt;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};

use super::live::Live;
use crate::{
    Administration, Error, Result,
    intake::{Held, Parsed, UsedKeys},
};

const MOST_JOBS_A_COMMIT: usize = 256;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);

pub(super) struct Job {
    /// With the room that it takes in the queue. A job without data only waits for the next commit.
    pub data: Option<(Parsed, OwnedSemaphorePermit)>,
    pub reply: oneshot::Sender<Result<Receipt>>,
}

pub(super) struct Pump {
    administration: Administration,
    is_leader: watch::Receiver<bool>,
    /// Absent on a follower, and after a failure: it is then rebuilt from the log.
    live: Option<Live>,
}

impl Pump {
    pub fn new(administration: Administration, is_leader: watch::Receiver<bool>) -> Self {
        Self { administration, is_leader, live: None }
    }

    pub async fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let (mut snapshots, clock) = (self.administration.subscribe(), self.administration.0.config.clock.clone());
        loop {
            let leads = *self.is_leader.borrow_and_update();
            let (due, seen) = self.live.as_ref().map_or((Time::MIN_UTC, 0), |live| (live.next_due, live.position));
            let mut jobs = Vec::new();
            tokio::select! {
                biased;
                _ = queue.recv_many(&mut jobs, MOST_JOBS_A_COMMIT) => {}
                _ = self.is_leader.changed() => continue,
                () = clock.sleep_until(due), if leads => {}
                () = async { drop(snapshots.wait_for(|snapshot| snapshot.position > seen).await) }, if leads => {}
            }
            match self.step(&mut jobs).await {
                Ok(answers) => jobs.into_iter().zip(answers).for_each(|(job, answer)| drop(job.reply.send(answer))),
                Err(error) => {
                    tracing::error!(%error, "a commit failed");
                    let cause = "the log could not be written; sending the same data again is safe";
                    jobs.into_iter().for_each(|job| drop(job.reply.send(Err(Error::Unavailable(cause.to_owned())))));
                    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                }
            }
        }
    }

    async fn step(&mut self, jobs: &mut [Job]) -> Result<Vec<Result<Receipt>>> {
        let leads = *self.is_leader.borrow();
        let mut live = leads.then_some(self.live.take().unwrap_or_default());
        let mut write = self.administration.lock().await?;
        if let Some(live) = &mut live {
            live.catch_up(&mut write).await?;
        }
        let group = Vec::from_iter(jobs.iter().filter_map(|job| job.data.as_ref().map(|(parsed, _)| parsed)));
        let mut used_keys = UsedKeys::load(&mut write, &group).await?;
        let mut held = Held::load(&mut write, &Vec::from_iter(group.iter().map(|parsed| &parsed.rows[..]))).await?;
        let (mut answers, mut recorded) = (Vec::new(), 0);
        for job in jobs {
            let Some((parsed, _)) = &mut job.data else {
                answers.push(Ok(Receipt::default()));
                continue;
            };
            if let Some(answer) = used_keys.answer(parsed) {
                answers.push(answer);
                continue;
            }
            // Time spent in the queue does not count against a feed.
            write.log.set_time(parsed.received_at);
            let mut intake = parsed.intake(&write);
            let ticks = intake.take(&mut write, std::mem::take(&mut parsed.rows), &mut held).await?;
            if let Some(live) = &mut live {
                live.receive(&write.state, &ticks, intake.late_mut());
            }
            let receipt = intake.finish(&mut write, parsed.sha256, parsed.idempotency_key.clone()).await?;
            used_keys.remember(parsed, &receipt);
            recorded += receipt.recorded;
            answers.push(Ok(receipt));
        }
        if let Some(live) = &mut live {
            live.determine(&mut write, self.administration.now()).await?;
        }
        write.commit().await?;
        metrics::counter!("indexledger_inputs_recorded_total").increment(recorded);
        self.live = live;
        Ok(answers)
    }
}
