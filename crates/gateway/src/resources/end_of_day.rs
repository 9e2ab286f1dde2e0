//! Builds the zip of end-of-day files, with its signed manifest.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Cursor, Write},
};

use administration::queries::{Composition, Level, Moment, NextDay, Range};
use audit::{
    end_of_day::{LEVELS, Manifest},
    pack::{MANIFEST, MANIFEST_SIGNATURE},
    table::optional,
};
use axum::response::Response;
use chrono::{Days, NaiveDate};
use engine::{Action, ActionColumns, IndexId, PriceMove, Series};
use record::Hash;
use rust_decimal::Decimal;
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::{
    App,
    caller::Anyone,
    problem::{Problem, Result},
    respond::{ZIP, csv, download},
};

const ACTIONS_AHEAD: Days = Days::new(31);

#[derive(Default)]
struct EndOfDay {
    closes: Vec<Level>,
    parameters: Vec<NextDay>,
    compositions: Vec<Composition>,
    actions: Vec<(IndexId, Action)>,
    underlyings: Vec<Underlying>,
}

/// One underlying of a close, with the index's exposure to it in percent.
struct Underlying {
    index: IndexId,
    date: NaiveDate,
    moved: PriceMove,
    exposure: Decimal,
}

pub async fn files(app: &App, caller: &Anyone, date: NaiveDate) -> Result<Response> {
    let mut day = EndOfDay::default();
    let view = caller.state().view();
    for definition in Vec::from_iter(caller.indices()) {
        let Some(close) = caller
            .reader
            .levels(definition.id, &[Series::Close], Range::days(definition, Some(date), Some(date)))
            .await?
            .pop()
        else {
            continue;
        };
        let moments = [Moment::Close, Moment::NextOpen, Moment::ProForma];
        let compositions = caller.reader.compositions(definition, &close, &moments).await?;
        let members = compositions.iter().flat_map(|composition| &composition.members);
        let members = members.filter_map(|member| member.instrument.parse::<IndexId>().ok());
        let held = BTreeSet::from_iter(members.chain(definition.on(date + Days::new(1)).underlyings()));
        if !definition.rules().has_members() {
            let exposures = caller.reader.exposures(&close).await?.into_iter();
            day.underlyings.extend(exposures.map(|(moved, exposure)| Underlying {
                index: definition.id,
                date,
                moved,
                exposure,
            }));
        }
        day.closes.push(close);
        day.parameters.extend(caller.reader.next_day(definition, date).await?);
        day.compositions.extend(compositions);
        let upcoming = held
            .into_iter()
            .flat_map(|instrument| view.actions(instrument, date + Days::new(1)..=date + ACTIONS_AHEAD));
        let upcoming: BTreeMap<_, _> =
            upcoming.map(|known| ((known.value.ex_date, known.position), known.value)).collect();
        day.actions.extend(upcoming.into_values().map(|action| (definition.id, action)));
    }
    if day.closes.is_empty() {
        return Err(Problem::not_found(format!("none of your indices has a close on {date}")));
    }
    let mut files = Vec::from(day.tables()?);
    let hashes = files.iter().map(|(name, content)| ((*name).to_owned(), Hash::of(content))).collect();
    let manifest = Manifest { date, position: caller.reader.head, issued_at: caller.now, files: hashes };
    let manifest = serde_json::to_vec_pretty(&manifest).map_err(io::Error::from)?;
    if let Some(signature) = app.administration().sign_end_of_day(&manifest).await? {
        let signature = serde_json::to_vec_pretty(&signature).map_err(io::Error::from)?;
        files.extend([(MANIFEST, manifest), (MANIFEST_SIGNATURE, signature)]);
    }
    Ok(download(&format!("end-of-day-{date}.zip"), ZIP, zip(&files)?))
}

fn zip(files: &[(&str, Vec<u8>)]) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(name, SimpleFileOptions::default())?;
        zip.write_all(content)?;
    }
    Ok(zip.finish()?.into_inner())
}

impl EndOfDay {
    fn tables(&self) -> io::Result<[(&'static str, Vec<u8>); 5]> {
        let levels = csv("index,date,level,status,revision", &self.closes, |table, close| {
            table.row(&[&close.index, &close.date, &close.level, &close.status, &close.revision])
        })?;
        let parameters = csv(
            "index,date,instrument,leverage,base,base_date,reference_price,barrier_price",
            &self.parameters,
            |table, next| {
                table.row(&[
                    &next.index,
                    &next.date,
                    &next.instrument,
                    &next.leverage,
                    &next.base,
                    &next.base_date,
                    &next.reference_price,
                    &optional(next.barrier_price),
                ])
            },
        )?;
        let constituents = csv(
            "index,date,at,instrument,holding,price,currency,fx,weight,divisor,conversion",
            &self.compositions,
            |table, basket| {
                basket.members.iter().try_for_each(|member| {
                    table.row(&[
                        &basket.index,
                        &basket.date,
                        &basket.at,
                        &member.instrument,
                        &member.holding,
                        &member.price,
                        &member.currency,
                        &member.fx,
                        &member.weight,
                        &optional(basket.divisor),
                        &optional(basket.conversion),
                    ])
                })
            },
        )?;
        let actions = csv(
            "index,instrument,ex_date,action,amount,ratio,price,currency",
            &self.actions,
            |table, (index, action)| {
                let ActionColumns { amount, ratio, price, currency } = action.terms.columns();
                table.row(&[
                    index,
                    &action.instrument,
                    &action.ex_date,
                    &action.terms.kind().as_str(),
                    &optional(amount),
                    &optional(ratio),
                    &optional(price),
                    &optional(currency),
                ])
            },
        )?;
        let underlyings = csv(
            "index,date,underlying,exposure,reference_price,price",
            &self.underlyings,
            |table, Underlying { index, date, moved, exposure }| {
                table.row(&[index, date, &moved.instrument, exposure, &moved.reference.value, &moved.price.value])
            },
        )?;
        Ok([
            (LEVELS, levels),
            ("parameters.csv", parameters),
            ("constituents.csv", constituents),
            ("corporate-actions.csv", actions),
            ("underlyings.csv", underlyings),
        ])
    }
}
