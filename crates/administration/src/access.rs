//! People and systems, their tokens, and what they are entitled to.

use std::collections::{BTreeMap, HashMap};

use audit::Names;
use chrono::{NaiveDate, TimeDelta};
use engine::{Definition, Stamp, Time};
use record::{
    Entitlement, EntitlementRevoked, Event, Hash, PersonAdded, PersonDeactivated, Role, TokenIssued, TokenRevoked,
};
use uuid::Uuid;

use crate::{
    Administration, Error, Result, State,
    error::{check_days, invalid, required_text},
};

pub const USUAL_TOKEN_DAYS: u32 = 90;
const MOST_TOKEN_DAYS: u32 = 3660;

#[derive(Clone, Default)]
pub struct Access {
    pub tokens: HashMap<Hash, Token>,
    pub entitlements: BTreeMap<Uuid, Entitlement>,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub id: Uuid,
    pub person: Uuid,
    pub issued_at: Time,
    pub expires_at: Time,
    pub is_revoked: bool,
}

/// The secret is shown once. Only its hash is kept.
pub struct NewToken {
    pub id: Uuid,
    pub secret: String,
    pub expires_at: Time,
}

/// Who is making a request.
#[derive(Clone, Copy, Debug)]
pub struct Principal {
    pub person: Uuid,
    pub role: Role,
    pub token: Hash,
}

/// An entitlement as it is asked for.
#[derive(Clone, Debug, Default)]
pub struct Grant {
    pub index: Option<String>,
    pub family: Option<String>,
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
}

impl Access {
    pub(crate) fn apply(&mut self, stamp: Stamp, event: &Event) {
        match event {
            Event::TokenIssued(issued) => {
                let TokenIssued { id, person, hash, expires_at } = **issued;
                self.tokens
                    .insert(hash, Token { id, person, issued_at: stamp.recorded_at, expires_at, is_revoked: false });
            }
            Event::TokenRevoked(revoked) => {
                self.tokens.values_mut().for_each(|token| token.is_revoked |= token.id == revoked.id)
            }
            Event::Entitlement(grant) => self.entitlements.extend([(grant.id, (**grant).clone())]),
            Event::EntitlementRevoked(revoked) => self.entitlements.retain(|id, _| *id != revoked.id),
            _ => {}
        }
    }
}

impl State {
    /// The holder of a token, if the token and its holder are both in force.
    pub fn authenticate(&self, token: Hash, now: Time) -> Option<Principal> {
        let found = self.access.tokens.get(&token).filter(|found| !found.is_revoked && now < found.expires_at)?;
        let person = self.book.people.get(&found.person).filter(|person| person.is_active)?;
        Some(Principal { person: found.person, role: person.role, token })
    }

    pub fn may_see(&self, principal: Principal, index: &Definition, now: Time) -> bool {
        let today = now.date_naive();
        matches!(principal.role, Role::Committee | Role::Oversight | Role::Auditor)
            || self.access.entitlements.values().any(|grant| {
                grant.person == principal.person
                    && (grant.index == Some(index.id) || grant.family.as_ref() == Some(&index.family))
                    && (grant.from.unwrap_or(today)..=grant.to.unwrap_or(today)).contains(&today)
            })
    }

    pub fn visible_to(&self, principal: Principal, now: Time) -> impl Iterator<Item = &Definition> {
        self.view().definitions().filter(move |index| self.may_see(principal, index, now))
    }

    pub fn active_role(&self, person: Uuid) -> Result<Role> {
        match self.book.people.get(&person) {
            Some(found) if found.is_active => Ok(found.role),
            Some(_) => Err(Error::Conflict(format!("person {person} has been deactivated"))),
            None => Err(Error::NotFound(format!("unknown person {person}"))),
        }
    }
}

impl Administration {
    pub async fn names(&self) -> Result<Names> {
        let rows: Vec<(Uuid, String)> =
            sqlx::query_as("SELECT person, name FROM names").fetch_all(&self.0.primary).await?;
        Ok(Names(rows.into_iter().collect()))
    }

    /// Finds a person by id, or by name in any letter case.
    pub async fn find_person(&self, name: &str) -> Result<Uuid> {
        let matches = |(id, known): &(Uuid, String)| {
            known.to_lowercase() == name.trim().to_lowercase() || name.parse() == Ok(*id)
        };
        let found = self.names().await?.0.into_iter().find(matches);
        found.map(|(id, _)| id).ok_or_else(|| Error::NotFound(format!("unknown person {name:?}")))
    }

    /// Each person has one role, so that nobody can both administer access and decide.
    pub async fn add_person(&self, actor: Uuid, name: &str, role: Role) -> Result<Uuid> {
        let (name, person) = (required_text("name", name, 100)?, Uuid::new_v4());
        let mut write = self.write().await?;
        let insert = sqlx::query("INSERT INTO names (person, name) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(person)
            .bind(&name);
        if insert.execute(write.connection().await?).await?.rows_affected() == 0 {
            return Err(Error::Conflict(format!("there is already a person named {name:?}")));
        }
        write.append(actor, vec![PersonAdded { person, role }.into()]).await?;
        write.commit().await.map(|_| person)
    }

    /// The person with this name, who is added if there is none.
    pub async fn find_or_add_person(&self, actor: Uuid, name: &str, role: Role) -> Result<Uuid> {
        if let Ok(person) = self.find_person(name).await {
            return Ok(person);
        }
        match self.add_person(actor, name, role).await {
            Err(Error::Conflict(_)) => self.find_person(name).await,
            added => added,
        }
    }

    /// Ends all access. The name stays resolvable in the audit trail.
    pub async fn deactivate_person(&self, actor: Uuid, person: Uuid) -> Result<()> {
        if actor == person {
            return Err(Error::Conflict("you cannot deactivate yourself".to_owned()));
        }
        self.record(actor, |state| state.active_role(person).map(|_| PersonDeactivated { person }.into()))
            .await
            .map(drop)
    }

    pub async fn issue_token(&self, actor: Uuid, person: Uuid, days: u32) -> Result<NewToken> {
        if !(1..=MOST_TOKEN_DAYS).contains(&days) {
            return Err(invalid(format!("a token lasts 1 to {MOST_TOKEN_DAYS} days")));
        }
        let (id, secret) = (Uuid::new_v4(), format!("il_{}", hex::encode(crate::secret::random_bytes()?)));
        let expires_at = self.now() + TimeDelta::days(days.into());
        let issued = TokenIssued { id, person, hash: Hash::of(&secret), expires_at };
        self.record(actor, |state| state.active_role(person).map(|_| issued.into())).await?;
        Ok(NewToken { id, secret, expires_at })
    }

    pub async fn revoke_token(&self, actor: Uuid, id: Uuid) -> Result<()> {
        let revoke = |state: &State| match state.access.tokens.values().find(|token| token.id == id) {
            Some(token) if token.is_revoked => Err(Error::Conflict(format!("token {id} is revoked already"))),
            Some(_) => Ok(TokenRevoked { id }.into()),
            None => Err(Error::NotFound(format!("unknown token {id}"))),
        };
        self.record(actor, revoke).await.map(drop)
    }

    pub async fn grant(&self, actor: Uuid, person: Uuid, Grant { index, family, from, to }: Grant) -> Result<Uuid> {
        check_days(from, to)?;
        let id = Uuid::new_v4();
        let grant = |state: &State| {
            if state.active_role(person)? != Role::Licensee {
                return Err(invalid("only a licensee is given entitlements"));
            }
            let named = state.indices(index.as_deref(), family.as_deref())?;
            let index = index.and(named.first().copied());
            let family = family.map(|name| state.family(&name)).transpose()?;
            let new = Entitlement { id, person, index, family, from, to };
            match state.access.entitlements.values().find(|old| **old == Entitlement { id: old.id, ..new.clone() }) {
                Some(old) => Err(Error::Conflict(format!("entitlement {} grants that already", old.id))),
                None => Ok(new.into()),
            }
        };
        self.record(actor, grant).await.map(|_| id)
    }

    pub async fn revoke_entitlement(&self, actor: Uuid, id: Uuid) -> Result<()> {
        let revoke = |state: &State| match state.access.entitlements.get(&id) {
            Some(_) => Ok(EntitlementRevoked { id }.into()),
            None => Err(Error::NotFound(format!("unknown entitlement {id}"))),
        };
        self.record(actor, revoke).await.map(drop)
    }
}
