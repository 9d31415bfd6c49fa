// WebAuthn wants bytes where its JSON form has base64url.

/** @param {string} text */
function decode(text) {
  return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (it) =>
    it.charCodeAt(0),
  );
}

/** @param {ArrayBuffer} bytes */
function encode(bytes) {
  return btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
}

/**
 * Makes a passkey or uses one, whichever the options are for. Gives the answer as JSON.
 * @param {string} options
 */
export async function answerPasskey(options) {
  const isBytes = (/** @type {string} */ key) => key === "challenge" || key === "id";
  const { rp } = JSON.parse(options).publicKey;
  const { publicKey } = JSON.parse(options, (key, value) =>
    isBytes(key) && value !== rp?.id ? decode(value) : (value ?? undefined),
  );
  try {
    const asked = rp
      ? navigator.credentials.create({ publicKey })
      : navigator.credentials.get({ publicKey });
    const { id, rawId, type, response } = /** @type {PublicKeyCredential} */ (await asked);
    const parts = [
      "clientDataJSON",
      "attestationObject",
      "authenticatorData",
      "signature",
      "userHandle",
    ];
    const given = parts
      .map((name) => [name, Reflect.get(response, name)])
      .filter(([, bytes]) => bytes);
    const encoded = Object.fromEntries(given.map(([name, bytes]) => [name, encode(bytes)]));
    return JSON.stringify({ id, rawId: encode(rawId), type, response: encoded, extensions: {} });
  } catch (cause) {
    const reasons = /** @type {Record<string, string>} */ ({
      InvalidStateError: "This device already has a passkey for your account.",
      SecurityError: "Passkeys are not set up for this address of the site.",
    });
    throw new Error(
      reasons[/** @type {Error} */ (cause).name] ??
        "No passkey was used. Try again, or choose another way.",
      { cause },
    );
  }
}
