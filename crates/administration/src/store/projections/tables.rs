//! The rows of each projection. They are held by column, so that one statement inserts or compares them all.

use chrono::NaiveDate;
use engine::{Position, Time};
use ledger::{Connection, signed};
use sqlx::{AssertSqlSafe, Postgres, Row, postgres::PgArguments, query::Query};
use uuid::Uuid;

use crate::{Result, store::inputs::Window};

/// Rows that are each derived from the event at their `position`, and never change.
pub(super) trait Rows: Sync {
    fn table(&self) -> &'static str;
    fn columns(&self) -> &'static str;
    /// Gives the rows from the parameters.
    fn select(&self) -> &'static str;
    fn is_empty(&self) -> bool;
    fn bind<'q>(&self, query: Query<'q, Postgres, PgArguments>) -> Query<'q, Postgres, PgArguments>;
}

macro_rules! rows {
    ($rows:ident of $row:ident in $table:literal { $first:ident: $first_type:ty $(, $column:ident: $type:ty)* } $select:literal) => {
        pub(super) struct $row { pub $first: $first_type $(, pub $column: $type)* }

        #[derive(Default)]
        pub(super) struct $rows { $first: Vec<$first_type> $(, $column: Vec<$type>)* }

        impl $rows {
            pub fn push(&mut self, row: $row) {
                self.$first.push(row.$first);
                $(self.$column.push(row.$column);)*
            }
        }

        impl Rows for $rows {
            fn table(&self) -> &'static str {
                $table
            }

            fn columns(&self) -> &'static str {
                stringify!($first $(, $column)*)
            }

            fn select(&self) -> &'static str {
                $select
            }

            fn is_empty(&self) -> bool {
                self.$first.is_empty()
            }

            fn bind<'q>(&self, query: Query<'q, Postgres, PgArguments>) -> Query<'q, Postgres, PgArguments> {
                query.bind(&self.$first)$(.bind(&self.$column))*
            }
        }
    };
}

rows!(Levels of LevelRow in "levels" {
    position: i64, index_id: String, series: &'static str, time: Time, date: NaiveDate, value: String,
    status: &'static str, run: i64, recorded_at: Time, place: Option<i64>
} "SELECT * FROM unnest($1::bigint[], $2::text[], $3::text[], $4::timestamptz[], $5::date[], $6::text[],
                        $7::text[], $8::bigint[], $9::timestamptz[], $10::bigint[])");

rows!(Editions of EditionRow in "editions" {
    position: i64, index_id: String, day: NaiveDate, run: i64, place: i64, places: i64,
    earliest: Option<Time>, latest: Option<Time>
} "SELECT * FROM unnest($1::bigint[], $2::text[], $3::date[], $4::bigint[], $5::bigint[], $6::bigint[],
                        $7::timestamptz[], $8::timestamptz[])");

rows!(IndexEvents of IndexEventRow in "index_events" {
    position: i64, index_id: String, time: Time, date: NaiveDate, event: &'static str, recorded_at: Time, run: i64
} "SELECT * FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::date[], $5::text[], $6::timestamptz[], $7::bigint[])");

rows!(Notices of NoticeRow in "notices" {
    position: i64, issued_at: Time, kind: &'static str, indices: String, effective: Option<NaiveDate>, message: String
} "SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::text[]), string_to_array(unnest($4::text[]), ' '),
          unnest($5::date[]), unnest($6::text[])");

rows!(Trail of TrailRow in "trail" {
    position: i64, kind: &'static str, detail: Option<String>, subjects: String, actor: Uuid, applies_at: Time,
    job: Option<i64>
} "SELECT unnest($1::bigint[]), unnest($2::text[]), unnest($3::text[]), string_to_array(unnest($4::text[]), ' '),
          unnest($5::uuid[]), unnest($6::timestamptz[]), unnest($7::bigint[])");

rows!(IdempotencyKeys of IdempotencyKeyRow in "idempotency_keys" { position: i64, actor: Uuid, key: String }
    "SELECT * FROM unnest($1::bigint[], $2::uuid[], $3::text[])");

pub(super) async fn insert(rows: &dyn Rows, connection: &mut Connection) -> Result<()> {
    if !rows.is_empty() {
        let statement = format!("INSERT INTO {} ({}) {}", rows.table(), rows.columns(), rows.select());
        rows.bind(sqlx::query(AssertSqlSafe(statement))).execute(connection).await?;
    }
    Ok(())
}

/// The first position in the window. A row before position 1 would be served like any other.
fn lower_end(window: Window) -> i64 {
    if window.after == 0 { i64::MIN } else { signed(window.after + 1) }
}

pub(super) async fn delete(rows: &dyn Rows, connection: &mut Connection, window: Window) -> Result<()> {
    let statement = format!("DELETE FROM {} WHERE position >= $1 AND position <= $2", rows.table());
    sqlx::query(AssertSqlSafe(statement))
        .bind(lower_end(window))
        .bind(signed(window.through))
        .execute(connection)
        .await?;
    Ok(())
}

/// The first position in the window at which the table has other rows than these.
pub(super) async fn first_difference(
    rows: &dyn Rows,
    connection: &mut Connection,
    window: Window,
) -> Result<Option<Position>> {
    let table = rows.table();
    let columns = rows.columns();
    let select = rows.select();
    let after = columns.split(',').count() + 1;
    let query = format!(
        "WITH derived ({columns}) AS ({select}),
              stored AS (SELECT {columns} FROM {table} WHERE position >= ${after} AND position <= ${})
         SELECT min(position) FROM ((TABLE derived EXCEPT TABLE stored) UNION ALL (TABLE stored EXCEPT TABLE derived)) differing",
        after + 1
    );
    let query = rows.bind(sqlx::query(AssertSqlSafe(query))).bind(lower_end(window)).bind(signed(window.through));
    Ok(query.fetch_one(connection).await?.try_get::<Option<i64>, _>(0)?.map(|position| position.max(0) as u64))
}
