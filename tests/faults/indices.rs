//! Launches indices that close one after another during the fault run, and compares what they publish with `calc`.

use chrono::{Days, DurationRound, NaiveDate, NaiveTime, TimeDelta, Utc};
use engine::Time;
use serde_json::{Value, json};

use crate::support::{
    ALWAYS, Client, FIXINGS, Installation, Server, date, decide, eventually, launch_children_of_always,
    launch_round_the_clock, round_the_clock_definition, time,
};

pub const UNDERLYING: &str = "XPDUSD";
pub const FIRST_PRICE: f64 = 1000.0;
/// How long after a fixing time or midnight a tick that is stamped before it may still arrive.
const GRACE: TimeDelta = TimeDelta::seconds(2);

pub struct Indices {
    pub start: NaiveDate,
    /// The fixing time of each index. The times are a minute apart.
    pub fixing_times: Vec<Time>,
}

struct Tick {
    line: String,
    stamped: Time,
    recorded: Time,
}

impl Tick {
    fn is_punctual(&self, fixing: NaiveTime) -> bool {
        let day = self.stamped.date_naive();
        let deadlines = [day.and_time(fixing), (day + Days::new(1)).into()].map(|deadline| deadline.and_utc());
        deadlines.iter().all(|&deadline| self.stamped >= deadline || self.recorded < deadline + GRACE)
    }
}

fn id(fixing: Time) -> String {
    fixing.format("AT%H%M").to_string()
}

impl Indices {
    /// Launches `count` indices, and also the round-the-clock index, which the committee restates throughout the run,
    /// with a child and a grandchild.
    pub async fn launch(server: &Server, count: usize) -> Self {
        let start = launch_round_the_clock(server).await;
        launch_children_of_always(server, start).await;
        let first = (Utc::now() + TimeDelta::seconds(15)).duration_round_up(TimeDelta::minutes(1)).unwrap();
        let minutes =
            (0..).map(|minute| first + TimeDelta::minutes(minute)).filter(|time| time.time() != NaiveTime::MIN);
        let indices = Self { start, fixing_times: minutes.take(count).collect() };
        let proposer = server.client("committee1");
        let approver = server.client("committee2");
        decide(&proposer, &approver, json!({"kind": "register_index", "definition": indices.definition()})).await;
        server.client("feed").submit(&indices.fixings()).await.ok();
        for fixing in &indices.fixing_times {
            decide(&proposer, &approver, json!({"kind": "launch_index", "index": id(*fixing)})).await;
        }
        indices
    }

    /// Returns the day whose fixing the committee corrects, which is the last day that has one.
    pub fn corrected_day(&self) -> NaiveDate {
        self.start + Days::new(2)
    }

    pub async fn wait_for_a_close(&self) {
        tokio::time::sleep((self.fixing_times[0] + GRACE - Utc::now()).to_std().unwrap_or_default()).await;
    }

    /// Asserts that the closes and events that were due by the last tick equal those of `calc`. Returns a summary.
    pub async fn assert_equal_to_calc(&self, installation: &Installation, auditor: &Client) -> String {
        let ticks = recorded_ticks(installation, UNDERLYING);
        let end = ticks.last().unwrap().stamped;
        let is_published = async || {
            let latest = auditor.get(&format!("/v1/indices/{ALWAYS}/latest")).await.ok();
            (time(latest["time"].as_str().unwrap()) > end + GRACE).then_some(())
        };
        eventually("all that is due", is_published).await;

        let mut closes = 0;
        let mut restrikes = 0;
        let mut late = 0;
        for &fixing in &self.fixing_times {
            let punctual = Vec::from_iter(ticks.iter().filter(|tick| tick.is_punctual(fixing.time())));
            let case = Case {
                index: id(fixing),
                definition: self.definition(),
                fixings: self.fixings(),
                fixing: fixing.time(),
            };
            restrikes += case.compare(installation, auditor, &punctual, end).await;
            closes += usize::from(fixing <= end);
            late += ticks.len() - punctual.len();
        }
        assert!(closes > 0 && restrikes > 0);
        let restated = self.compare_the_restated_index(installation, auditor, end).await;
        format!("{closes} live closes and {} restrikes equal calc's; {late} ticks were late", restrikes + restated)
    }

    /// Compares the round-the-clock index with `calc`, and returns its number of restrikes. Late ticks count if they
    /// were recorded before its last restatement.
    async fn compare_the_restated_index(&self, installation: &Installation, auditor: &Client, end: Time) -> usize {
        let newest = "FROM events WHERE kind = 'decision_approved' ORDER BY position DESC LIMIT 1";
        let approval = installation
            .sql(&format!("SELECT payload::json ->> 'id', to_json(recorded_at) #>> '{{}}' {newest}"))
            .unwrap();
        let (decision, restated_at) = approval.split_once('|').unwrap();
        let price = auditor.get(&format!("/v1/decisions/{decision}")).await.ok()["decision"]["price"].take();
        let prices = ["25.00", "25.00", price.as_str().unwrap()];
        let rows = self.start.iter_days().zip(prices).map(|(date, price)| format!("XAGUSD,{date},{price}\n"));
        let case = Case {
            index: ALWAYS.to_owned(),
            definition: round_the_clock_definition(self.start),
            fixings: format!("{FIXINGS}\n{}", String::from_iter(rows)),
            fixing: NaiveTime::from_hms_opt(12, 0, 0).unwrap(),
        };
        let ticks = recorded_ticks(installation, "XAGUSD");
        let is_used = |tick: &&Tick| tick.is_punctual(case.fixing) || tick.recorded <= time(restated_at);
        case.compare(installation, auditor, &Vec::from_iter(ticks.iter().filter(is_used)), end).await
    }

    fn fixings(&self) -> String {
        let rows = self.start.iter_days().take(3).map(|date| format!("{UNDERLYING},{date},{FIRST_PRICE}\n"));
        format!("{FIXINGS}\n{}", String::from_iter(rows))
    }

    fn definition(&self) -> String {
        let index = |fixing: &Time| {
            format!(
                "[[index]]\nid = '{}'\nname = 'Closes in a fault run'\nfactor.fixing.time = '{}'\n",
                id(*fixing),
                fixing.format("%H:%M")
            )
        };
        format!(
            r#"calendar = [{{ id = "EVERY", from = 2020-01-01, to = 2099-12-31, weekends_open = true }}]
            [defaults]
            family = "faults"
            currency = "USD"
            start_date = {}
            start_value = 100
            calendar = "EVERY"
            time_zone = "UTC"
            opens = "00:00"
            closes = "24:00"
            rounding.decimals = 6
            factor = {{ underlying = "{UNDERLYING}", leverage = 2, fixing.source = "last_tick", restrike.threshold = 1 }}
            {}"#,
            self.start,
            String::from_iter(self.fixing_times.iter().map(index))
        )
    }
}

/// One index, and what `calc` needs for it apart from the ticks.
struct Case {
    index: String,
    definition: String,
    fixings: String,
    fixing: NaiveTime,
}

impl Case {
    /// Asserts that the index's closes and events up to `end` equal those of `calc`. Returns the number of restrikes.
    async fn compare(&self, installation: &Installation, auditor: &Client, ticks: &[&Tick], end: Time) -> usize {
        let index = &self.index;
        let rows = String::from_iter(ticks.iter().map(|tick| format!("{}\n", tick.line)));
        installation.write("ticks.csv", format!("instrument,time,price,volume\n{rows}"));
        installation.write("fixings.csv", &self.fixings);
        installation.write("index.toml", &self.definition);
        // `calc` also closes the day in progress.
        let is_due = |line: &&str| match Vec::from_iter(line.split(','))[..] {
            [_, day, _level] => date(day).and_time(self.fixing).and_utc() <= end,
            [_, day, "restrike", ..] => date(day) <= end.date_naive(),
            [_, _, _, at, ..] => time(at) <= end,
            _ => panic!("{line}"),
        };
        let due = |table: &str| Vec::from_iter(table.lines().skip(1).filter(is_due).map(str::to_owned));
        let mut restrikes = 0;
        for what in ["closes", "events"] {
            let calc = format!("calc --definition index.toml --index {index} --show {what} ticks.csv fixings.csv");
            let calculated = due(&installation.run(&calc));
            let mut served = auditor.csv(&format!("/v1/indices/{index}/{what}")).await;
            if what == "closes" {
                // `calc` prints no status.
                served = served.lines().map(|row| format!("{}\n", row.rsplit_once(',').unwrap().0)).collect();
            }
            assert_eq!(due(&served), calculated, "{index}");
            restrikes += calculated.iter().filter(|line| line.contains(",restrike,")).count();
        }
        restrikes
    }
}

/// Returns an instrument's recorded ticks, in the order in which the feed sent them.
fn recorded_ticks(installation: &Installation, instrument: &str) -> Vec<Tick> {
    let columns = "json_build_object('payload', payload::json, 'stamped', applies_at, 'recorded', recorded_at)";
    let ticks =
        format!("kind = 'tick_recorded' AND stream IN (SELECT id FROM streams WHERE name LIKE 'ticks/{instrument}/%')");
    let table = installation.sql(&format!("SELECT {columns} FROM events WHERE {ticks} ORDER BY position")).unwrap();
    let tick = |row: Value| {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let [stamped, recorded] = [&row["stamped"], &row["recorded"]].map(|value| time(&text(value)));
        let price = text(&row["payload"]["price"]);
        let volume = text(&row["payload"]["volume"]);
        Tick { line: format!("{instrument},{},{price},{volume}", engine::timestamp(stamped)), stamped, recorded }
    };
    table.lines().map(|line| tick(serde_json::from_str(line).unwrap())).collect()
}
