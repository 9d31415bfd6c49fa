# Provider secrets for gatebook.yaml, matched by tenant and alias.
# Keep your copy out of version control, and readable only by the user that Gatebook runs as.
tenants:
  ciam:
    captcha:
      providers:
        - alias: main
          secret_key: your-customer-secret
  iam:
    captcha:
      providers:
        - alias: main
          secret_key: your-staff-secret
