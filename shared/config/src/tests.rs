use std::fs;

use gatebook_domain::settings::Settings;

use super::*;

const FILE: &str = "\
tenants:
  my-shop:
    captcha:
      fail_open: true
      providers:
      - {type: hcaptcha, alias: main, site_key: 0123, secret_key: 0x1F}
";

fn load(files: &[(&str, &[u8])], variables: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let path = files.first().map(|(name, _)| folder.path().join(name));
    let variables = variables.iter().map(|(name, value)| ((*name).to_owned(), (*value).into()));
    let config = Environment::read(variables).and_then(|it| Config::load(path.as_deref(), it));
    config.map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

fn settings(config: &Result<Config, String>, tenant: &str) -> Settings {
    let mut layers = Layers::default();
    for (layer, document) in config.as_ref().unwrap().layers(&tenant.parse().unwrap()) {
        layers.set(layer, document);
    }
    layers.check().unwrap()
}

/// The first provider's alias, site key and secret.
fn keys(config: &Result<Config, String>, tenant: &str) -> String {
    let provider = settings(config, tenant).captcha.first_provider().clone();
    let (site_key, secret) =
        (provider.site_key.as_ref().unwrap(), provider.secret_key.as_ref().unwrap());
    format!("{} {site_key} {}", provider.alias(), secret.expose())
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = load(&[("a.yaml", FILE.as_bytes())], &[]);
    assert_eq!(keys(&clean, "my-shop"), "main 0123 0x1F");
    let windows = format!("\u{feff}{}", FILE.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let shouted = ["TRUE", "True"].map(|word| FILE.replace("true", word));
    for bytes in [windows.as_bytes(), &utf16, shouted[0].as_bytes(), shouted[1].as_bytes()] {
        assert_eq!(
            settings(&load(&[("a.yaml", bytes)], &[]), "my-shop"),
            settings(&clean, "my-shop")
        );
    }
}

#[test]
fn a_misspelt_key_is_refused_with_its_path_its_line_and_the_nearest_name() {
    let file =
        FILE.replace("fail_open", "fail_opne").replace("alias", "aliass").replace('\n', "\r\n");
    assert_eq!(
        load(&[("a.yaml", file.as_bytes())], &[]).err().unwrap(),
        "a.yaml, line 4: `tenants.my-shop.captcha.fail_opne` is not a known name; the nearest is `fail_open`\n\
         a.yaml, line 6: `tenants.my-shop.captcha.providers[0].aliass` is not a known name; the nearest is `alias`"
    );
}

#[test]
fn a_broken_file_does_not_quote_its_secrets() {
    for secret in [
        "[hunter2]",
        "*hunter2",
        "!hunter2 x",
        "\"hunter2",
        "{hunter2: 1}",
        "hunter2: x",
        "!!int hunter2",
    ] {
        let error = load(&[("a.yaml", FILE.replace("0x1F", secret).as_bytes())], &[]).err();
        assert!(!error.clone().unwrap_or_default().contains("hunter2"), "{error:?}");
    }
}

#[test]
fn switches_may_be_spelt_in_any_usual_way() {
    for (spellings, on) in [
        (["true", "TRUE", "1", "Yes", "\"true\"\r"], true),
        (["false", "FALSE", "0", "off", " no "], false),
    ] {
        for text in spellings {
            let config = load(&[], &[("CAPTCHA_ENABLED", text), ("ALLOW_DEMO_ACCOUNTS", text)]);
            let settings = settings(&config, "any");
            assert_eq!((settings.captcha.enabled, settings.demo_login.enabled), (on, on));
        }
    }
    assert_eq!(
        load(&[], &[("CAPTCHA_ENABLED", "ture")]).err().unwrap(),
        "CAPTCHA_ENABLED must be true or false"
    );
}

#[test]
fn a_prefix_narrows_a_variable_to_one_tenant() {
    let variables = [
        ("CAPTCHA_SITE_KEY", "all"),
        ("CAPTCHA_SECRET_KEY", "s"),
        ("MY_SHOP_CAPTCHA_SITE_KEY", "own"),
        ("RECAPTCHA_SITE_KEY", "not ours"),
    ];
    let config = load(&[], &variables);
    assert_eq!(
        [keys(&config, "my-shop"), keys(&config, "shop")],
        ["cloudflare own s", "cloudflare all s"]
    );
    assert_eq!(config.unwrap().environment.strays(&[]), ["MY_SHOP_CAPTCHA_SITE_KEY"]);
}

#[test]
fn a_variable_can_give_the_secret_of_a_provider_in_the_file() {
    let file = FILE.replace(", secret_key: 0x1F", "");
    let config = load(
        &[("a.yaml", file.as_bytes())],
        &[("CAPTCHA_PROVIDER", "hCaptcha"), ("CAPTCHA_SECRET_KEY", "s")],
    );
    assert_eq!(keys(&config, "my-shop"), "main 0123 s");
}

#[test]
fn a_site_key_with_no_secret_is_refused_at_the_start() {
    assert_eq!(
        load(&[], &[("CAPTCHA_SITE_KEY", "k"), ("CAPTCHA_SECRET_KEY", "")]).err().unwrap(),
        "`captcha.providers[0].secret_key` is required for `cloudflare` (see CAPTCHA_SITE_KEY)"
    );
}

#[test]
fn a_secrets_file_is_matched_by_alias() {
    let file =
        format!("server: {{secrets_file: s.yaml}}\n{}", FILE.replace(", secret_key: 0x1F", ""));
    let with = |alias: &str| {
        let secrets = format!(
            "tenants:\n  my-shop:\n    captcha:\n      providers:\n      - {{alias: {alias}, secret_key: 007}}"
        );
        load(&[("a.yaml", file.as_bytes()), ("s.yaml", secrets.as_bytes())], &[])
    };
    assert_eq!(keys(&with("main"), "my-shop"), "main 0123 007");
    assert_eq!(
        with("mian").err().unwrap(),
        "s.yaml, line 5: `tenants.my-shop.captcha.providers[0].alias` is not a known name; the nearest is `main`"
    );
}
