//! Getting into the console, and out.

use gatebook_commands::admin::console_sign_in::{self, Staff};
use gatebook_context::Freshness;
use gatebook_http::Problem;
use maud::html;

use super::{COOKIE, context};
use crate::{Answer, PageError, browser::Browser, form::query, ui};

pub(super) async fn staff(browser: &Browser) -> Result<Option<Staff>, PageError> {
    let Some(ticket) = browser.cookie(COOKIE) else { return Ok(None) };
    let staff = console_sign_in::staff_of(
        &browser.commands,
        &ticket,
        &browser.site.staff_tenant,
        &browser.origin(),
    )
    .await?;
    if let Some(Staff::Person { live, .. }) = &staff {
        browser.act_as(live.user_id)?;
    }
    Ok(staff)
}

pub(super) async fn redirect(browser: &Browser) -> Answer {
    let home = &browser.site.staff_tenant;
    if browser.commands.tenant(home, Freshness::Recent).await?.is_none() {
        let advice = format!(
            "Staff sign in as users of the tenant {home}, which an operator has yet to create. With gatebook dev, open the link that it printed."
        );
        return Err(Problem::new(401, "unauthenticated", advice).into());
    }
    let next = if browser.is_post() { "/console" } else { browser.path_and_query() };
    Ok(browser.redirect(&format!("/t/{home}/login?{}", query([("next", next)]))))
}

pub(super) async fn enter(browser: Browser) -> Answer {
    match console_sign_in::open_by_link(
        &browser.commands,
        &browser.query.secret("code").unwrap_or("".into()),
    )
    .await
    {
        Ok(ticket) => browser.set_cookie(COOKIE, &ticket, None),
        Err(failure) if staff(&browser).await?.is_none() => return Err(failure.into()),
        Err(_) => {}
    }
    Ok(browser.redirect("/console"))
}

pub(super) async fn leave(browser: Browser) -> Answer {
    if let Some((staff, ticket)) = staff(&browser).await?.zip(browser.cookie(COOKIE)) {
        console_sign_in::leave(&browser.commands, &ticket, &staff, browser.origin()).await?;
    }
    browser.clear_cookie(COOKIE);
    Ok(browser.redirect("/console"))
}

/// With only one to choose from, it is chosen.
pub(super) async fn choose_tenant(browser: Browser) -> Answer {
    let Some(staff) = staff(&browser).await? else { return redirect(&browser).await };
    let mut open = Vec::new();
    for name in browser.commands.store().tenants().await? {
        let tenant = browser.commands.tenant(&name, Freshness::ForAudit).await?;
        match tenant.map(|tenant| staff.role_in(&tenant).map_err(PageError::from)) {
            Some(Err(error)) if error.code() == "not_found" => {}
            role => open.extend(role.map(|role| (name, role))),
        }
    }
    if let [(only, Ok(_))] = open.as_slice()
        && browser.query.text("all").is_none()
    {
        return Ok(browser.redirect(&format!("/console/{only}")));
    }
    let rows = open.iter().map(|(name, role)| match role {
        Ok(role) => {
            [html! { a href=(format!("/console/{name}")) { (name) } }, ui::text(ui::role(*role))]
        }
        Err(error) => [ui::text(name), html! { (ui::badge("warn", "Suspended")) " " (error) }],
    });
    let content = html! {
        h1 { "Tenants" }
        section.card { (ui::table(["Tenant", "Your role"], rows, "You have no role in any tenant. Ask an operator to grant you one.")) }
    };
    Ok(context::frame(&browser, &staff, "Tenants", &html! {}, &content))
}
