-- Outside the chain, so that it can be erased: who a person is at the identity provider. The log holds its hash,
-- with this salt.
CREATE TABLE identities (
    person  uuid PRIMARY KEY,
    issuer  text NOT NULL,
    subject text NOT NULL,
    salt    uuid NOT NULL,
    UNIQUE (issuer, subject)
);

-- Console sessions, by the hash of their cookie. Each lasts only as long as the token or the identity that began it.
CREATE TABLE sessions (
    cookie           bytea       PRIMARY KEY,
    person           uuid        NOT NULL,
    credential       bytea       NOT NULL,
    -- When the identity provider last checked who this is. Null for a session that a token began.
    authenticated_at timestamptz,
    began_at         timestamptz NOT NULL,
    expires_at       timestamptz NOT NULL
);
CREATE INDEX sessions_by_person ON sessions (person);

-- Webhooks and email addresses. They are outside the chain, since they hold secrets and personal data.
CREATE TABLE receivers (
    id           uuid        PRIMARY KEY,
    person       uuid        NOT NULL,
    channel      text        NOT NULL,
    address      text        NOT NULL,
    events       text[]      NOT NULL,
    secret       bytea       NOT NULL,
    created_at   timestamptz NOT NULL,
    -- All that the log has for it up to here has been delivered.
    position     bigint      NOT NULL,
    delivered_at timestamptz,
    -- Since the last delivery.
    failures     integer     NOT NULL DEFAULT 0,
    failure      text,
    failed_at    timestamptz
);

-- So that a receiver that is far behind reads none of the intraday levels between.
CREATE INDEX live_closes ON levels (position) WHERE series = 'close' AND place = 0;
CREATE INDEX trail_of_deliveries ON trail (detail, position) WHERE kind = 'messages_delivered';
