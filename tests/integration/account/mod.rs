//! What users do to their own accounts and sessions.

mod claiming;
mod factors;
mod forward_auth;
mod mail;
mod mail_budgets;
mod passkeys;
mod recovery;
mod session_tokens;
mod sessions;
mod web;
