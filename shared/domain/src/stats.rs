//! What an event adds to the statistics.

use crate::event::{CaptchaCause, CaptchaPass, Event, Outcome, RefusalCause};

/// Something that is counted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    Attempt(Outcome),
    CaptchaShown,
    CaptchaSolved,
    CaptchaFailed,
    BotBlocked,
    Lockout,
    AddressBlocked,
    SignIn,
    Registration,
    /// A captcha demand or a block, which a later sign-in can show to have been needless.
    ChallengeOrBlock,
    /// A sign-in after a captcha demand or a block. The projector adds it, as no single event shows it.
    FalsePositive,
}

/// A set of figures, as the read model stores it. A change here needs a rebuild.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Figures(pub i32);

impl Figure {
    pub fn bit(self) -> i32 {
        1 << match self {
            Self::CaptchaShown => 0,
            Self::CaptchaSolved => 1,
            Self::CaptchaFailed => 2,
            Self::BotBlocked => 3,
            Self::Lockout => 4,
            Self::AddressBlocked => 5,
            Self::SignIn => 6,
            Self::Registration => 7,
            Self::ChallengeOrBlock => 8,
            Self::FalsePositive => 9,
            Self::Attempt(outcome) => 16 + outcome as i32,
        }
    }
}

impl Figures {
    /// The figures, and how many times each counts.
    pub fn of(event: &Event) -> (Self, u32) {
        let solved = |pass| (pass == Some(CaptchaPass::Solved)).then_some(Figure::CaptchaSolved);
        let (figures, cause, count) = match event {
            Event::LoginAttempted(data) => {
                let cause =
                    RefusalCause::ALL.iter().copied().find(|it| it.outcome() == Some(data.outcome));
                ([Some(Figure::Attempt(data.outcome)), solved(data.captcha)], cause, 1)
            }
            Event::RefusalsCounted(data) => {
                let attempt =
                    data.cause.outcome().filter(|_| data.are_attempts).map(Figure::Attempt);
                let failed =
                    (data.cause == RefusalCause::CaptchaFailed).then_some(Figure::CaptchaFailed);
                ([attempt, failed], Some(data.cause), data.count)
            }
            Event::FlowRefused(data) => ([None; 2], Some(data.cause), 1),
            Event::RequestRefused(data) => ([None; 2], Some(data.cause), 1),
            Event::CaptchaFailed(data) if data.cause == CaptchaCause::BadToken => {
                ([Some(Figure::CaptchaFailed), None], None, 1)
            }
            Event::UserRegistered(data) => {
                ([Some(Figure::Registration), solved(data.captcha)], None, 1)
            }
            Event::SessionStarted(_) => ([Some(Figure::SignIn), None], None, 1),
            Event::LockoutTriggered(_) => ([Some(Figure::Lockout), None], None, 1),
            Event::IpBlocked(data) if data.automatic => {
                ([Some(Figure::AddressBlocked), None], None, 1)
            }
            _ => ([None; 2], None, 1),
        };
        let refusal: &[Figure] = match cause {
            Some(RefusalCause::CaptchaRequired) => {
                &[Figure::CaptchaShown, Figure::ChallengeOrBlock]
            }
            Some(
                RefusalCause::CaptchaFailed
                | RefusalCause::IpBlocked
                | RefusalCause::RateLimited
                | RefusalCause::RiskBlocked,
            ) => &[Figure::BotBlocked, Figure::ChallengeOrBlock],
            _ => &[],
        };
        (
            Self(
                figures.iter().flatten().chain(refusal).fold(0, |bits, figure| bits | figure.bit()),
            ),
            count,
        )
    }

    pub fn has(self, figure: Figure) -> bool {
        self.0 & figure.bit() != 0
    }
}
