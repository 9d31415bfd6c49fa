//! What an attempt must hold before it is reserved, so that no reservation runs out while it waits.

use gatebook_credentials::password::HashSlot;
use gatebook_domain::event::Method;

use crate::{
    Failure,
    sign_in::screening::{AddressThrottle, Screening, throttle::GuessPermit},
};

#[derive(Default)]
pub(super) struct HeldSlots<'a> {
    /// Needed if a failure could get the client's address blocked.
    pub(super) guess: Option<GuessPermit<'a>>,
    /// Needed for a password.
    pub(super) hash_slot: Option<HashSlot<'a>>,
}

impl<'a> HeldSlots<'a> {
    /// Takes the slots that are free. True if the attempt then has all that it needs.
    pub(super) fn try_take(&mut self, screening: &Screening<'a>, method: Method) -> bool {
        let call = screening.call;
        if let Some(throttle) = self.throttle_to_pass(screening) {
            self.guess = throttle.try_permit(call.settings().ip_blocking.threshold, call.now());
            if self.guess.is_none() {
                return false;
            }
        }
        if method == Method::Password && self.hash_slot.is_none() {
            self.hash_slot = call.commands.hashing().free_slot();
            return self.hash_slot.is_some();
        }
        true
    }

    /// Waits for the slot that `try_take` could not get.
    pub(super) async fn wait(&mut self, screening: &Screening<'a>) -> Result<(), Failure> {
        let call = screening.call;
        match self.throttle_to_pass(screening) {
            Some(throttle) => {
                self.guess =
                    Some(throttle.permit(call.settings().ip_blocking.threshold, call.now()).await)
            }
            None => self.hash_slot = Some(call.commands.hashing().slot().await?),
        }
        Ok(())
    }

    fn throttle_to_pass(&self, screening: &Screening<'a>) -> Option<&'a AddressThrottle> {
        let can_cause_block = screening.call.settings().ip_blocking.enabled
            && screening.request.is_first
            && screening.device.is_none();
        screening.call.throttle.as_deref().filter(|_| can_cause_block && self.guess.is_none())
    }
}
