//! What an auditor is given: explanations of levels, and packs that verify with no database.

pub mod explanation;
pub mod pack;
pub mod table;

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

/// Names by id. They are kept outside the chain, and stay resolvable after a person has left.
#[derive(Clone, Debug, Default)]
pub struct Names(pub BTreeMap<Uuid, String>);

/// A person or a system.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Actor {
    pub id: Uuid,
    pub name: String,
}

impl Names {
    pub fn actor(&self, id: Uuid) -> Actor {
        let unnamed = || if id == record::SYSTEM { "indexledger".to_owned() } else { id.to_string() };
        Actor { id, name: self.0.get(&id).cloned().unwrap_or_else(unnamed) }
    }
}
