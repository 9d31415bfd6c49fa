use actix_web::{HttpResponse, get, post};
use gatebook_commands::account::{
    password,
    second_factors::{self, StartedEnrolment},
};
use gatebook_domain::{
    Secret, Time,
    account::{factors::FactorChange, views::UserDetails},
    input::Object,
};
use gatebook_http::{Accepted, Answer, Context, ContextOnly, Problem, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    signed_in::{NewSession, Warning},
    with_context,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PasswordBody {
    /// The current password.
    secret: Secret,
    new_secret: Secret,
    /// Lets a known device use its own counter while the account's is locked.
    device_token: Option<Secret>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CodeBody {
    pub(crate) code: Secret,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(PasswordBody, CodeBody);

#[derive(Serialize, ToSchema)]
struct PasswordSet {
    warnings: Vec<Warning>,
    /// In place of a valid `device_token` in the request, which the change revokes.
    device_token: Option<Secret>,
    /// With `session.rotate_tokens`: the new token, in place of the one that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    session: Option<NewSession>,
}

#[derive(Serialize, ToSchema)]
struct TotpEnrolment {
    /// In base32, for typing in.
    secret: Secret,
    /// An `otpauth://` address.
    uri: Secret,
    /// The address as a QR code.
    qr_svg: Secret,
    expires_at: Time,
}

#[derive(Serialize, ToSchema)]
struct BackupCodes {
    /// Shown once. Each works once.
    backup_codes: Vec<Secret>,
    /// With `session.rotate_tokens`, if the level rose: the new token, in place of the one that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    session: Option<NewSession>,
}

/// Show my account
#[utoipa::path(tag = "My account", security(("session" = [])),
    responses((status = 200, description = "The account", body = UserDetails)))]
#[get("/me")]
pub(crate) async fn own_account(request: Request) -> Answer {
    let (request, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(UserDetails::of(
        live.user_id,
        live.account.state(),
        request.call.now(),
    )))
}

/// Change my password
///
/// Needs a recent sign-in. Ends the user's other sessions and unfinished flows.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = PasswordBody,
    responses((status = 200, description = "The password is changed", body = PasswordSet)))]
#[post("/me/password")]
pub(crate) async fn change_password(request: Request<PasswordBody>) -> Answer {
    let (Accepted { call, body, .. }, live) = request.from_user().await?;
    let changed =
        password::change(call, live, &body.secret, &body.new_secret, body.device_token).await?;
    let warnings = changed.is_breached.then_some(Warning::PasswordBreached).into_iter().collect();
    Ok(HttpResponse::Ok().json(PasswordSet {
        warnings,
        device_token: changed.device_token,
        session: changed.new_token.map(Into::into),
    }))
}

/// Start enrolling an authenticator app
///
/// Needs a recent sign-in. Nothing changes until this session confirms a code, within 10 minutes.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 200, description = "What the app needs", body = TotpEnrolment)))]
#[post("/me/totp")]
pub(crate) async fn start_totp_enrolment(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    let StartedEnrolment { provisioning: it, expires_at } =
        second_factors::start_totp_enrolment(&request.call, &live).await?;
    Ok(HttpResponse::Ok().json(TotpEnrolment {
        secret: it.secret,
        uri: it.uri,
        qr_svg: it.qr_svg,
        expires_at,
    }))
}

/// Confirm an authenticator app
///
/// The code is used up: signing in needs a later one. The session rises to level 2.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = CodeBody,
    responses((status = 200, description = "The app is enrolled", body = BackupCodes)))]
#[post("/me/totp/confirm")]
pub(crate) async fn confirm_totp(request: Request<CodeBody>) -> Answer {
    Ok(HttpResponse::Ok().json(change_factors(request, FactorChange::ConfirmTotp).await?))
}

/// Replace my backup codes
///
/// Needs a recent sign-in, and a code from the app or one of the old backup codes.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = CodeBody,
    responses((status = 200, description = "The old codes are void", body = BackupCodes)))]
#[post("/me/backup-codes")]
pub(crate) async fn replace_backup_codes(request: Request<CodeBody>) -> Answer {
    Ok(HttpResponse::Ok().json(change_factors(request, FactorChange::ReplaceBackupCodes).await?))
}

/// Remove my authenticator app
///
/// Needs a recent sign-in, and a code from the app or a backup code. The backup codes go with it.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = CodeBody,
    responses((status = 204, description = "The app is removed")))]
#[post("/me/totp/remove")]
pub(crate) async fn remove_totp(request: Request<CodeBody>) -> Answer {
    change_factors(request, FactorChange::RemoveTotp).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn change_factors(
    request: Request<CodeBody>,
    change: FactorChange,
) -> Result<BackupCodes, Problem> {
    let (Accepted { call, body, .. }, live) = request.from_user().await?;
    let changed = second_factors::change(call, live, change, &body.code).await?;
    Ok(BackupCodes {
        backup_codes: changed.backup_codes,
        session: changed.new_token.map(Into::into),
    })
}
