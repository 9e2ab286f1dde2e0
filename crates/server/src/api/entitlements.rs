//! What one licensee, or one organisation, is entitled to.

use administration::{Grant, State as Ledger};
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::extract::Date;

#[derive(Serialize, ToSchema)]
pub(crate) struct Entitlement {
    pub id: Uuid,
    pub index: Option<String>,
    pub family: Option<String>,
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    pub with_inputs: bool,
}

pub(crate) fn held_by(state: &Ledger, holder: Uuid) -> Vec<Entitlement> {
    let own = state.access.entitlements.values().filter(|grant| grant.person == holder);
    Vec::from_iter(own.map(|grant| Entitlement {
        id: grant.id,
        index: grant.index.map(|index| index.to_string()),
        family: grant.family.clone(),
        from: grant.from,
        to: grant.to,
        with_inputs: grant.with_inputs,
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct EntitlementRequest {
    /// Give either this or `family`.
    index: Option<String>,
    family: Option<String>,
    /// The first and last UTC day of access. While it lasts, it covers the whole history.
    from: Option<Date>,
    to: Option<Date>,
    /// Whether the licences of the inputs allow this person to have them, and so to export audit packs.
    #[serde(default)]
    with_inputs: bool,
}

impl From<EntitlementRequest> for Grant {
    fn from(EntitlementRequest { index, family, from, to, with_inputs }: EntitlementRequest) -> Self {
        Self { index, family, from: from.map(|from| from.0), to: to.map(|to| to.0), with_inputs }
    }
}
