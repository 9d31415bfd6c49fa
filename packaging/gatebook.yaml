# /usr/share/doc/gatebook/examples has a fuller file. Check yours with `gatebook config check`.
# Anyone on this machine can read it, so keep secrets in /etc/gatebook/secrets.
server:
  # public_url: https://login.example.com
  # The proxy that ends TLS, whose X-Forwarded-For is believed.
  trusted_proxies: []
# tenants:
#   default:
#     profile: strict
