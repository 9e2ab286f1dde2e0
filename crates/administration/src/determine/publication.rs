//! Records new runs and puts them in force, as part of a job.
//!
//! The runs' history is first determined into a spool, without the head lock, and then appended in short transactions.
//! Runs of launched indices then follow the log as live runs do, while the runs that they replace go on publishing,
//! until one short commit can finish the job.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use chrono::{Days, NaiveDate};
use engine::{GRACE, IndexEvent, IndexId, Life, Outcome, Output, Position, Runner, Stamp, View, midnight};
use ledger::{Connection, NewEvent, StreamEnd};
use record::{
    AlertKind, Envelope, Event, JobFinished, LedgerState, NoticeIssued, PublishedDay, Reached, Run, RunCause,
    RunPublished, SYSTEM, Topic, Updates,
};

use super::{
    AlertConditions, JobContext, Pass, ReadyRunner, Recalculator,
    alteration::Alteration,
    day_revision::{DayRevision, Places},
    recalculation::RecalculatedDay,
    restrike_changes::RestrikeChanges,
};
use crate::{
    Error, Result,
    store::{
        NewestTerms, Snapshot, Spool, Spooled, Write, inputs::Window, projections::effective_date,
        published::Frontiers, staging::weight,
    },
};

/// The total weight of the events in one batch of the spool.
const SPOOL_BATCH_WEIGHT: usize = 16_384;
/// When a round stages no more than this weight per run, the runs are close enough to the present to take the lock.
const CAUGHT_UP_WEIGHT: usize = 400;
const MAX_ROUNDS: usize = 20;

/// A new run that is not in force yet.
struct PendingRun {
    run: Run,
    places: Places,
    reached: Reached,
    /// The first day on which either the replaced run or this run can still produce outputs.
    first_open_day: NaiveDate,
    /// The revisions of the days from `first_open_day` on.
    open_days: BTreeMap<NaiveDate, DayRevision>,
    runner: Option<Runner>,
    newest_terms: NewestTerms,
    /// The notices of events that take effect in the future.
    scheduled: Vec<NoticeIssued>,
    /// The notices of the closes that this run holds for review.
    delayed: Vec<NoticeIssued>,
    alteration: Alteration,
    restrikes: RestrikeChanges,
}

impl PendingRun {
    fn new(run: Run, frontiers: &Frontiers) -> Self {
        let plan = run.started.plan;
        let is_live = |life| life == Life::Running && run.started.cause == RunCause::Restatement;
        let replaced = frontiers.get(&plan.index).filter(|frontier| is_live(frontier.life));
        let today = (run.stamp.recorded_at - GRACE).date_naive();
        let first_open_day = replaced.map_or(today, |frontier| frontier.next_day.min(today));
        Self {
            run,
            places: Places::default(),
            reached: Reached { next_day: plan.from, life: Life::Running, outputs: 0 },
            first_open_day: plan.until.unwrap_or(first_open_day),
            open_days: BTreeMap::new(),
            runner: None,
            newest_terms: NewestTerms::default(),
            scheduled: Vec::new(),
            delayed: Vec::new(),
            alteration: Alteration::new(run),
            restrikes: RestrikeChanges::default(),
        }
    }

    fn track(&mut self, view: View<'_>, outputs: &[Output], alert_conditions: &mut AlertConditions) {
        let index = self.run.index();
        for output in outputs {
            alert_conditions.add(index, output);
            self.newest_terms.note(view, index, output);
            self.reached.outputs += 1;
            match &output.outcome {
                Outcome::DayEnded(state) => {
                    self.reached =
                        Reached { next_day: output.time.date_naive() + Days::new(1), life: state.life, outputs: 0 };
                }
                Outcome::Event(event @ IndexEvent::CloseDelayed) => {
                    self.delayed.push(NoticeIssued { index, effective: output.date, event: event.clone() });
                }
                Outcome::Event(event) if self.run.started.plan.launched_at.is_some() => {
                    let effective = effective_date(event, output.date);
                    if effective > self.run.stamp.recorded_at.date_naive() {
                        self.scheduled.push(NoticeIssued { index, effective, event: event.clone() });
                    }
                }
                _ => {}
            }
        }
    }

    fn add_history_day(
        &mut self,
        view: View<'_>,
        recalculated: RecalculatedDay,
        alert_conditions: &mut AlertConditions,
    ) -> Vec<Event> {
        let RecalculatedDay { day, outputs, published, runner, .. } = recalculated;
        self.track(view, &outputs, alert_conditions);
        self.runner = runner;
        let is_open_day = day >= self.first_open_day;
        if !is_open_day && published.agrees_with(&outputs) {
            return Vec::new();
        }
        self.alteration.add_published(day, &published);
        self.alteration.add_recalculated(day, &outputs);
        self.restrikes.add_published(&published.others);
        self.restrikes.add_recalculated(&outputs);
        if !is_open_day {
            self.alteration.compare_days();
        }
        let mut day_revision = DayRevision::new(self.run, day, published);
        let events = day_revision.revise(outputs, &mut self.places);
        self.open_days.extend(is_open_day.then_some((day, day_revision)));
        events
    }

    fn day_revision(&mut self, day: NaiveDate) -> &mut DayRevision {
        self.open_days.entry(day).or_insert_with(|| DayRevision::new(self.run, day, PublishedDay::default()))
    }

    /// Returns the events for this run's new outputs, and for what the replaced run has published in the meantime.
    fn add_live_outputs(
        &mut self,
        view: View<'_>,
        mut outputs: Vec<Output>,
        alert_conditions: &mut AlertConditions,
    ) -> Vec<Event> {
        self.track(view, &outputs, alert_conditions);
        self.restrikes.add_recalculated(&outputs);
        outputs.iter().for_each(|output| _ = self.day_revision(output.time.date_naive()));
        let mut events = Vec::new();
        for (day, day_revision) in &mut self.open_days {
            let own = Vec::from_iter(outputs.extract_if(.., |output| output.time.date_naive() == *day));
            self.alteration.add_recalculated(*day, &own);
            events.extend(day_revision.revise(own, &mut self.places));
        }
        events
    }
}

pub(crate) struct Publication<'a> {
    work: JobContext<'a>,
    job: Position,
    connection: Connection,
    pending: BTreeMap<IndexId, PendingRun>,
    /// The runners of the ancestors that the job leaves as they are. They follow the log only for their updates.
    ancestors: BTreeMap<IndexId, Runner>,
    alert_conditions: AlertConditions,
    spool: Spool,
    spooled: Vec<Spooled>,
    /// The snapshot at the start of the job.
    began: Snapshot,
    /// The position up to which the log has been followed.
    position: Position,
}

impl<'a> Publication<'a> {
    /// Determines the history of the runs that `job` has staged, and passes each day to `inspect`. Appends nothing.
    ///
    /// `began` and `frontiers` must be as of the commit that staged the runs.
    pub async fn prepare(
        work: JobContext<'a>,
        job: Position,
        began: Snapshot,
        frontiers: &Frontiers,
        mut inspect: impl FnMut(&RecalculatedDay) -> Result<()>,
    ) -> Result<Self> {
        let ledger_state = began.state.ledger_state().clone();
        let runs = Vec::from_iter(ledger_state.unpublished.values().filter(|run| run.job == Some(job)).copied());
        let mut connection = work.store.connection().await?;
        let facts = ledger_state.facts_for(job);
        let mut recalculator =
            Recalculator::begin(&mut connection, ledger_state, Arc::clone(&facts), &runs, began.position).await?;
        let mut publication = Self {
            work,
            job,
            connection,
            pending: runs.iter().map(|&run| (run.index(), PendingRun::new(run, frontiers))).collect(),
            ancestors: BTreeMap::new(),
            alert_conditions: AlertConditions::default(),
            spool: Spool::default(),
            spooled: Vec::new(),
            position: began.position,
            began,
        };
        work.meter.begin("determining", Some(recalculator.days()));
        let mut events = Vec::new();
        let mut pending_weight = 0;
        while let Some(recalculated) = recalculator.next(&mut publication.connection).await? {
            inspect(&recalculated)?;
            if let Some(pending) = publication.pending.get_mut(&recalculated.run.index()) {
                let own = pending.add_history_day(facts.latest(), recalculated, &mut publication.alert_conditions);
                pending_weight += own.iter().map(weight).sum::<usize>();
                events.extend(own);
            }
            if pending_weight >= SPOOL_BATCH_WEIGHT {
                publication.spool_events(&mem::take(&mut events))?;
                pending_weight = 0;
            }
            work.meter.advance(1);
        }
        publication.spool_events(&events)?;
        if publication.pending.values().any(|pending| pending.runner.is_some()) {
            publication.ancestors.extend(recalculator.into_ancestors());
        }
        Ok(publication)
    }

    /// Stages everything that the runs have determined up to the present. Returns a write that still holds the head
    /// lock.
    pub async fn record(&mut self) -> Result<Write<'a>> {
        let JobContext { store, meter, .. } = self.work;
        meter.begin("recording", Some(self.spooled.len() as u64));
        for spooled in mem::take(&mut self.spooled) {
            let events =
                self.spool.get(spooled)?.iter().map(Event::decode).collect::<std::result::Result<Vec<_>, _>>()?;
            store.stage(self.job, SYSTEM, &events).await?;
            meter.advance(1);
        }
        for _ in 0..MAX_ROUNDS {
            let snapshot = store.refresh_on(&mut self.connection).await?;
            let events = self.follow(&snapshot, snapshot.head.stamp()).await?;
            store.stage(self.job, SYSTEM, &events).await?;
            if events.iter().map(weight).sum::<usize>() <= CAUGHT_UP_WEIGHT * self.pending.len() {
                break;
            }
        }
        let mut write = store.write().await?;
        let events = self.follow(write.before(), write.stamp()).await?;
        write.stage(self.job, SYSTEM, &events).await?;
        Ok(write)
    }

    /// Puts the job in force, in the write that [`Self::record`] returned. Returns the messages of the alerts raised.
    pub async fn publish(self, write: &mut Write<'_>) -> Result<Vec<String>> {
        let is_first_time = self.pending.values().any(|pending| pending.run.started.cause != RunCause::Restatement);
        let mut events = vec![JobFinished { job: self.job }.into()];
        for (index, pending) in self.pending {
            let PendingRun { run, places, reached, scheduled, delayed, restrikes, mut alteration, .. } = pending;
            alteration.compare_days();
            let is_unchanged = !alteration.is_found;
            events
                .push(RunPublished { index, run: run.position(), reached, places: places.taken, is_unchanged }.into());
            events.extend(scheduled.into_iter().filter(|_| !is_unchanged).map(Event::from));
            events.extend(restrikes.notices(&run));
            // A close that was already held before this run got its alert and its notice then.
            let is_new = |notice: &NoticeIssued| {
                !write.state.alerts.was_raised(AlertKind::CloseHeld, index, notice.effective.to_string())
            };
            events.extend(delayed.into_iter().filter(is_new).map(Event::from));
            if let Some(mut runner) = pending.runner {
                runner.updates_complete_through(write.now());
                let newest_terms = pending.newest_terms;
                self.work
                    .handover
                    .offer(index, ReadyRunner { runner, newest_terms, started: run.stamp, position: self.position });
            }
        }
        write.append(SYSTEM, events).await?;
        self.alert_conditions.report(write, if is_first_time { Pass::First } else { Pass::Recalculation }).await
    }

    fn spool_events(&mut self, events: &[Event]) -> Result<()> {
        let now = self.began.head.recorded_at;
        let envelope = |event| NewEvent::new(event, SYSTEM, Some(self.job), now).into_envelope(0, 0, now);
        self.spooled.push(self.spool.put(&Vec::from_iter(events.iter().map(envelope)))?);
        Ok(())
    }

    /// Applies what has been recorded up to `snapshot`, and advances the runners to `now`. Returns the events to stage.
    async fn follow(&mut self, snapshot: &Snapshot, now: Stamp) -> Result<Vec<Event>> {
        let ledger_state = snapshot.state.ledger_state();
        self.check_not_overtaken(snapshot)?;
        let window = Window { after: mem::replace(&mut self.position, snapshot.position), through: snapshot.position };
        let facts = ledger_state.facts_for(self.job);
        let parents_first = facts.latest().with_ancestors(self.pending.keys().copied());
        let subjects = BTreeSet::from_iter(
            parents_first.iter().flat_map(|&index| facts.latest().inputs_of(index).into_iter().chain([index])),
        );
        let streams = window.streams(&mut self.connection, ledger_state, |_| true).await?;
        let of_topic = |topic, is_wanted: &dyn Fn(IndexId) -> bool| {
            let wanted =
                streams.iter().filter(|end| end.stream.topic == topic && end.stream.subject.is_some_and(is_wanted));
            Vec::from_iter(wanted.copied())
        };
        let is_input = |subject| subjects.contains(&subject);
        let tick_streams = of_topic(Topic::Ticks, &is_input);
        let fact_streams = of_topic(Topic::Data, &is_input);
        let level_streams = of_topic(Topic::Levels, &|index| self.pending.contains_key(&index));
        self.check_history_complete(ledger_state, window, &tick_streams, &fact_streams).await?;
        self.inherit(ledger_state, window, &level_streams).await?;
        let ticks = window.ticks(&mut self.connection, ledger_state, &tick_streams).await?;
        let mut events = Vec::new();
        let mut updates = Updates::default();
        for index in parents_first {
            let mut pending = self.pending.get_mut(&index);
            let runner = pending.as_mut().and_then(|pending| pending.runner.as_mut());
            let mut outputs = Vec::new();
            if let Some(runner) = runner.or(self.ancestors.get_mut(&index)) {
                updates.give(facts.latest(), index, runner);
                ticks.iter().for_each(|&tick| _ = runner.receive(&facts, tick, &mut outputs));
                runner.pass_time(&facts, now, &mut outputs);
                updates.collect(index, runner);
            }
            if let Some(pending) = pending {
                events.extend(pending.add_live_outputs(facts.latest(), outputs, &mut self.alert_conditions));
            }
        }
        Ok(events)
    }

    /// Reads what the replaced runs have published in `window`, and adds it to the new runs' day revisions.
    async fn inherit(&mut self, ledger_state: &LedgerState, window: Window, streams: &[StreamEnd]) -> Result<()> {
        let mut by_day = BTreeMap::<_, Vec<Envelope>>::new();
        window
            .each(&mut self.connection, ledger_state, streams, |envelope| {
                by_day.entry(envelope.stream.subject.zip(envelope.stream.day)).or_default().push(envelope.clone());
                Ok(())
            })
            .await?;
        for ((index, day), envelopes) in by_day.into_iter().filter_map(|(key, envelopes)| Some((key?, envelopes))) {
            let mut published = PublishedDay::default();
            published.take(&Vec::from_iter(&envelopes))?;
            if let Some(pending) = self.pending.get_mut(&index) {
                pending.alteration.add_published(day, &published);
                pending.restrikes.add_published(&published.others);
                pending.day_revision(day).inherit(published);
            }
        }
        Ok(())
    }

    /// Fails if a run's basis has changed since the job began. The basis is the index's current run and, except for a
    /// restatement, its definition and calendars. The runs of its ancestors must not have changed either.
    fn check_not_overtaken(&self, snapshot: &Snapshot) -> Result<()> {
        snapshot.check_continues(&self.began)?;
        for ancestor in snapshot.state.view().ancestors_of(self.pending.keys().copied()) {
            let run_in = |snapshot: &Snapshot| snapshot.state.ledger_state().current_run(ancestor).map(Run::position);
            if run_in(snapshot) != run_in(&self.began) {
                return Err(Error::Overtaken(format!("{ancestor} was changed while the job was at work")));
            }
        }
        for (&index, pending) in &self.pending {
            let basis = |ledger_state: &LedgerState| {
                let view = ledger_state.facts.latest();
                let definition =
                    view.definition(index).ok().filter(|_| pending.run.started.cause != RunCause::Restatement);
                let calendars = definition.iter().flat_map(|known| known.value.calendars());
                let calendars = Vec::from_iter(calendars.map(|id| view.calendar(id).map(|known| known.position)));
                (ledger_state.current_run(index).map(Run::position), definition.map(|known| known.position), calendars)
            };
            if basis(snapshot.state.ledger_state()) != basis(self.began.state.ledger_state()) {
                return Err(Error::Overtaken(format!("{index} was changed while the job was at work")));
            }
        }
        Ok(())
    }

    /// Fails if inputs have arrived for past days that a backfill or a launch is determining. An input is reported as
    /// late only for days that an index already has, so these runs would miss it silently.
    async fn check_history_complete(
        &mut self,
        ledger_state: &LedgerState,
        window: Window,
        ticks: &[StreamEnd],
        facts: &[StreamEnd],
    ) -> Result<()> {
        let first_runs = self.pending.values().filter(|pending| pending.run.started.cause != RunCause::Restatement);
        let Some(until) = first_runs.map(|pending| pending.first_open_day).max() else { return Ok(()) };
        let mut missed = ticks.iter().find(|end| end.stream.day < Some(until)).and_then(|end| end.stream.subject);
        window
            .each(&mut self.connection, ledger_state, facts, |fact| {
                missed = missed.or(fact.stream.subject.filter(|_| fact.applies_at < midnight(until)));
                Ok(())
            })
            .await?;
        missed.map_or(Ok(()), |subject| {
            Err(Error::Overtaken(format!("more history of {subject} arrived while the job was at work")))
        })
    }
}
