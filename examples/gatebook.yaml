# yaml-language-server: $schema=gatebook.schema.json
#
# Two tenants that share nothing: customers and staff. Times are in seconds.
# Put your own keys here and in secrets.yaml, then run `gatebook config check` on this file.

server:
  public_url: https://login.example.com
  # With a password in it, give it as SMTP_URL instead.
  smtp_url: smtp://mail.internal:587
  # The load balancers, whose X-Forwarded-For is believed.
  trusted_proxies: [10.0.0.0/8]
  # With the secrets kept apart, this file can go into version control.
  secrets_file: secrets.yaml
  # Whose users can be granted roles in the console.
  staff_tenant: iam

tenants:
  # Customers register by themselves, and rarely see a captcha.
  ciam:
    # The safe settings that cannot be the defaults. New addresses are verified, so it needs mail.
    profile: strict
    mfa:
      issuer: Example Shop
    captcha:
      # Asks bots, and anyone from an account's third try. With no mode, it would ask everyone.
      mode: adaptive
      providers:
        - type: cloudflare
          alias: main
          site_key: your-customer-site-key
          # A token that was solved on any other site is refused.
          hostnames: [shop.example.com]
          # While Turnstile is down, users get the built-in captcha, which needs no outside service.
          fallback: altcha

  # Staff get their accounts from an admin, and meet stricter rules.
  iam:
    profile: strict
    registration:
      enabled: false
    lockout:
      threshold: 3
      duration: 1800
    session:
      lifetime: 28800
      reauth_after: 300
    mfa:
      issuer: Example Staff
      required: true
    captcha:
      mode: always
      # The office network never meets a captcha. It still meets the lockout.
      ip_allowlist: [198.51.100.0/24, "2001:db8:100::/48"]
      providers:
        - type: hcaptcha
          alias: main
          site_key: your-staff-site-key
          fallback: altcha
