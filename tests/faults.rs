//! A seeded fault run. For a long one: `FAULTS=400 cargo test --release faults -- --nocapture`; `SEED` varies it.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
    },
    time::Duration,
};

use chrono::Utc;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::{Method, RequestBuilder};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    time::sleep,
};

use crate::support::*;

const FEEDS: u64 = 4;
const SOCKET: &str = ".s.PGSQL.5432";
const CUT_BEFORE_COMMIT: u8 = 1;
/// The commit happens, and the server never hears of it.
const CUT_AFTER_COMMIT: u8 = 2;

/// Passes connections on to Postgres, and cuts the next one that commits once `cut` is set.
async fn relay(listener: UnixListener, postgres: PathBuf, cut: Arc<AtomicU8>) {
    while let Ok((client, _)) = listener.accept().await {
        let (postgres, cut) = (postgres.clone(), Arc::clone(&cut));
        tokio::spawn(async move {
            let ((mut from_client, mut to_client), (mut from_postgres, mut to_postgres)) =
                (client.into_split(), UnixStream::connect(postgres).await?.into_split());
            let requests = async {
                let mut buffer = vec![0; 1 << 16];
                while let count @ 1.. = from_client.read(&mut buffer).await? {
                    let how = if buffer[..count].ends_with(b"COMMIT\0") { cut.swap(0, Relaxed) } else { 0 };
                    if how != CUT_BEFORE_COMMIT {
                        to_postgres.write_all(&buffer[..count]).await?;
                    }
                    if how != 0 {
                        break;
                    }
                }
                std::io::Result::Ok(())
            };
            tokio::select! {
                ended = requests => ended,
                ended = tokio::io::copy(&mut from_postgres, &mut to_client) => ended.map(drop),
            }
        });
    }
}

struct Run {
    url: Mutex<String>,
    tokens: BTreeMap<String, String>,
    is_over: AtomicBool,
}

impl Run {
    /// Sends a request to whichever server is up, until there is an answer other than "try again".
    async fn insist(&self, account: &str, request: impl Fn(&Client) -> RequestBuilder) -> Reply {
        let mut client = Client::new("", Some(&self.tokens[account]));
        for _ in 0..2400 {
            client.url.clone_from(&self.url.lock().unwrap());
            match Reply::of(request(&client)).await {
                Ok(reply) if reply.status != 503 => return reply,
                _ => sleep(Duration::from_millis(50)).await,
            }
        }
        panic!("no server answers");
    }

    /// Each tick has a volume of its own. Half the feeds rely on idempotency keys, and half on repeats being recognised.
    async fn feed(&self, number: u64) -> Vec<u64> {
        let mut acknowledged = Vec::new();
        while !self.is_over.load(Relaxed) {
            let (first, now) = (number * 1_000_000_000 + acknowledged.len() as u64, engine::timestamp(Utc::now()));
            let instrument = ["XAGUSD", "XPDUSD", "EURUSD", "EURCHF"][number as usize];
            let rows = (first..first + 5).fold("instrument,time,price,volume\n".to_owned(), |rows, volume| {
                format!("{rows}{instrument},{now},25.{},{volume}\n", volume % 7)
            });
            let request = |client: &Client| {
                (number % 2..1).fold(client.market_data(&rows), |request, _| request.header("idempotency-key", first))
            };
            self.insist("feed", request).await.ok();
            acknowledged.extend(first..first + 5);
            sleep(Duration::from_millis(10)).await;
        }
        acknowledged
    }

    /// Returns the decisions whose approval was acknowledged.
    async fn committee(&self) -> Vec<String> {
        let mut approved = Vec::new();
        while !self.is_over.load(Relaxed) {
            let date = Utc::now().date_naive().pred_opt().unwrap();
            let decision = json!({"kind": "correct_fixing", "instrument": "XAGUSD", "date": date, "price": format!("25.{}", approved.len() % 10), "reason": "A fault run."});
            let id = self
                .insist("committee1", |client| client.request(Method::POST, "/v1/decisions").json(&decision))
                .await
                .ok()["id"]
                .as_str()
                .unwrap()
                .to_owned();
            let reply = self
                .insist("committee2", |client| client.request(Method::POST, &format!("/v1/decisions/{id}/approve")))
                .await;
            assert!([200, 409].contains(&reply.status), "{}", reply.text());
            approved.extend((reply.status == 200).then_some(id));
            sleep(Duration::from_millis(500)).await;
        }
        approved
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn projections(installation: &Installation) -> Vec<String> {
    let digest = |table| {
        installation
            .sql(&format!("SELECT count(*), md5(string_agg(t::text, '' ORDER BY t::text)) FROM {table} t"))
            .unwrap()
    };
    ["levels", "index_events", "frontiers", "notices", "trail", "idempotency_keys"].map(digest).into()
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_acknowledged_is_lost_or_doubled() {
    let (seed, faults) = (setting("SEED", 1), setting("FAULTS", 12));
    println!("seed {seed}");
    let (mut installation, cut, mut random) =
        (Installation::new(), Arc::new(AtomicU8::new(0)), StdRng::seed_from_u64(seed));
    let postgres = installation.path("data/postgres/data").join(SOCKET);
    tokio::spawn(relay(UnixListener::bind(installation.path(SOCKET)).unwrap(), postgres, Arc::clone(&cut)));
    installation.environment.push((
        "DATABASE_URL",
        format!(
            "postgres://indexledger@localhost/indexledger?sslmode=disable&host={}",
            installation.path("").display()
        ),
    ));
    let mut server = installation.start("demo --empty");
    launch_round_the_clock(&server).await;

    let run = Arc::new(Run { url: server.url.clone().into(), tokens: server.tokens.clone(), is_over: false.into() });
    let feeds = Vec::from_iter(
        (0..FEEDS)
            .map(|number| (number, Arc::clone(&run)))
            .map(|(number, run)| tokio::spawn(async move { run.feed(number).await })),
    );
    let committee = tokio::spawn({
        let run = Arc::clone(&run);
        async move { run.committee().await }
    });
    let mut counts = BTreeMap::new();
    for kind in
        ["server killed", "cut before commit", "server killed", "Postgres crashed", "server killed", "cut after commit"]
            .into_iter()
            .cycle()
            .take(faults as usize)
    {
        sleep(Duration::from_millis(random.random_range(20..500))).await;
        match kind {
            "server killed" => {
                cut.store(0, Relaxed);
                drop(server);
                server = installation.start("serve");
                run.url.lock().unwrap().clone_from(&server.url);
            }
            "Postgres crashed" => installation.cluster().crash_and_restart().unwrap(),
            _ => {
                cut.store(if kind == "cut before commit" { CUT_BEFORE_COMMIT } else { CUT_AFTER_COMMIT }, Relaxed);
                eventually("a commit to cut", async || (cut.load(Relaxed) == 0).then_some(())).await;
            }
        }
        *counts.entry(kind).or_insert(0) += 1;
    }
    run.is_over.store(true, Relaxed);
    let acknowledged = futures_util::future::try_join_all(feeds).await.unwrap().concat();
    let approved = committee.await.unwrap();

    let recorded = installation
        .sql("SELECT (payload::json ->> 'volume')::bigint FROM events WHERE kind = 'tick_recorded' ORDER BY 1")
        .unwrap();
    assert!(recorded.lines().map(|volume| volume.parse::<u64>().unwrap()).eq(acknowledged.iter().copied()));
    let in_force = column(&server.client("auditor").items("/v1/decisions?status=approved&limit=10000").await, "id");
    assert!(approved.iter().all(|id| in_force.contains(id)));
    assert_no_level_missing_or_doubled(&server.client("auditor")).await;
    server.stop();
    let (verified, before) = (installation.run("verify"), projections(&installation));
    installation.run("rebuild");
    assert_eq!(projections(&installation), before);
    println!("{counts:?}; {} ticks and {} approvals acknowledged\n{verified}", acknowledged.len(), approved.len());
}
