//! Imports files in one transaction. Ticks are streamed, so their number has no bearing on memory.

use std::{
    mem,
    ops::ControlFlow,
    sync::{Arc, Mutex},
};

use engine::Time;
use market_data::{Options, ReadError, Reading, Repeats, Row, Source};
use record::{Hash, Receipt};
use tokio::sync::mpsc;
use uuid::Uuid;

use super::{Held, Intake, admit};
use crate::{Administration, Error, Progress, Result, State, write::Write};

const BATCH_ROWS: usize = 16_384;

/// How a file was read, and what became of its rows.
pub struct Imported {
    pub source: String,
    pub reading: Reading,
    pub receipt: Receipt,
}

/// Reads a source, checks each row, and hands on those that are not repeats of earlier rows. Returns how many were.
pub(super) fn read(
    source: &Source,
    options: &Options,
    state: &State,
    now: Time,
    repeats: &mut Repeats,
    mut sink: impl FnMut(Row) -> ControlFlow<()>,
) -> std::result::Result<(Reading, u64), ReadError> {
    let (mut refusal, mut repeated) = (None, 0);
    let reading = market_data::read(source, options, state.view().instruments(), &mut |row| {
        match admit(source, &row, state.view(), now).and_then(|()| repeats.is_new(source.name(), &row)) {
            Ok(true) => return sink(row),
            Ok(false) => repeated += 1,
            Err(error) => refusal = Some(error),
        }
        if refusal.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    refusal.map_or(Ok((reading, repeated)), Err)
}

impl Administration {
    /// Records all the files or none. A dry run does everything but commit.
    pub async fn import(
        &self,
        actor: Uuid,
        files: &[(Source, Options)],
        dry_run: bool,
        progress: Progress<'_>,
    ) -> Result<Vec<Imported>> {
        let (mut write, repeats, mut imported) = (self.write().await?, Arc::default(), Vec::new());
        let first = write.position();
        for (source, options) in files {
            match import_file(&mut write, actor, source, options, &repeats, &|position| {
                progress(position - first, None)
            })
            .await
            {
                Ok(file) => imported.push(file),
                Err(Error::Refused(refusal)) if !dry_run => {
                    drop(write);
                    return Err(self.refuse(actor, Some(source), refusal).await);
                }
                Err(error) => return Err(error),
            }
        }
        if !dry_run && write.position() > first {
            write.commit().await?;
        }
        Ok(imported)
    }
}

async fn import_file(
    write: &mut Write<'_>,
    actor: Uuid,
    source: &Source,
    options: &Options,
    repeats: &Arc<Mutex<Repeats>>,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Imported> {
    let (sender, mut batches) = mpsc::channel::<Vec<Row>>(1);
    let (file, options, state, now, repeats) =
        (source.clone(), options.clone(), write.state.clone(), write.now(), Arc::clone(repeats));
    let reader = tokio::task::spawn_blocking(move || {
        let (mut batch, mut repeats) = (Vec::new(), repeats.lock().unwrap_or_else(|poisoned| poisoned.into_inner()));
        let (reading, repeated) = read(&file, &options, &state, now, &mut repeats, |row| {
            batch.push(row);
            let is_abandoned = batch.len() == BATCH_ROWS
                && sender.blocking_send(mem::replace(&mut batch, Vec::with_capacity(BATCH_ROWS))).is_err();
            if is_abandoned { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        drop(sender.blocking_send(batch));
        Ok::<_, ReadError>((reading, repeated, Hash(file.sha256()?)))
    });
    // A path means nothing to an auditor, and would be repeated in every tick.
    let mut intake = Intake::begin(write, actor, source.name().rsplit('/').next().unwrap_or_default());
    while let Some(batch) = batches.recv().await {
        write.log.set_time(write.now());
        let mut held = Held::load(write, &[&batch]).await?;
        intake.take(write, batch, &mut held).await?;
        progress(write.position());
    }
    let (reading, repeated, sha256) = reader.await??;
    intake.receipt.repeated += repeated;
    Ok(Imported { source: source.name().to_owned(), reading, receipt: intake.finish(write, sha256, None).await? })
}
