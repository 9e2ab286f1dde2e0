//! People and systems, their tokens, and what they are entitled to.

use std::collections::BTreeMap;

use audit::Names;
use chrono::{NaiveDate, TimeDelta};
use engine::Time;
use ledger::Connection;
use record::{
    Entitlement, EntitlementRevoked, Event, Hash, PersonAdded, PersonDeactivated, PersonNamed, Role, SYSTEM,
    SaltedName, TokenIssued, TokenRevoked,
};
use uuid::Uuid;

use crate::{
    Error, Result,
    error::{check_days, invalid, required_text},
    store::{State, Store, Write},
};

pub const USUAL_TOKEN_DAYS: u32 = 90;
const MOST_TOKEN_DAYS: u32 = 3660;

/// The secret is shown once. Only its hash is kept.
pub struct NewToken {
    pub id: Uuid,
    pub secret: String,
    pub expires_at: Time,
}

/// An entitlement as it is asked for.
#[derive(Clone, Debug, Default)]
pub struct Grant {
    pub index: Option<String>,
    pub family: Option<String>,
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    /// Whether the holder may have the inputs too, and so export audit packs.
    pub with_inputs: bool,
}

pub async fn names(store: &Store) -> Result<Names> {
    Ok(Names::from(&salted_names(&mut store.connection().await?).await?))
}

pub async fn salted_names(connection: &mut Connection) -> Result<BTreeMap<Uuid, SaltedName>> {
    #[derive(sqlx::FromRow)]
    struct Row {
        person: Uuid,
        name: String,
        salt: Uuid,
    }
    let rows: Vec<Row> = sqlx::query_as("SELECT person, name, salt FROM names").fetch_all(connection).await?;
    Ok(rows.into_iter().map(|Row { person, name, salt }| (person, SaltedName { name, salt })).collect())
}

/// Puts the hashes of the names on record that format 1 left outside it.
pub async fn bind_names(store: &Store) -> Result<()> {
    let unbound = |state: &State, names: BTreeMap<Uuid, SaltedName>| {
        let is_unbound = |person: &Uuid| state.book.people.get(person).is_some_and(|known| known.name.is_none());
        let names = names.into_iter().filter(|(person, _)| is_unbound(person));
        Vec::from_iter(names.map(|(person, name)| Event::from(PersonNamed { person, name: name.hash() })))
    };
    let state = store.refresh().await?.state;
    if state.book.people.values().all(|person| person.name.is_some())
        || unbound(&state, salted_names(&mut store.connection().await?).await?).is_empty()
    {
        return Ok(());
    }
    let mut write = store.write().await?;
    let names = salted_names(write.log.beside().await?).await?;
    write.append(SYSTEM, unbound(&write.state, names)).await?;
    write.commit().await.map(drop)
}

/// Keeps a name outside the chain, and returns the event that binds the person to it.
async fn keep_name(write: &mut Write<'_>, person: Uuid, name: &str) -> Result<Event> {
    let name = SaltedName { name: required_text("name", name, 100)?, salt: Uuid::new_v4() };
    sqlx::query("DELETE FROM names WHERE person = $1").bind(person).execute(write.log.transaction().await?).await?;
    let insert = sqlx::query("INSERT INTO names (person, name, salt) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    if insert
        .bind(person)
        .bind(&name.name)
        .bind(name.salt)
        .execute(write.log.transaction().await?)
        .await?
        .rows_affected()
        == 0
    {
        return Err(Error::Conflict(format!("there is already a person named {:?}", name.name)));
    }
    Ok(PersonNamed { person, name: name.hash() }.into())
}

/// Finds a person by id, or by name in any letter case.
pub async fn find_person(store: &Store, name: &str) -> Result<Uuid> {
    let matches =
        |(id, known): &(Uuid, String)| known.to_lowercase() == name.trim().to_lowercase() || name.parse() == Ok(*id);
    let found = names(store).await?.0.into_iter().find(matches);
    found.map(|(id, _)| id).ok_or_else(|| Error::NotFound(format!("unknown person {name:?}")))
}

/// Each person has one role, so that nobody can both administer access and decide.
pub async fn add_person(store: &Store, actor: Uuid, name: &str, role: Role) -> Result<Uuid> {
    let person = Uuid::new_v4();
    let mut write = store.write().await?;
    let named = keep_name(&mut write, person, name).await?;
    write.append(actor, vec![PersonAdded { person, role }.into(), named]).await?;
    write.commit().await.map(|_| person)
}

/// The old name is gone, and the log shows that there was one.
pub async fn rename_person(store: &Store, actor: Uuid, person: Uuid, name: &str) -> Result<()> {
    bind_names(store).await?;
    let mut write = store.write().await?;
    if !write.state.book.people.contains_key(&person) {
        return Err(Error::NotFound(format!("unknown person {person}")));
    }
    let named = keep_name(&mut write, person, name).await?;
    write.append(actor, vec![named]).await?;
    write.commit().await.map(drop)
}

/// The person with this name, who is added if there is none.
pub async fn find_or_add_person(store: &Store, actor: Uuid, name: &str, role: Role) -> Result<Uuid> {
    if let Ok(person) = find_person(store, name).await {
        return Ok(person);
    }
    match add_person(store, actor, name, role).await {
        Err(Error::Conflict(_)) => find_person(store, name).await,
        added => added,
    }
}

/// Ends all access. The name stays resolvable in the audit trail.
pub async fn deactivate_person(store: &Store, actor: Uuid, person: Uuid) -> Result<()> {
    if actor == person {
        return Err(Error::Conflict("you cannot deactivate yourself".to_owned()));
    }
    store.record(actor, |state| state.active_role(person).map(|_| PersonDeactivated { person }.into())).await.map(drop)
}

pub async fn issue_token(store: &Store, actor: Uuid, person: Uuid, days: u32) -> Result<NewToken> {
    issue_token_as(store, actor, Uuid::new_v4(), person, days).await
}

pub async fn issue_token_as(store: &Store, actor: Uuid, id: Uuid, person: Uuid, days: u32) -> Result<NewToken> {
    if !(1..=MOST_TOKEN_DAYS).contains(&days) {
        return Err(invalid(format!("a token lasts 1 to {MOST_TOKEN_DAYS} days")));
    }
    let secret = format!("il_{}", hex::encode(crate::secret::random_bytes()?));
    let expires_at = store.now() + TimeDelta::days(days.into());
    let issued = TokenIssued { id, person, hash: Hash::of(&secret), expires_at };
    let issue = |state: &State| {
        if state.access.tokens.values().any(|token| token.id == id) {
            return Err(Error::Conflict("that token has been issued already, and is not shown again".to_owned()));
        }
        state.active_role(person).map(|_| issued.into())
    };
    store.record(actor, issue).await?;
    Ok(NewToken { id, secret, expires_at })
}

pub async fn revoke_token(store: &Store, actor: Uuid, id: Uuid) -> Result<()> {
    let revoke = |state: &State| match state.access.tokens.values().find(|token| token.id == id) {
        Some(token) if token.is_revoked => Err(Error::Conflict(format!("token {id} is revoked already"))),
        Some(_) => Ok(TokenRevoked { id }.into()),
        None => Err(Error::NotFound(format!("unknown token {id}"))),
    };
    store.record(actor, revoke).await.map(drop)
}

pub async fn grant(store: &Store, actor: Uuid, person: Uuid, grant: Grant) -> Result<Uuid> {
    let Grant { index, family, from, to, with_inputs } = grant;
    check_days(from, to)?;
    let id = Uuid::new_v4();
    let grant = |state: &State| {
        if state.active_role(person)? != Role::Licensee {
            return Err(invalid("only a licensee is given entitlements"));
        }
        let named = state.indices(index.as_deref(), family.as_deref())?;
        let index = index.and(named.first().copied());
        let family = family.map(|name| state.family(&name)).transpose()?;
        let new = Entitlement { id, person, index, family, from, to, with_inputs };
        match state.access.entitlements.values().find(|old| **old == Entitlement { id: old.id, ..new.clone() }) {
            Some(old) => Err(Error::Conflict(format!("entitlement {} grants that already", old.id))),
            None => Ok(new.into()),
        }
    };
    store.record(actor, grant).await.map(|_| id)
}

pub async fn revoke_entitlement(store: &Store, actor: Uuid, id: Uuid) -> Result<()> {
    let revoke = |state: &State| match state.access.entitlements.get(&id) {
        Some(_) => Ok(EntitlementRevoked { id }.into()),
        None => Err(Error::NotFound(format!("unknown entitlement {id}"))),
    };
    store.record(actor, revoke).await.map(drop)
}
