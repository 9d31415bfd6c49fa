//! Known devices: those on which the account's owner has finished a sign-in.

use serde::{Deserialize, Serialize};

use crate::{
    DeviceId, Digest, Seconds, Time,
    account::lockout::{Counter, CounterKind, counter_in},
    event::{DeviceRemembered, Event, Fact, Outcome, Secrets},
};

const MAX_DEVICES: usize = 20;
/// A device that has not signed in for this long is forgotten.
const LIFETIME: Seconds = 180 * 86_400;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Device {
    pub id: DeviceId,
    pub created_at: Time,
    pub last_used_at: Time,
    pub user_agent: Option<String>,
    pub country: Option<String>,
    passwords: Counter,
    mailed_codes: Counter,
    token: Option<Digest>,
}

impl Device {
    /// A device has its own counter for each kind of secret that a stranger can get wrong. Second
    /// factors come after a right first credential, and share the account's.
    pub fn counter(&self, kind: CounterKind) -> Option<Counter> {
        match kind {
            CounterKind::Password => Some(self.passwords),
            CounterKind::MailedCode => Some(self.mailed_codes),
            CounterKind::SecondFactor => None,
        }
    }
}

/// The one that was used last comes last.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Devices(Vec<Device>);

impl Devices {
    pub fn live(&self, now: Time) -> impl DoubleEndedIterator<Item = &Device> {
        self.0.iter().filter(move |device| now < device.last_used_at + LIFETIME)
    }

    pub fn with_token(&self, token: Digest, now: Time) -> Option<DeviceId> {
        self.live(now).find(|device| device.token == Some(token)).map(|device| device.id)
    }

    pub fn get(&self, id: DeviceId) -> Option<&Device> {
        self.0.iter().find(|device| device.id == id)
    }

    pub(crate) fn apply(&mut self, Fact { event, personal, secrets }: &Fact, time: Time) {
        if let Some((reading, counter)) = counter_in(event)
            && let Some(device) =
                self.0.iter_mut().find(|device| Some(device.id) == reading.device_id)
        {
            match reading.kind {
                CounterKind::Password => device.passwords = counter,
                CounterKind::MailedCode => device.mailed_codes = counter,
                CounterKind::SecondFactor => {}
            }
        }
        match event {
            Event::DeviceRemembered(data) => {
                self.0.push(Device {
                    id: data.device_id,
                    created_at: time,
                    last_used_at: time,
                    user_agent: personal
                        .user_agent
                        .as_ref()
                        .map(|it| it.chars().take(160).collect()),
                    country: personal.country.clone(),
                    passwords: Counter::default(),
                    mailed_codes: Counter::default(),
                    token: secrets.token,
                });
                self.0.drain(..self.0.len().saturating_sub(MAX_DEVICES));
            }
            Event::LoginAttempted(data) if data.outcome == Outcome::Accepted => {
                if let Some(index) =
                    self.0.iter().position(|device| Some(device.id) == data.device_id)
                {
                    self.0[index].last_used_at = time;
                    self.0[index..].rotate_left(1);
                }
            }
            Event::DeviceRevoked(data) => self.0.retain(|device| device.id != data.device_id),
            Event::UserUnlocked(_) => {
                for device in &mut self.0 {
                    device.passwords = Counter::default();
                    device.mailed_codes = Counter::default();
                }
            }
            _ => {}
        }
    }
}

pub fn remember(device_id: DeviceId, token: Digest) -> Fact {
    Fact::from(DeviceRemembered { device_id })
        .with_secrets(Secrets { token: Some(token), ..Secrets::default() })
}
