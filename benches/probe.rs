//! Measures the latency from sending a tick to receiving its restrike on the stream.

use std::time::{Duration, Instant};

use chrono::Utc;
use serde_json::json;
use tokio::task::JoinHandle;

use crate::{
    support::{Server, decide},
    tools::{Connection, quantile},
};

const PROBES: usize = 500;
const PAUSE: Duration = Duration::from_millis(17);

/// An extra index with a tiny threshold, so that each of its ticks restrikes it.
pub struct Probe {
    stream: Connection,
    feed: Connection,
    price: f64,
    instrument: String,
}

impl Probe {
    pub async fn launch(server: &Server) -> Self {
        Self::launch_above(server, "PROBE", 0).await
    }

    /// Launches a probe on the instrument `name`, with a chain of `ancestors` indices between the two.
    pub async fn launch_above(server: &Server, name: &str, ancestors: usize) -> Self {
        let start = Utc::now().date_naive().pred_opt().unwrap();
        let family = name.to_lowercase();
        let mut definition = format!(
            "instrument = [{{ id = '{name}', kind = 'spot', name = 'Probe', currency = 'USD' }}]
             calendar = [{{ id = 'PROBING', from = 2020-01-01, to = 2099-12-31, weekends_open = true }}]
             defaults = {{ name = 'Probed', family = '{family}', currency = 'USD', start_date = {start}, start_value = 100, calendar = 'PROBING', \
             time_zone = 'UTC', opens = '00:00', closes = '24:00', fixing_wait_minutes = 0, rounding.decimals = 8 }}\n"
        );
        let mut underlying = name.to_owned();
        for number in 0..ancestors {
            let id = format!("{name}-{number}");
            definition +=
                &format!("[[index]]\nid = '{id}'\ndecrement = {{ underlying = '{underlying}', percent = 0 }}\n");
            underlying = id;
        }
        let fixing = if ancestors > 0 { "24:00" } else { "12:00" };
        definition += &format!(
            "[[index]]\nid = '{name}D'
             factor = {{ underlying = '{underlying}', leverage = 1, fixing.time = '{fixing}', restrike.threshold = 0.001 }}"
        );
        let first = server.client("committee1");
        let second = server.client("committee2");
        let feed = server.client("feed");
        decide(&first, &second, json!({"kind": "register_index", "definition": definition})).await;
        feed.submit(&format!("instrument,date,price\n{name},{start},10000\n")).await.ok();
        decide(&first, &second, json!({"kind": "launch_index", "family": family})).await;
        let mut stream = Connection::open(&server.client("auditor")).await;
        stream.send(&format!("GET /v1/stream?index={name}D"), "").await;
        stream.read_until(|text| text.contains("retry")).await;
        Self { stream, feed: Connection::open(&feed).await, price: 10_000.0, instrument: name.to_owned() }
    }

    /// Returns the 99th percentile of the latency, in milliseconds.
    pub async fn p99(&mut self) -> f64 {
        let mut samples = Vec::new();
        for _ in 0..PROBES {
            samples.push(self.sample().await);
        }
        quantile(samples, 0.99)
    }

    /// Samples until `work` finishes, and returns the 99th percentile of the latency, in milliseconds.
    pub async fn p99_during(&mut self, work: JoinHandle<()>) -> f64 {
        quantile(self.sample_during(work).await.0, 0.99)
    }

    /// Samples until `work` finishes. Returns the latencies in milliseconds, and the result of `work`.
    pub async fn sample_during<T>(&mut self, work: JoinHandle<T>) -> (Vec<f64>, T) {
        let mut samples = Vec::new();
        while !work.is_finished() {
            samples.push(self.sample().await);
        }
        (samples, work.await.unwrap())
    }

    async fn sample(&mut self) -> f64 {
        tokio::time::sleep(PAUSE).await;
        self.price *= 0.9999;
        let tick =
            format!("instrument,time,price\n{},{},{:.6}\n", self.instrument, engine::timestamp(Utc::now()), self.price);
        let sent = Instant::now();
        tokio::join!(self.feed.post(&tick), self.stream.read_until(|text| text.contains("event: restrike")));
        sent.elapsed().as_secs_f64() * 1000.0
    }
}
