//! The one gate that every credential of an account goes through, in three stages:
//!
//! 1. [`reserve`] screens the attempt and commits a reservation, before the secret is looked at.
//! 2. [`Reserved::verify`] checks the secret, holding no lock and no database connection.
//! 3. [`Verified::settle`] trades the reservation for the attempt's events.
//!
//! Run all three detached from the request, so that hanging up hides no guess.
//! `gatebook_domain::sign_in::attempt` has the rules; this module has the waiting.

mod action;
mod queue;
mod reserve;
mod settle;
mod slots;
mod verify;

use gatebook_domain::{
    event::Method,
    sign_in::attempt::{Attempt, Finding},
};
use gatebook_store::{Change, StoreError};

pub(crate) use self::{
    action::{GatedAction, Target},
    reserve::{abandon, abandon_overdue, reserve},
    settle::AcceptedCredential,
    verify::Credential,
};
use self::{
    queue::{AccountQueues, CachedAccount, Place},
    slots::HeldSlots,
};
use super::screening::Screening;
use crate::Call;

/// The attempts that wait on this node.
#[derive(Default)]
pub(crate) struct Gate {
    queues: AccountQueues,
}

/// An attempt whose reservation is committed.
pub(crate) struct Reserved<'s, 'a> {
    screening: &'s mut Screening<'a>,
    action: GatedAction<'a>,
    attempt: Attempt,
    place: Place,
    /// The account as the reservation left it.
    cached: CachedAccount,
    slots: HeldSlots<'a>,
}

/// An attempt whose secret has been looked at.
pub(crate) struct Verified<'s, 'a> {
    reserved: Reserved<'s, 'a>,
    finding: Finding,
}

/// Attempts at one account commit one after another, so one that has others behind it does not wait
/// to share its commit.
async fn commit(
    call: &Call,
    change: Change<'_>,
    attempt: &Attempt,
    place: &Place,
) -> Result<(), StoreError> {
    if attempt.method == Method::Password && call.commands.is_busy() && place.is_alone() {
        change.commit_with_others().await
    } else {
        change.commit().await
    }
}
