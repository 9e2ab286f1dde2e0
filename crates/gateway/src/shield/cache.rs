//! Keeps public answers for a few seconds, and rations the work of making new ones.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Mutex,
    time::Duration,
};

use administration::Administration;
use axum::{
    body::{Bytes, to_bytes},
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use chrono::TimeDelta;
use engine::{IndexId, Time};
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep, timeout},
};

use crate::problem::{Problem, Result};

const LIFETIME: TimeDelta = TimeDelta::seconds(5);
const CACHE_CONTROL: HeaderValue = HeaderValue::from_static("public, max-age=5");
const MOST_BYTES: usize = 64 << 20;
/// What an entry takes beside its address and its body.
const ENTRY_BYTES: usize = 1 << 10;
/// Each answer that is made is paid for with this many times its time in rest, so visitors get a quarter of one core.
const REST_FOR_WORK: u32 = 3;
/// So much rest may be owed before anyone has to wait for it.
const CREDIT: Duration = Duration::from_secs(1);
const MOST_WAITING: usize = 64;
const PATIENCE: Duration = Duration::from_secs(10);

type Publicity = BTreeMap<IndexId, u16>;

pub struct Cache {
    kept: Mutex<Kept>,
    /// Held while an answer is made. It says until when the work so far has to be paid for.
    turn: tokio::sync::Mutex<Instant>,
    queue: Semaphore,
}

#[derive(Default)]
struct Kept {
    answers: HashMap<String, Answer>,
    bytes: usize,
    /// What was public when they were made.
    publicity: Publicity,
}

#[derive(Clone)]
struct Answer {
    made_at: Time,
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
}

impl Default for Cache {
    fn default() -> Self {
        Self { kept: Mutex::default(), turn: Instant::now().into(), queue: Semaphore::new(MOST_WAITING) }
    }
}

impl Cache {
    /// `make` is awaited only if there is no current answer for the address.
    pub async fn answer(
        &self,
        administration: &Administration,
        address: String,
        make: impl Future<Output = Response>,
    ) -> Result<Response> {
        let publicity = || administration.snapshot().state.book.public.clone();
        let find = || {
            let state = administration.snapshot().state;
            self.kept.lock().ok()?.find(&address, &state.book.public, administration.now())
        };
        if let Some(answer) = find() {
            return Ok(answer.into_response());
        }
        let busy = || Problem::unavailable("there are too many visitors just now");
        let _place = self.queue.try_acquire().map_err(|_| busy())?;
        let mut paid_at = timeout(PATIENCE, self.turn.lock()).await.map_err(|_| busy())?;
        if let Some(answer) = find() {
            return Ok(answer.into_response());
        }
        sleep(paid_at.saturating_duration_since(Instant::now() + CREDIT)).await;
        let made_at = administration.now();
        let public_before = publicity();
        let work = Work { began: Instant::now(), paid_at: &mut paid_at };
        let answer = Answer::of(make.await, made_at).await?;
        drop(work);
        if let Ok(mut kept) = self.kept.lock()
            && !answer.status.is_server_error()
        {
            kept.keep(address.clone(), answer.clone(), &public_before);
        }
        Ok(answer.into_response())
    }
}

/// Is paid for even if the visitor hangs up.
struct Work<'a> {
    began: Instant,
    paid_at: &'a mut Instant,
}

impl Drop for Work<'_> {
    fn drop(&mut self) {
        *self.paid_at = self.began.max(*self.paid_at) + self.began.elapsed() * (1 + REST_FOR_WORK);
    }
}

impl Kept {
    /// A decision about what is public takes effect at once.
    fn find(&mut self, address: &str, publicity: &Publicity, now: Time) -> Option<Answer> {
        if self.publicity != *publicity {
            *self = Self { publicity: publicity.clone(), ..Self::default() };
        }
        self.answers.get(address).filter(|answer| answer.is_current(now)).cloned()
    }

    fn keep(&mut self, address: String, answer: Answer, publicity: &Publicity) {
        let size = |address: &String, answer: &Answer| ENTRY_BYTES + address.len() + answer.body.len();
        if self.bytes + size(&address, &answer) > MOST_BYTES {
            self.answers.retain(|_, older| older.is_current(answer.made_at));
            self.bytes = self.answers.iter().map(|(address, answer)| size(address, answer)).sum();
        }
        if self.publicity == *publicity && self.bytes + size(&address, &answer) <= MOST_BYTES {
            self.bytes += size(&address, &answer);
            self.answers.insert(address, answer);
        }
    }
}

impl Answer {
    async fn of(response: Response, made_at: Time) -> Result<Self> {
        let (parts, body) = response.into_parts();
        let body = to_bytes(body, MOST_BYTES).await.map_err(|_| Problem::unavailable("the answer was cut short"))?;
        let mut headers = parts.headers;
        if parts.status.is_success() {
            headers.insert(header::CACHE_CONTROL, CACHE_CONTROL);
        }
        Ok(Self { made_at, status: parts.status, headers, body })
    }

    fn is_current(&self, now: Time) -> bool {
        (self.made_at..self.made_at + LIFETIME).contains(&now)
    }
}

impl IntoResponse for Answer {
    fn into_response(self) -> Response {
        (self.status, self.headers, self.body).into_response()
    }
}
