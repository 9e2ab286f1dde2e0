//! Payloads of the events about who is who: identities, invitations, organisations and strict mode.

use engine::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Hash;

/// Who someone is at an OpenID provider. It is kept outside the chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    pub issuer: String,
    pub subject: String,
}

impl Identity {
    pub fn hash(&self, salt: Uuid) -> Hash {
        Hash::of(format!("{salt}\n{}\n{}", self.issuer, self.subject))
    }
}

/// It takes the place of any earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct IdentityBound {
    pub person: Uuid,
    /// The SHA-256 of a salt, the issuer and the subject, with a line feed between them. All three are outside the chain.
    pub identity: Hash,
}

/// Oversight vouches that this identity is this person's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PersonConfirmed {
    pub person: Uuid,
    pub identity: Hash,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct StrictModeChanged {
    pub step: StrictStep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StrictStep {
    Enter,
    AskToLeave,
    /// By someone other than who asked.
    Leave,
}

/// Lets its holder take up a person's access, once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InvitationIssued {
    pub person: Uuid,
    /// Of its code.
    pub hash: Hash,
    pub expires_at: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InvitationAccepted {
    pub person: Uuid,
}

/// A licensee's firm, which can hold entitlements for all its people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct OrganisationAdded {
    pub id: Uuid,
    pub name: String,
}

/// A licensee belongs to one organisation at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct MembershipChanged {
    pub person: Uuid,
    pub organisation: Option<Uuid>,
}
