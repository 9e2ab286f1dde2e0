//! What one licensee, or one organisation, is entitled to.

use administration::Grant;
use gateway::extract::Date;
use serde::Deserialize;
use utoipa::ToSchema;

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
