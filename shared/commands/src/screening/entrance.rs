//! The checks that need only the client's address: blocks, then the rate limit.

use std::sync::Arc;

use gatebook_domain::{
    Identifier, Network, Refusal, Seconds, UserId,
    event::{Fact, FlowRefused, LoginAttempted, Method, Purpose, RefusalCause, RequestRefused},
    screening::risk::Risk,
    tenant::address_rules::AddressList,
};

use super::{RateBucket, RecordedRefusal, presence::Presence};
use crate::{Call, Failure};

/// For each user and minute. Few, since one address can have many accounts.
const SPARE_REVOCATIONS: u32 = 3;

/// What a request came for, as far as its refusal should say.
#[derive(Clone, Copy, Default)]
pub(crate) struct RequestSummary<'a> {
    pub(crate) purpose: Option<Purpose>,
    /// The kind of credential that it brought.
    pub(crate) method: Option<Method>,
    pub(crate) identifier: Option<&'a Identifier>,
}

impl RequestSummary<'_> {
    pub(crate) fn refused(self, cause: RefusalCause, risk: Option<Risk>) -> Fact {
        match (self.purpose, self.method.zip(cause.outcome())) {
            (Some(flow), Some((method, outcome))) => {
                LoginAttempted { risk, ..LoginAttempted::new(flow, method, outcome) }.into()
            }
            (Some(flow), None) => FlowRefused { flow, cause, risk }.into(),
            (None, _) => RequestRefused { cause }.into(),
        }
    }
}

impl Call {
    /// What the client counts as. None if a backend did not say, or if it is on the allow list.
    pub(crate) fn counted_address(&self) -> Option<Network> {
        self.origin.client.ip.filter(|_| !self.is_allowed()).map(Network::of_client)
    }

    pub(crate) fn is_allowed(&self) -> bool {
        let rules = &self.tenant.state().addresses;
        self.origin
            .client
            .ip
            .is_some_and(|ip| rules.covering(AddressList::Allowed, ip, self.now()).is_some())
    }

    /// For every end-user route.
    pub(crate) async fn require_not_barred(
        &self,
        summary: RequestSummary<'_>,
    ) -> Result<(), Failure> {
        let (rules, now) = (&self.tenant.state().addresses, self.now());
        let ip = self.origin.client.ip;
        match ip
            .and_then(|ip| rules.covering(AddressList::Blocks, ip, now))
            .filter(|_| !self.is_allowed())
        {
            Some(rule) => Err(self
                .turn_back(summary, RecordedRefusal::ip_blocked(now, rule.expires_at))
                .await),
            None => Ok(()),
        }
    }

    pub(crate) async fn limit_rate(&self, summary: RequestSummary<'_>) -> Result<(), Failure> {
        self.limit_lane(summary, RateBucket::Flows).await
    }

    /// A blocked stranger must not use up the allowance of the known devices at the same address.
    pub(super) fn refund_request(&self) {
        let limit = &self.settings().rate_limit;
        if let Some(from) =
            self.counted_address().filter(|_| limit.enabled && self.presence.is_some())
        {
            self.meters().give_request_back(
                self.log().tenant(),
                (from, RateBucket::Flows),
                limit.per_minute,
            );
        }
    }

    pub(crate) async fn limit_lane(
        &self,
        summary: RequestSummary<'_>,
        bucket: RateBucket,
    ) -> Result<(), Failure> {
        let taken = self.take_request(bucket, self.settings().rate_limit.per_minute);
        self.require_taken(summary, taken).await
    }

    pub(crate) async fn limit_revocations(&self, user: UserId) -> Result<(), Failure> {
        let taken = self
            .take_request(RateBucket::Accounts, self.settings().rate_limit.per_minute)
            .or_else(|_| self.take_request(RateBucket::Revocations(user), SPARE_REVOCATIONS));
        self.require_taken(RequestSummary::default(), taken).await
    }

    /// An error is the seconds to wait.
    fn take_request(&self, bucket: RateBucket, per_minute: u32) -> Result<(), Seconds> {
        let from = self.counted_address().filter(|_| self.settings().rate_limit.enabled);
        from.map_or(Ok(()), |from| {
            self.meters().take_request(self.log().tenant(), (from, bucket), per_minute, self.now())
        })
    }

    async fn require_taken(
        &self,
        summary: RequestSummary<'_>,
        taken: Result<(), Seconds>,
    ) -> Result<(), Failure> {
        let Err(retry_after) = taken else { return Ok(()) };
        let refused =
            RecordedRefusal::new(RefusalCause::RateLimited, Refusal::RateLimited { retry_after });
        Err(self.turn_back(summary, refused).await)
    }

    /// For a request from someone who is not signed in. One that `may_be_known` passes an automatic
    /// block for now: only its account can tell whether its device token is good.
    pub(crate) async fn enter(
        &mut self,
        summary: RequestSummary<'_>,
        may_be_known: bool,
    ) -> Result<(), Failure> {
        self.require_not_barred(summary).await?;
        let Some(from) = self.counted_address() else { return Ok(()) };
        let (settings, tenant, now) = (self.settings(), self.log().tenant(), self.now());
        let (is_barrier, version) =
            (settings.ip_blocking.enabled && !may_be_known, self.tenant.stream.version());
        if let Some(until) =
            self.meters().known_block(tenant, version, from, now).filter(|_| is_barrier)
        {
            return Err(self
                .turn_back(summary, RecordedRefusal::ip_blocked(now, Some(until)))
                .await);
        }
        self.limit_rate(summary).await?;
        if !settings.ip_blocking.enabled && !settings.risk_assessment.enabled {
            return Ok(());
        }

        let presence = Presence::join(self, from).await?;
        if let Some(until) = presence.record().blocked_until(now).filter(|_| is_barrier) {
            self.meters().remember_block(tenant, version, from, until);
            return Err(self
                .turn_back(summary, RecordedRefusal::ip_blocked(now, Some(until)))
                .await);
        }
        self.presence = Some(Arc::new(presence));
        Ok(())
    }

    async fn turn_back(&self, summary: RequestSummary<'_>, refused: RecordedRefusal) -> Failure {
        self.turn_away(None, summary.identifier, summary.refused(refused.cause, None), refused)
            .await
    }
}
