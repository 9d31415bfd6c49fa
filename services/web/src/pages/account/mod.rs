//! The account page, and what its buttons do.

mod dialogs;
mod overview;

use gatebook_commands::{
    Failure, LiveSession,
    account::{devices, email, passkeys, password, second_factors, session_tokens, sessions},
};
use gatebook_domain::{
    DeviceId, PasskeyId, Refusal, Secret, SessionId, account::factors::FactorChange,
};

use self::dialogs::Dialog;
use super::{PageContext, sign_in};
use crate::{Answer, PageError, browser::Browser};

enum Next {
    /// With the key of what to say.
    Done(&'static str),
    Ask(Dialog),
    BackupCodes(Vec<Secret>),
}

pub(super) async fn show(browser: Browser) -> Answer {
    let mut context = PageContext::begin(browser).await?;
    match context.session().await? {
        Some((live, _)) => context.account(&live, None).await,
        None => Ok(context.browser.redirect(&context.link("login"))),
    }
}

pub(super) async fn submit(browser: Browser) -> Answer {
    let mut context = PageContext::begin(browser).await?;
    let Some((live, _)) = context.session().await? else { return context.sign_out(None).await };
    let action = context.browser.form.text("do").unwrap_or_default();
    if action == "sign_out" {
        return context.sign_out(Some(&live)).await;
    }
    match context.act(action, live.clone()).await {
        Ok(Next::Done(said)) => Ok(context
            .browser
            .redirect(&format!("/t/{}/account?done={said}", context.call.log().tenant()))),
        Ok(Next::Ask(dialog)) => context.ask(&dialog, &live, None),
        Ok(Next::BackupCodes(codes)) => Ok(context.show_backup_codes(&codes)),
        Err(Failure::Refused(Refusal::ReauthRequired)) => {
            Ok(context.browser.redirect(&context.link("reauth")))
        }
        Err(Failure::Refused(refusal)) => {
            let is_over = matches!(
                refusal,
                Refusal::EnrolmentExpired
                    | Refusal::InvalidCode { attempts_left: 0 }
                    | Refusal::Forbidden(_)
            );
            match (Dialog::answered_by(action).filter(|_| !is_over), PageError::from(refusal)) {
                (Some(dialog), error) => context.ask(&dialog, &live, Some(&error)),
                (None, error) => context.account(&live, Some(&error)).await,
            }
        }
        Err(failure) => Err(failure.into()),
    }
}

impl PageContext {
    async fn act(&self, action: &str, live: LiveSession) -> Result<Next, Failure> {
        let call = self.call.clone();
        let form = &self.browser.form;
        let typed = |name| form.secret(name).unwrap_or("".into());
        let done = match action {
            "continue" => "codes",
            "ask" => {
                // Before anything is typed, so that nobody types it twice.
                live.require_recent(&call, call.now())?;
                return Ok(Next::Ask(
                    Dialog::answered_by(form.text("id").unwrap_or_default())
                        .ok_or(Refusal::NotFound("form"))?,
                ));
            }
            "password" => {
                let changed = password::change(
                    call,
                    live,
                    &typed("secret"),
                    &typed("new_secret"),
                    self.device_token(),
                )
                .await?;
                self.keep_device_token(changed.device_token.as_ref());
                self.keep_token(changed.new_token.as_ref()).await?;
                if changed.is_breached { "breached" } else { "password" }
            }
            "email" | "verify_email" => {
                email::start_check(&call, &live, form.value("identifier")?).await?;
                return Ok(Next::Ask(Dialog::EmailCode));
            }
            "confirm_email" => {
                let after = email::confirm(call, live.clone(), &typed("code")).await?;
                if after.account.state().names != live.account.state().names {
                    self.keep_token(session_tokens::replace(&self.call, &after).await?.as_ref())
                        .await?;
                }
                "email"
            }
            "start_totp" => {
                return Ok(Next::Ask(Dialog::NewTotp(Some(
                    second_factors::start_totp_enrolment(&call, &live).await?.provisioning,
                ))));
            }
            "confirm_totp" => {
                let changed =
                    second_factors::change(call, live, FactorChange::ConfirmTotp, &typed("code"))
                        .await?;
                self.keep_token(changed.new_token.as_ref()).await?;
                return Ok(Next::BackupCodes(changed.backup_codes));
            }
            "new_codes" => {
                let changed = second_factors::change(
                    call,
                    live,
                    FactorChange::ReplaceBackupCodes,
                    &typed("code"),
                )
                .await?;
                return Ok(Next::BackupCodes(changed.backup_codes));
            }
            "remove_totp" => {
                second_factors::change(call, live, FactorChange::RemoveTotp, &typed("code"))
                    .await
                    .map(|_| "removed")?
            }
            "start_passkey" => {
                return Ok(Next::Ask(Dialog::NewPasskey(
                    passkeys::start_enrolment(&call, &live).await?.0,
                )));
            }
            "confirm_passkey" => {
                let answer = sign_in::credential(form)?.unwrap_or_default();
                let (_, new_token) =
                    passkeys::confirm(&call, &live, &answer, form.text("name")).await?;
                self.keep_token(new_token.as_ref()).await?;
                "passkey"
            }
            "remove_passkey" => {
                passkeys::remove(&call, &live, PasskeyId(form.id()?)).await.map(|()| "removed")?
            }
            "end_session" => {
                sessions::end(&call, &live, SessionId(form.id()?)).await.map(|()| "ended")?
            }
            "end_others" => {
                sessions::end_others(&call, &live).await?;
                self.keep_token(session_tokens::replace(&call, &live).await?.as_ref()).await?;
                "ended"
            }
            "forget_device" => {
                devices::revoke(&call, &live, DeviceId(form.id()?)).await.map(|()| "removed")?
            }
            _ => return Err(Refusal::NotFound("action").into()),
        };
        Ok(Next::Done(done))
    }
}
